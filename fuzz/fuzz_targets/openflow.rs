//! OpenFlow messages, given to a switch. Whatever it answers can be read back, and it never loses
//! track of a flow. An input is a series of: a type, a length of one byte, and a body.

#![no_main]

use std::sync::Arc;
use std::time::Duration;

use control::openflow::{
    Counts, Datapath, Order, Peers, PortCounts, Program, Rule, SessionId, Settings, Slot, Switch,
};
use wire::openflow::{ErrorCode, HEADER, Message, Port, PortNumber, VERSION, Xid};

/// Each slot's rule, and how many removals have yet to be reported.
#[derive(Default)]
struct List(Vec<Option<Rule>>, usize);

impl Datapath for List {
    fn insert(&mut self, rule: &Rule, _: u64, program: &Program) -> (Slot, Arc<Program>) {
        self.0.push(Some(rule.clone()));
        (Slot(self.0.len() as u32 - 1), Arc::new(program.clone()))
    }

    fn remove(&mut self, rule: &Rule, slot: Slot) {
        assert_eq!(self.0[slot.0 as usize].take().as_ref(), Some(rule));
        self.1 += 1;
    }

    fn next_retired(&mut self) -> Option<Counts> {
        self.1 = self.1.checked_sub(1)?;
        Some(Counts::default())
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
        assert_eq!(switch.flow_count(), switch.datapath.0.iter().flatten().count());
    }
});
