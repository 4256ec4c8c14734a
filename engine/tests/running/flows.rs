//! Flow state: the table against a plain map, and conversations across workers and reloads.

use std::collections::HashMap;
use std::time::Duration;

use detent_engine::flows::{Direction, FlowTable, Flows, Hint, Lifetime, Refusal};
use detent_engine::prelude::*;
use detent_engine::testing::{PacketBuilder, Rig};
use detent_engine::{Graph, Options, Registry, Router};

use crate::parts::Sink;

arguments! {
    struct Args {
        /// How many flows.
        positional capacity: usize = "100000",
        /// How long each lasts.
        positional timeout: Duration = "10s",
    }
}

struct Table(FlowTable<u32, 2, 2>);

impl Element for Table {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("Table", "").ports("0/0", "h/h")
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        FlowTable::new(args.capacity, setup).map(Self)
    }
}

/// Writes into each packet's last two bytes its direction and its number in its conversation.
struct Number(Flows<u8>);

impl Element for Number {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("Number", "")
            .ports("1/1", "h/h")
            .sum("count", "", |this| this.0.count())
            .sum("packets", "", |this| this.0.states().map(|&count| u64::from(count)).sum())
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        Flows::new(args.capacity, args.timeout, setup).map(Self)
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self(self.0.replicate()))
    }

    fn inherit(&mut self, old: &mut Self, cx: &mut Context) {
        self.0.inherit(&mut old.0, cx);
    }

    fn on_timer(&mut self, _: &mut Batch, cx: &mut Context) {
        self.0.expire(cx);
    }

    fn process(&mut self, input: usize, batch: &mut Batch, cx: &mut Context) {
        self.0.route(input, batch, cx, |count, direction, packet| {
            *count += 1;
            *packet.data_mut().last_chunk_mut().unwrap() =
                [u8::from(direction == Direction::Reply), *count];
            Next::Output(0)
        });
    }
}

fn datagram(flow: u32, is_reply: bool) -> Vec<u8> {
    let mut ends = match flow % 2 {
        0 => [format!("10.0.{}.1:{}", flow >> 16, flow as u16), "9.0.0.1:53".into()],
        _ => [format!("[2001:db8::{}]:{}", flow >> 16, flow as u16), "[2001:db8::ffff]:53".into()],
    };
    ends.rotate_left(is_reply.into());
    PacketBuilder::udp(&ends[0], &ends[1]).payload([0; 2]).ip()
}

/// Sends a packet of each of 3,000 flows five times over, on its own worker, and then stops.
struct Talker(Vec<Vec<u8>>, usize);

arguments! {
    struct TalkerArgs {
        /// Where it runs.
        positional worker: usize,
    }
}

impl Element for Talker {
    type Args = TalkerArgs;

    fn declare() -> Declaration<Self> {
        Declaration::new("Talker", "").ports("0/1", "h/h")
    }

    fn new(args: TalkerArgs, setup: &mut Setup) -> Result<Self> {
        setup.task();
        let (name, at) = (setup.name().to_owned(), setup.at("WORKER"));
        setup.place(&name, args.worker, at)?;
        Ok(Self(Vec::from_iter((0..3000).map(|flow| datagram(flow, args.worker == 1))), 0))
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        cx.adjust_run_count(i64::from(cx.worker() > 0));
        Ok(())
    }

    fn run_task(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        for nth in (self.1..15_000).take(30) {
            batch.extend(cx.packet(&self.0[nth % 3000]));
            batch.last_mut().unwrap().set_network(0);
        }
        self.1 += 30;
        if self.1 == 15_000 {
            cx.stop();
        }
        !batch.is_empty()
    }
}

/// Puts the elements `a`, `b` and `c` on workers.
struct Place;

arguments! {
    struct PlaceArgs {
        /// The worker of each.
        rest workers: Vec<usize>,
    }
}

impl Element for Place {
    type Args = PlaceArgs;

    fn declare() -> Declaration<Self> {
        Declaration::new("Place", "").ports("0/0", "h/h")
    }

    fn new(args: PlaceArgs, setup: &mut Setup) -> Result<Self> {
        for (name, worker) in ["a", "b", "c"].into_iter().zip(args.workers) {
            setup.place(name, worker, setup.at("WORKERS"))?;
        }
        Ok(Self)
    }
}

fn registry() -> Registry {
    let mut registry = Registry::default();
    registry.add::<Table>().add::<Number>().add::<Talker>().add::<Sink>().add::<Place>();
    registry
}

fn graph(arguments: &str, places: &str) -> String {
    format!(
        "a, b, c :: Feed; a, b, c -> n :: Number({arguments}) -> out :: Collect; Place({places})"
    )
}

fn send(rig: &mut Rig, feed: &str, flow: u32, is_reply: bool) -> Option<[u8; 2]> {
    rig.feed_ip(feed, [datagram(flow, is_reply)]);
    rig.run_for(Duration::ZERO);
    rig.take("out").pop().map(|packet| *packet.last_chunk().unwrap())
}

