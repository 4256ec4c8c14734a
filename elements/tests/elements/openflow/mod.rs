//! Whatever messages arrive, an OpenFlow switch sends the bytes and keeps the counts that a linear
//! scan does, with a flow cache of any size or none. The test drives its agent, under virtual time.

mod random;
mod scan;

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use control::openflow::{Peers, SessionId};
use detent_elements::openflow::{Agent, FlowTables};
use engine::testing::Rig;
use fastrand::Rng;
use wire::openflow::multipart::{Part, Prefixed, Reply, Request};
use wire::openflow::*;

use self::scan::Scan;

/// Seconds between batches: enough to fill every meter.
const PERIOD: u64 = 2;

#[derive(Default)]
struct Replies(Vec<Reply>);

impl Peers for Replies {
    fn send(&mut self, _: SessionId, _: Xid, message: &Message) {
        if let Message::MultipartReply(part) = message {
            self.0.push(part.body.clone());
        }
    }

    fn is_congested(&self, _: SessionId) -> bool {
        false
    }
}

struct Switch {
    rig: Rig,
    agent: Agent,
}

impl Switch {
    fn new(cache: usize) -> Self {
        let mut graph = format!(
            "tables :: FlowTables(TABLES 16, FLOW_CACHE {cache}) -> out :: FlowOutput(tables) -> Discard;
             orders :: PacketOut(tables) -> out; orders[1] -> tables;"
        );
        for port in 1..=3 {
            graph += &format!("in{port} :: Feed -> FlowInput(tables, {port}) -> tables;");
            graph += &format!("out[{port}] -> out{port} :: Collect;");
        }
        let mut rig = crate::rig(&graph);
        let home = rig.router().with_element("tables", |tables: &mut FlowTables, _| tables.agent());
        let agent = home.unwrap().lock().unwrap().take().unwrap();
        // The worker is this thread, so it cannot be waited for.
        agent.closing().store(true, Relaxed);
        Self { rig, agent }
    }

    fn tell(&mut self, message: Message) -> Vec<Reply> {
        let (mut replies, now) = (Replies::default(), self.rig.now().since_epoch());
        let result =
            self.agent.switch().receive(SessionId(0), Xid(0), message.clone(), now, &mut replies);
        assert_eq!(result, Ok(()), "{message:?}");
        replies.0
    }

    fn ask(&mut self, request: impl Into<Request>) -> Reply {
        self.tell(Message::MultipartRequest(Part::last(request.into()))).remove(0)
    }

    fn run_for(&mut self, seconds: u64) {
        self.agent.publish();
        self.rig.run_for(Duration::from_secs(seconds));
        self.agent.poll(self.rig.now().since_epoch(), &mut Replies::default());
    }

    #[track_caller]
    fn expect_counts(&mut self, scan: &Scan) {
        let Reply::Flows(flows) = self.ask(Request::Flows(FlowFilter::all())) else { panic!() };
        let flows =
            flows.iter().map(|Prefixed(it)| ((it.table, it.priority), [it.packets, it.bytes]));
        let expected = scan.flows.iter().map(|(&place, flow)| (place, flow.counts));
        assert_eq!(BTreeMap::from_iter(flows), BTreeMap::from_iter(expected));

        let Reply::Tables(tables) = self.ask(Request::Tables) else { panic!() };
        let used = tables.iter().filter(|table| table.lookups > 0);
        assert_eq!(
            BTreeMap::from_iter(used.map(|it| (it.table, (it.lookups, it.matches)))),
            scan.tables
        );

        let Reply::Other(kind, body) = self.ask(GroupRequest::Stats(ALL_GROUPS)) else { panic!() };
        let Ok(GroupReply::Stats(groups)) = GroupReply::decode(kind, &body) else { panic!() };
        let groups =
            groups.into_iter().map(|Prefixed(it)| (it.group, [it.packets, it.bytes], it.buckets));
        let expected =
            scan.groups.iter().map(|(&id, it)| (id, it.counts, vec![it.counts; it.buckets.len()]));
        assert_eq!(Vec::from_iter(groups), Vec::from_iter(expected));

        let Reply::Other(kind, body) = self.ask(MeterRequest::Stats(ALL_METERS)) else { panic!() };
        let Ok(MeterReply::Stats(meters)) = MeterReply::decode(kind, &body) else { panic!() };
        let meters = meters.iter().map(|it| (it.meter, [[it.packets, it.bytes], it.bands[0]]));
        let expected = scan.meters.iter().map(|(&id, meter)| (id, meter.counts));
        assert_eq!(Vec::from_iter(meters), Vec::from_iter(expected));
    }
}

/// Returns how many packets there were, how many hit the cache, and how many were sent.
fn play(seed: u64, cache: usize) -> [u64; 3] {
    let (mut rng, mut switch, mut scan) =
        (Rng::with_seed(seed), Switch::new(cache), Scan::default());
    let tables = [1, 3, 5, 14][seed as usize % 4];
    let headers = Vec::from_iter((0..24).map(|_| random::datagram(&mut rng)));
    let (mut packets, mut sent) = (0, 0);
    for round in 0..60 {
        let now = round * PERIOD;
        let changes =
            if round == 0 { 30 * usize::from(tables) } else { rng.usize(..14).saturating_sub(10) };
        for _ in 0..changes {
            for message in random::change(&mut rng, &mut scan, tables, now) {
                switch.tell(message);
            }
        }
        switch.run_for(0);
        let port = rng.u32(1..=2);
        let batch = (0..rng.usize(1..100)).map(|_| random::variant(&mut rng, &headers, port));
        let batch = Vec::from_iter(batch);
        switch.rig.feed(&format!("in{port}"), batch.iter().map(scan::Datagram::frame));
        scan.run(&batch, now);
        packets += batch.len() as u64;
        for port in 1..=3 {
            let expected = scan.sent.remove(&port).unwrap_or_default();
            sent += expected.len() as u64;
            assert!(
                switch.rig.take(&format!("out{port}")) == expected,
                "round {round}, port {port}"
            );
        }
        switch.run_for(PERIOD);
        scan.flows.retain(|_, flow| {
            let idle = u64::from(flow.added.lifetime.idle);
            idle == 0 || flow.used + idle > now + PERIOD
        });
        switch.expect_counts(&scan);
    }
    [packets, switch.rig.read("tables.cache_hits").trim().parse().unwrap(), sent]
}

#[test]
fn with_and_without_a_flow_cache_the_switch_agrees_with_a_linear_scan() {
    for (cache, least_share) in [(0, 0.0), (8, 0.005), (4096, 0.1)] {
        let mut totals = [0; 3];
        for seed in 0..12 {
            println!("seed {seed}, cache {cache}");
            totals.iter_mut().zip(play(seed, cache)).for_each(|(total, count)| *total += count);
        }
        let [packets, hits, sent] = totals;
        assert!(hits as f64 >= least_share * packets as f64 && sent > packets / 4, "{totals:?}");
        assert_eq!(hits == 0, cache == 0);
    }
}
