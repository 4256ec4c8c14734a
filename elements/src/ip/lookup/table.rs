//! The routes of one element, and the publishing of their trie to its replicas.
//!
//! A trie that a worker may be reading is never written to. There are two. A change is made to the
//! one on standby, which then becomes current; each replica picks it up as the handler reaches it,
//! which leaves the other free for the next change. So a change costs what it touches, twice.

use std::collections::HashMap;
use std::net::Ipv4Addr;
use std::sync::Arc;

use engine::Deferred;
use engine::prelude::*;

use super::route::{Command, Hop, Prefix, Removal, Route};
use super::trie::{Slot, Trie};

const MAX_ROUTES: usize = 2_000_000;

pub struct Table {
    outputs: usize,
    /// In the order in which they are listed. A new route fills the latest gap. A change copies
    /// them only while they are being listed.
    routes: Arc<Vec<Option<Route>>>,
    gaps: Vec<usize>,
    positions: HashMap<Prefix, usize>,
    current: Arc<Trie>,
    standby: Arc<Trie>,
    /// The prefixes that the standby trie has yet to catch up on.
    stale: Vec<Prefix>,
}

impl Table {
    pub fn new(outputs: usize) -> Self {
        let current = Arc::<Trie>::default();
        let (routes, gaps, positions, stale) = Default::default();
        Self { outputs, routes, gaps, positions, standby: current.clone(), current, stale }
    }

    /// The table of a configuration. Of routes with one prefix, the first stays.
    pub fn configured(routes: Vec<Route>, setup: &mut Setup) -> Result<Self> {
        let (mut table, mut trie, mut warned) =
            (Self::new(setup.outputs()), Trie::default(), false);
        table.positions.reserve(routes.len().min(MAX_ROUTES));
        for (nth, route) in routes.into_iter().enumerate() {
            let at = |error: Diagnostic| error.at(setup.at_nth("ROUTES", nth));
            table.admit(route).map_err(at)?;
            match table.get(route.prefix) {
                None => {
                    table.put(route.prefix, Some(route.hop));
                    trie.paint(route.prefix, Slot::leaf(route.prefix.length, route.hop));
                }
                Some(first) if !std::mem::replace(&mut warned, true) => {
                    let warning = at(format!("this route is ignored: `{first}` came first").into());
                    setup.warn(warning.help("give each prefix once"));
                }
                Some(_) => {}
            }
        }
        table.current = Arc::new(trie);
        table.standby = table.current.clone();
        Ok(table)
    }

    pub fn flush(&mut self) {
        *self = Self::new(self.outputs);
    }

    pub fn trie(&self) -> Arc<Trie> {
        self.current.clone()
    }

    pub fn listing(&self) -> Deferred {
        let routes = self.routes.clone();
        Box::new(move || routes.iter().flatten().map(Route::row).collect())
    }

    pub fn lookup(&self, address: Ipv4Addr) -> Option<Hop> {
        self.enclosing(Prefix::new(address.to_bits(), 32)).map(|route| route.hop)
    }

    fn get(&self, prefix: Prefix) -> Option<Route> {
        self.routes[*self.positions.get(&prefix)?]
    }

    /// The longest route that holds all of `prefix`.
    fn enclosing(&self, prefix: Prefix) -> Option<Route> {
        (0..=prefix.length).rev().find_map(|length| self.get(Prefix::new(prefix.bits, length)))
    }

    fn admit(&self, route: Route) -> Result<()> {
        if usize::from(route.hop.output) >= self.outputs {
            return Err(Diagnostic::new(format!("output {} is not connected", route.hop.output))
                .help("connect it, or name another; outputs count from 0"));
        }
        if self.positions.len() >= MAX_ROUTES && self.get(route.prefix).is_none() {
            return Err(format!("the table is full: the limit is {MAX_ROUTES} routes").into());
        }
        Ok(())
    }

    /// Sets or removes a route, but not in the tries.
    fn put(&mut self, prefix: Prefix, hop: Option<Hop>) {
        let routes = Arc::make_mut(&mut self.routes);
        if let Some(position) = self.positions.remove(&prefix) {
            routes[position] = None;
            self.gaps.push(position);
        }
        if let Some(hop) = hop {
            let position = self.gaps.pop().unwrap_or_else(|| {
                routes.push(None);
                routes.len() - 1
            });
            routes[position] = Some(Route { prefix, hop });
            self.positions.insert(prefix, position);
        }
    }

    /// Does one command, and returns its prefix with the hop that it had.
    fn perform(&mut self, command: Command) -> Result<(Prefix, Option<Hop>)> {
        let (prefix, hop) = match command {
            Command::Add(route) | Command::Set(route) => {
                self.admit(route)?;
                (route.prefix, Some(route.hop))
            }
            Command::Remove(Removal(prefix, _)) => (prefix, None),
        };
        let old = self.get(prefix);
        match (command, old) {
            (Command::Add(_), Some(old)) => {
                Err(Diagnostic::new(format!("conflict with existing route '{old}'"))
                    .help("use `set` to replace it"))
            }
            (Command::Remove(_), None) => Err(format!("there is no route for {prefix}").into()),
            (Command::Remove(Removal(_, Some(hop))), Some(old)) if hop != old.hop => {
                Err(Diagnostic::new(format!("the route for {prefix} is '{old}'"))
                    .help("give the prefix alone to remove it"))
            }
            _ => {
                self.put(prefix, hop);
                Ok((prefix, old.map(|route| route.hop)))
            }
        }
    }

    /// Does all the commands, or none.
    pub fn apply(&mut self, commands: impl IntoIterator<Item = Result<Command>>) -> Result<()> {
        let mut done = Vec::new();
        for command in commands {
            match command.and_then(|command| self.perform(command)) {
                Ok(undo) => done.push(undo),
                Err(error) => {
                    done.into_iter().rev().for_each(|(prefix, hop)| self.put(prefix, hop));
                    return Err(error);
                }
            }
        }
        self.publish(done.into_iter().map(|(prefix, _)| prefix).collect());
        Ok(())
    }

    fn publish(&mut self, changed: Vec<Prefix>) {
        let mut next = std::mem::replace(&mut self.standby, self.current.clone());
        // This copies only for the first change, when the two tries are still one.
        let trie = Arc::make_mut(&mut next);
        for &prefix in self.stale.iter().chain(&changed) {
            let leaf = |route: Route| Slot::leaf(route.prefix.length, route.hop);
            trie.paint(prefix, self.enclosing(prefix).map_or(Slot::NO_ROUTE, leaf));
        }
        (self.current, self.stale) = (next, changed);
    }
}
