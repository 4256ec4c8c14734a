//! What can be made to happen to a running network.

use std::collections::BTreeSet;

use control::network::Attachment;
use control::update::Mode;
use control::{Network, Urgency};
use engine::Result;
use rules::SwitchId;

use super::{Fabric, Item, host_ether};
use crate::event::Event;
use crate::switch::check_policy;

impl Fabric {
    /// Makes something happen now.
    pub fn apply(&mut self, event: Event) -> Result<()> {
        if let Event::Policy(policy, _) | Event::Update(policy, _) = &event
            && let Some(switch) = self.switches.first()
        {
            check_policy(policy, |_| None, switch.router.context().plan())?;
        }
        let now = self.now();
        self.controller_has_news = true;
        match event {
            Event::Policy(policy, Urgency::Routine) => self.change_policy(policy, Mode::Routine)?,
            Event::Policy(policy, Urgency::Urgent) => self.change_policy(policy, Mode::Urgent)?,
            Event::Update(policy, mode) => self.change_policy(policy, mode)?,
            Event::Fail(switch) => self.set_up(switch, false)?,
            Event::Recover(switch) => self.set_up(switch, true)?,
            Event::Swap(hosts) => self.swap(hosts),
            Event::Plug(port, address) => self.plug(port, address, host_ether(port)),
            Event::Overrule(switch, overruling) => self.controller.overrule(switch, overruling)?,
            Event::Controller { is_running } => self.set_controller_running(is_running),
            Event::Join(switch) => self.controller.authority_joins(switch),
            Event::Move(host, switch) => {
                let port = self.switches[Network::index(switch)].port_for(host, &self.options)?;
                self.agent(switch).host_arrived(port, now.since_epoch());
                self.hosts[host] = (Attachment { switch, port }, now);
                self.event_queue.post(now + self.options.news_delay, Item::HostNews(host));
            }
        }
        Ok(())
    }

    fn set_up(&mut self, switch: SwitchId, is_up: bool) -> Result<()> {
        self.switches[Network::index(switch)].set_up(is_up)?;
        let _changed = if is_up { self.down.remove(&switch) } else { self.down.insert(switch) };
        self.reconnect_gate(switch);
        let (mut time, mut informed) = (self.now(), BTreeSet::from([Network::index(switch)]));
        let mut front = vec![Network::index(switch)];
        self.deliver(Item::LinkState(switch), time.since_epoch());
        while !front.is_empty() {
            let reached = front.iter().flat_map(|&index| &self.switches[index].neighbours);
            front = reached.copied().filter(|&index| informed.insert(index)).collect();
            for &index in &front {
                self.event_queue.post(time, Item::LinkState(self.network().switches[index].id));
            }
            time = time + self.options.news_delay;
        }
        self.event_queue.post(time, Item::SwitchNews(switch));
        while let Some(item) = self.event_queue.take_due(self.now()) {
            self.deliver(item, self.now().since_epoch());
        }
        Ok(())
    }
}
