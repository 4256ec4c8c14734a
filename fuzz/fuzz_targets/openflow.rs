//! OpenFlow messages, given to a switch. Whatever it answers can be read back, and it never loses
//! track of a flow, nor keeps one whose group or meter has gone.
//! An input is a series of: a type, a length of one byte, and a body.

#![no_main]

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use control::openflow::{
    Counts, Datapath, Group, Instructions, MAX_CHAIN, Meter, Order, Peers, PortCounts, Rule,
    SessionId, Settings, Slot, Switch,
};
use rules::action::Operation;
use wire::openflow::{ErrorCode, HEADER, Message, Port, PortNumber, VERSION, Xid};

#[derive(Default)]
struct List {
    /// By slot.
    flows: Vec<Option<(Rule, Instructions)>>,
    /// How many removals have yet to be reported.
    retired: usize,
    groups: BTreeMap<u32, Group>,
    meters: BTreeMap<u32, Meter>,
}

impl List {
    /// Every group that the list reaches exists, in a chain of at most `depth`.
    fn check(&self, list: &[Operation], depth: usize) {
        for operation in list {
            if let Operation::Group(id) = operation {
                let below = depth.checked_sub(1).expect("the chain is too long");
                self.groups[id]
                    .buckets
                    .iter()
                    .for_each(|bucket| self.check(&bucket.actions, below));
            }
        }
    }
}

fn store<T: Clone>(all: &mut BTreeMap<u32, T>, id: u32, value: Option<&T>) {
    match value {
        Some(value) => drop(all.insert(id, value.clone())),
        None => assert!(all.remove(&id).is_some()),
    }
}

impl Datapath for List {
    fn insert(&mut self, rule: &Rule, _: u64, flow: &Instructions) -> (Slot, Arc<Instructions>) {
        self.flows.push(Some((rule.clone(), flow.clone())));
        (Slot(self.flows.len() as u32 - 1), Arc::new(flow.clone()))
    }

    fn remove(&mut self, rule: &Rule, slot: Slot) {
        assert_eq!(self.flows[slot.0 as usize].take().map(|flow| flow.0).as_ref(), Some(rule));
        self.retired += 1;
    }

    fn next_retired(&mut self) -> Option<Counts> {
        self.retired = self.retired.checked_sub(1)?;
        Some(Counts::default())
    }

    fn set_group(&mut self, id: u32, group: Option<&Group>) {
        store(&mut self.groups, id, group);
    }

    fn weigh_buckets(&mut self, id: u32, weights: &[u16]) {
        assert_eq!(self.groups[&id].buckets.len(), weights.len());
    }

    fn set_meter(&mut self, id: u32, meter: Option<&Meter>) {
        store(&mut self.meters, id, meter);
    }

    fn group_counts(&self, id: u32) -> (Counts, Vec<Counts>) {
        (Counts::default(), vec![Counts::default(); self.groups[&id].buckets.len()])
    }

    fn meter_counts(&self, id: u32) -> (Counts, Vec<Counts>) {
        (Counts::default(), vec![Counts::default(); self.meters[&id].bands.len()])
    }

    fn configure_port(&mut self, _: PortNumber, _: u32) {}

    fn want_packets(&mut self, _: u32) {}

    fn send(&mut self, _: Order) -> Result<(), ErrorCode> {
        Ok(())
    }

    fn settle(&mut self) {}

    fn counts(&self, _: Slot) -> Counts {
        Counts::default()
    }

    fn last_hit(&self, _: Slot) -> Duration {
        Duration::ZERO
    }

    fn table_counts(&self, _: u8) -> (u64, u64) {
        (0, 0)
    }

    fn port_counts(&self, _: PortNumber) -> [PortCounts; 2] {
        Default::default()
    }
}

struct Reader;

impl Peers for Reader {
    fn send(&mut self, _: SessionId, xid: Xid, message: &Message) {
        let mut bytes = Vec::new();
        message.encode(xid, &mut bytes).unwrap();
        assert!(Message::decode(&bytes).is_ok(), "{message:?}");
    }

    fn is_congested(&self, _: SessionId) -> bool {
        false
    }
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let _ = Message::decode(data);
    let settings = Settings { datapath: None, tables: 4, capacity: 8, buffers: 2 };
    let (mut switch, mut now) = (Switch::new(settings, List::default()), Duration::ZERO);
    switch.set_port(Port { number: PortNumber(1), ..Port::default() }, now, &mut Reader);
    switch.connect(SessionId(0));
    let mut data = data;
    while let [kind, length, rest @ ..] = data {
        let body;
        (body, data) = rest.split_at(rest.len().min(usize::from(*length)));
        let [high, low] = ((HEADER + body.len()) as u16).to_be_bytes();
        let bytes = [&[VERSION, *kind, high, low, 0, 0, 0, 1], body].concat();
        if let Ok((xid, message)) = Message::decode(&bytes) {
            Reader.send(SessionId(0), xid, &message);
            let _ = switch.receive(SessionId(0), xid, message, now, &mut Reader);
        }
        now += Duration::from_secs(1);
        switch.tick(now, &mut Reader);
        assert_eq!(switch.flow_count(), switch.datapath.flows.iter().flatten().count());
        let list = &switch.datapath;
        assert_eq!(
            (switch.group_count(), switch.meter_count()),
            (list.groups.len(), list.meters.len())
        );
        for (_, flow) in list.flows.iter().flatten() {
            [&flow.apply, &flow.write].into_iter().for_each(|it| list.check(it, MAX_CHAIN));
            assert!(flow.meter.is_none_or(|meter| list.meters.contains_key(&meter)));
        }
        list.groups.keys().for_each(|&id| list.check(&[Operation::Group(id)], MAX_CHAIN));
    }
});
