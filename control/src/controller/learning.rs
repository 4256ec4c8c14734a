//! Passing on the hosts that switches learn. That changes no configuration, and nothing is stored.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use rules::SwitchId;

use super::desired::Controller;
use crate::campus::Binding;
use crate::message::ToSwitch;

impl Controller {
    pub(super) fn share_hosts(&mut self, now: Duration, messages: &mut Vec<(SwitchId, ToSwitch)>) {
        let switches = self.network.switches.iter().filter(|it| !self.down.contains(&it.id));
        let switches = switches.take_while(|_| !self.learnt.campus.is_empty());
        let ids = BTreeMap::from_iter(switches.map(|it| (it.address, it.id)));
        let news = self.learnt.poll(&Vec::from_iter(ids.keys().copied()), now);
        messages.extend(news.into_iter().map(|(to, news)| (ids[&to], ToSwitch::Hosts(news))));
    }

    /// The addresses that have been learnt at `[[port]]`s, in no order.
    pub fn learnt_hosts(&self) -> impl Iterator<Item = (IpAddr, Binding)> {
        self.learnt.hosts()
    }

    /// Whether every switch that is up has told of its hosts, and has heard of all that the
    /// controller knows.
    pub fn has_shared_hosts(&self) -> bool {
        self.learnt.is_settled()
    }
}
