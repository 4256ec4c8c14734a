//! Writes a topology as a network file.

use std::fmt;
use std::net::Ipv4Addr;

use rustc_hash::FxHashSet;

use super::graph::{Metric, Topology};
use crate::network::{MAX_NAME, is_name};

/// Which hosts a converted network has.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Hosts {
    /// None.
    None,
    /// One on each switch.
    Everywhere {
        /// The node whose host takes every address that no other has.
        gateway: Option<usize>,
    },
}

/// A topology that displays as a network file.
#[derive(Debug, Clone, Copy)]
pub struct Conversion<'a> {
    /// The switches and links.
    pub topology: &'a Topology,
    /// What a link costs: 1, or its delay in microseconds and at least 1.
    pub metric: Metric,
    /// The nodes that are authorities. Each holds a copy of every range.
    pub authorities: &'a [usize],
    /// The hosts.
    pub hosts: Hosts,
}

/// Hands out valid names. They differ in more than case, since hosts' names become files'.
#[derive(Default)]
pub(super) struct Names(FxHashSet<String>);

impl Names {
    pub fn take(&mut self, wish: &str) -> String {
        /// Room for what is added to make a name valid and unique.
        const SPARE: usize = 10;
        let words = wish.split(|sign: char| !sign.is_alphanumeric() && !"_.".contains(sign));
        let mut base = Vec::from_iter(words.filter(|word| !word.is_empty())).join("-");
        while base.len() > MAX_NAME - SPARE {
            base.pop();
        }
        if !is_name(&base) {
            base.insert(0, 's');
        }
        let numbered = (2..).map(|number| format!("{base}-{number}"));
        let mut names = std::iter::once(base.clone()).chain(numbered);
        names.find(|name| self.0.insert(name.to_lowercase())).expect("numbers do not run out")
    }
}

/// Text that can stand in a comment.
fn one_line(text: &str) -> String {
    text.replace(char::is_control, " ")
}

impl fmt::Display for Conversion<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let topology = self.topology;
        writeln!(f, "# Converted from {}.", one_line(&topology.name))?;
        if self.metric == Metric::Delay {
            writeln!(f, "# A link's cost is its delay in microseconds.")?;
        }
        writeln!(f, "\n[network]\ncopies = {}", self.authorities.len())?;

        let mut names = Names::default();
        let mut switches = Vec::new();
        for (position, node) in topology.nodes.iter().enumerate() {
            let label = node.label.as_ref().filter(|label| label.contains(char::is_alphanumeric));
            let name = names.take(label.unwrap_or(&node.id));
            writeln!(f, "\n[[switch]] # id {}\nname = \"{name}\"", one_line(&node.id))?;
            if self.authorities.contains(&position) {
                writeln!(f, "authority = true")?;
            }
            switches.push(name);
        }
        for (edge, length) in topology.edges.iter().zip(topology.lengths(self.metric)) {
            let [a, b] = edge.ends.map(|end| &switches[end]);
            writeln!(f, "\n[[link]]\nbetween = [\"{a}\", \"{b}\"]")?;
            if self.metric == Metric::Delay {
                writeln!(f, "cost = {}", ((length + 500) / 1000).max(1))?;
            }
        }
        let Hosts::Everywhere { gateway } = self.hosts else { return Ok(()) };
        for (position, switch) in switches.iter().enumerate() {
            let name = names.take(&format!("h{}", position + 1));
            let [high, low] = (position as u16 + 1).to_be_bytes();
            let ip = Ipv4Addr::new(10, high, low, 1);
            writeln!(f, "\n[[host]]\nname = \"{name}\"\nswitch = \"{switch}\"\nip = \"{ip}\"")?;
            if gateway == Some(position) {
                writeln!(f, "routes = [\"0.0.0.0/0\", \"::/0\"]")?;
            }
        }
        Ok(())
    }
}