#[test]
fn a_table_agrees_with_a_map_through_growth_expiry_and_eviction() {
    for capacity in [40, 5000] {
        let mut rig = Rig::new(&registry(), &format!("t :: Table({capacity})"));
        let mut random = fastrand::Rng::with_seed(capacity as u64);
        // Each flow's expiry, and the end of its guarantee.
        let mut model = HashMap::<u64, (Time, Time)>::new();
        for _ in 0..150 {
            rig.run_for(Duration::from_millis(random.u64(..300)));
            let check = |Table(table): &mut Table, cx: &mut Context| {
                let now = cx.now();
                while !table.remove_expired(now) {}
                model.retain(|_, times| times.0 > now);
                assert_eq!(table.len(), model.len());
                let ids: [u64; 64] = std::array::from_fn(|_| random.u64(..2 * capacity as u64));
                let (keys, mut hints) = (ids.map(|id| [id, id % 2]), [Hint::default(); 64]);
                table.prefetch(&keys, &mut hints);
                for ((id, key), hint) in ids.into_iter().zip(&keys).zip(hints) {
                    let timeout = Duration::from_nanos(random.u64(1..20_000_000_000));
                    let guarantee = timeout.mul_f32(random.f32() * 0.9);
                    let (lifetime, times) = (
                        Lifetime::with_guarantee(timeout, guarantee),
                        (now + timeout, now + guarantee),
                    );
                    let found = table.find_near(hint, key, now);
                    assert_eq!(
                        found.map(|it| (table[it.slot].expires(), it.key as u64)),
                        model.get(&id).map(|it| (it.0, id % 2))
                    );
                    if let Some(found) = found {
                        assert_eq!(table[found.slot].value, id as u32);
                        if random.u8(..8) == 0 {
                            table.remove(found.slot);
                            model.remove(&id);
                            continue;
                        }
                        table.refresh(found.slot, lifetime, now);
                    } else {
                        let exposed = model.iter().filter(|(_, times)| times.1 <= now);
                        let victim = (model.len() == capacity)
                            .then(|| exposed.min_by_key(|(_, times)| times.0).map(|it| *it.0));
                        let inserted = table.insert([[id, 0], [id, 1]], id as u32, lifetime, cx);
                        assert_eq!(inserted.err(), (victim == Some(None)).then_some(Refusal::Full));
                        match victim {
                            Some(None) => continue,
                            Some(Some(victim)) => drop(model.remove(&victim)),
                            None => {}
                        }
                    }
                    model.insert(id, times);
                }
            };
            rig.router().with_element("t", check).unwrap();
        }
    }
}

#[test]
fn a_timeout_is_exact_and_a_refusal_is_counted() {
    let mut rig = Rig::on_workers(&registry(), &graph("2, 10s", "0, 1, 1"), 2);
    assert_eq!(
        [("a", 1), ("b", 2), ("b", 3)].map(|(feed, flow)| send(&mut rig, feed, flow, false)),
        [Some([0, 1]), Some([0, 1]), None]
    );
    assert_eq!(rig.drops("flow table full"), 1);
    rig.run_for(Duration::from_secs(10) - Duration::from_nanos(1));
    assert_eq!(send(&mut rig, "b", 1, true), Some([1, 2]));
    rig.run_for(Duration::from_nanos(1));
    assert_eq!((rig.read("n.count"), send(&mut rig, "a", 2, true)), ("1".into(), Some([0, 1])));
    rig.feed("a", [b"not marked as IP"]);
    assert_eq!(rig.drops("not of any flow"), 1);
}

#[test]
fn both_directions_meet_one_state_whatever_reloads_do_to_the_workers() {
    let mut rig = Rig::on_workers(&registry(), &graph("", "0, 1, 2"), 3);
    let (mut random, mut model) = (fastrand::Rng::with_seed(1), HashMap::new());
    for (arguments, places) in [
        ("", "0, 1, 2"),
        ("9000", "0, 1, 2"),
        ("9000", "1, 1, 1"),
        ("9000", "2, 0, 2"),
        ("900000", "0, 2, 0"),
        ("800000", "0, 2, 1"),
    ] {
        rig.reload(&graph(arguments, places)).unwrap();
        for _ in 0..400 {
            let (flow, is_reply) = (random.u32(..300), random.bool());
            let (first, count) = model.entry(flow).or_insert((is_reply, 0));
            *count += 1;
            let got = send(&mut rig, ["a", "b", "c"][random.usize(..3)], flow, is_reply);
            assert_eq!(got, Some([u8::from(is_reply != *first), *count]), "{arguments}; {places}");
        }
        assert_eq!(rig.read("n.count"), model.len().to_string());
    }
}

#[test]
fn packets_between_workers_are_held_and_outlast_a_reload() {
    let mut rig = Rig::on_workers(&registry(), &graph("", "0, 1, 1"), 2);
    send(&mut rig, "a", 1, false);
    rig.feed_ip("b", [datagram(1, true), datagram(1, true)]);
    assert_eq!((rig.router().accounts().held, rig.take("out").len()), (2, 0));
    rig.reload(&graph("50", "0, 1, 1")).unwrap();
    assert_eq!(rig.take_with("out", |packet| packet.data()[packet.len() - 1]), [2, 3]);
}

#[test]
fn threads_that_race_to_begin_the_same_flows_share_them_and_lose_nothing() {
    let text = text::Source::new("race", "Talker(0), Talker(1) -> n :: Number(9000, 1h) -> Sink");
    for _ in 0..5 {
        let graph = Graph::build(&text, &[], &registry(), 2).unwrap();
        let mut router =
            Router::start(graph, &registry(), Options { workers: 2, ..Options::default() })
                .unwrap();
        router.run();
        assert_eq!(
            ["n.count", "n.packets"].map(|it| router.read_handler(it, "").unwrap()),
            ["3000", "30000"]
        );
        assert_eq!(router.accounts().left, 30_000);
    }
}
