//! The ways to other switches. A change of them builds no table, and empties no flow cache.

use std::net::Ipv4Addr;

use bytemuck::Zeroable;
use control::routing::Route;
use control::{Endpoint, PartitionRule};
use rustc_hash::FxHashMap;
use tables::{Publisher, SlotReader};

use crate::{Decision, Kind, RuleAction};

/// The route to each switch that can be reached, by its tunnel address.
pub type Routes = FxHashMap<Ipv4Addr, Route>;

/// The slots of the partition rules, each with its authorities, nearest first.
pub(crate) struct Redirects {
    slots: SlotReader<RuleAction>,
    rules: Vec<(u32, Vec<Ipv4Addr>)>,
}

impl Redirects {
    pub fn new(slots: &SlotReader<RuleAction>, taken: &[u32], rules: &[PartitionRule]) -> Self {
        let authorities = rules.iter().map(|rule| rule.authorities.clone());
        Self { slots: slots.clone(), rules: taken.iter().copied().zip(authorities).collect() }
    }
}

pub(crate) struct Routing {
    pub publisher: Publisher<Routes>,
    /// Whether the routes follow the links, and so are better than those of any file.
    pub is_live: bool,
    pub redirects: Option<Redirects>,
}

impl Routing {
    pub fn new() -> Self {
        Self { publisher: Publisher::new(Routes::default()), is_live: false, redirects: None }
    }

    /// A route is there before any partition rule names its destination.
    pub fn set_routes(&mut self, routes: Routes) {
        self.publisher.publish(routes);
        self.point_redirects();
    }

    /// Points each partition rule at the first of its authorities that can be reached. That is the
    /// paper's primary and backup rules, less those that could never win.
    pub fn point_redirects(&self) {
        let Some(Redirects { slots, rules }) = &self.redirects else { return };
        let routes = self.publisher.publication().reader();
        for (slot, authorities) in rules {
            let first = authorities.iter().find(|address| routes.contains_key(address));
            let redirect = |&to: &Ipv4Addr| Decision::tunnel(Kind::Redirect, Endpoint::switch(to));
            slots.set_action(*slot, RuleAction::bare(first.map_or(Decision::zeroed(), redirect)));
        }
    }
}
