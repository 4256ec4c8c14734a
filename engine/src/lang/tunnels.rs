//! Joins links that pass through `input` and `output` into connections between real elements.

use rustc_hash::{FxHashMap, FxHashSet};
use text::{Diagnostic, Span};

use super::limits::Budget;
use super::{Connection, Endpoint};

/// What a link starts or ends at.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Junction {
    /// An index into the flat graph's elements.
    Element(usize),
    /// What enters a tunnel at port N leaves it at port N.
    Tunnel(usize),
}

struct Hop {
    to: Junction,
    port: usize,
    span: Span,
}

pub struct Wiring {
    from_elements: Vec<(Endpoint, Hop)>,
    /// Keyed by tunnel and port.
    from_tunnels: FxHashMap<(usize, usize), Vec<Hop>>,
    tunnels: usize,
    links: Budget,
}

impl Wiring {
    pub fn new() -> Self {
        Self {
            from_elements: Vec::new(),
            from_tunnels: FxHashMap::default(),
            tunnels: 0,
            links: Budget::connections(),
        }
    }

    pub fn add_tunnel(&mut self) -> Junction {
        self.tunnels += 1;
        Junction::Tunnel(self.tunnels)
    }

    /// Adds a link with the ports and span of `written`.
    pub fn add_link(
        &mut self,
        from: Junction,
        to: Junction,
        written: &Connection,
    ) -> Result<(), Diagnostic> {
        self.links.spend(1).map_err(|error| error.at(written.span.clone()))?;
        let hop = Hop { to, port: written.to.port, span: written.span.clone() };
        let port = written.from.port;
        match from {
            Junction::Element(element) => {
                self.from_elements.push((Endpoint { element, port }, hop))
            }
            Junction::Tunnel(tunnel) => {
                self.from_tunnels.entry((tunnel, port)).or_default().push(hop);
            }
        }
        Ok(())
    }

    /// Every distinct path from an element's output to an element's input.
    pub fn connections(&self) -> Result<Vec<Connection>, Diagnostic> {
        let mut connections = Vec::new();
        let mut steps = Budget::connections();
        // Drops repeated connections, and ends loops made only of tunnels.
        let mut reached = FxHashSet::default();
        let mut pending = Vec::new();
        for (from, first) in &self.from_elements {
            pending.push(first);
            while let Some(hop) = pending.pop() {
                steps.spend(1).map_err(|error| error.at(first.span.clone()))?;
                if !reached.insert((*from, hop.to, hop.port)) {
                    continue;
                }
                match hop.to {
                    Junction::Tunnel(tunnel) => {
                        let onward = self.from_tunnels.get(&(tunnel, hop.port));
                        pending.extend(onward.into_iter().flatten().rev());
                    }
                    Junction::Element(element) => {
                        // A port written out is the likelier subject of a later error.
                        let blamed = if from.port == 0 && hop.port != 0 { hop } else { first };
                        let to = Endpoint { element, port: hop.port };
                        connections.push(Connection { from: *from, to, span: blamed.span.clone() });
                    }
                }
            }
        }
        Ok(connections)
    }
}
