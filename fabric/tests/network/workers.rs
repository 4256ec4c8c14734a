//! Switches with several workers.

use std::collections::BTreeSet;
use std::sync::Mutex;

use control::update::Mode;
use detent_fabric::event::Event;
use detent_fabric::{DIFANE_GRAPH, Fabric, Options};
use engine::prelude::{Batch, Context, Declaration, Element, Result, Setup};
use rules::SwitchId;
use text::Source;

use crate::dynamics::{ALLOW, MILLISECOND, wait};
use crate::scene::{diamond, tcp};

const FLOWS: u16 = 64;

/// The frames that arrive, before and after their receiver moves, and the rules' counters.
fn outcome(workers: usize) -> impl PartialEq + std::fmt::Debug {
    let options = Options { workers, ..Options::default() };
    let mut fabric = Fabric::start(diamond("", ALLOW), options).unwrap();
    let send = |fabric: &mut Fabric| {
        (0..FLOWS).for_each(|port| fabric.send(0, &tcp(port, 80)));
        fabric.settle();
    };
    send(&mut fabric);
    fabric.apply(Event::Move(1, SwitchId(2))).unwrap();
    fabric.converge();
    send(&mut fabric);
    let mut frames = Vec::from_iter(fabric.take_deliveries().into_iter().map(|it| it.frame));
    frames.sort();
    assert_eq!(frames.len(), 2 * usize::from(FLOWS));
    let (counters, report) = (fabric.counters(), fabric.finish().unwrap());
    assert_eq!(report.cache_hits + report.redirected + report.local, 2 * u64::from(FLOWS));
    (frames, counters)
}

#[test]
fn three_workers_deliver_and_count_as_one_does() {
    assert_eq!(outcome(3), outcome(1));
}

#[test]
fn a_switch_needs_a_worker() {
    let options = Options { workers: 0, ..Options::default() };
    let error = Fabric::start(diamond("", ALLOW), options).err().unwrap();
    assert_eq!(error.message(), "a switch has from 1 to 64 workers");
}

/// The worker and the frame of each packet that has passed a [`Witness`].
static WITNESSED: Mutex<Vec<(usize, Vec<u8>)>> = Mutex::new(Vec::new());

#[derive(Clone)]
struct Witness;

impl Element for Witness {
    type Args = ();

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("Witness", "Notes packets.").ports("1/1", "h/h")
    }

    fn new((): (), _: &mut Setup) -> Result<Self> {
        Ok(Self)
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self)
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        WITNESSED.lock().unwrap().extend(batch.iter().map(|it| (cx.worker(), it.data().to_vec())));
    }
}

/// Only a flow that stays on one worker, and so in one queue of each port, is sure of its order.
#[test]
fn a_safe_update_gives_each_held_packet_back_to_its_worker_in_order() {
    let mut options = Options { workers: 3, ..Options::default() };
    options.faults.delay = 5 * MILLISECOND;
    options.registry.add::<Witness>();
    let graph = DIFANE_GRAPH.replace("-> divert ->", "-> divert -> Witness ->");
    options.graph = Source::new("switch.click", graph);
    let mut fabric =
        Fabric::start(diamond("max_latency = 0.01\ncache = 0", ALLOW), options).unwrap();
    let mut sent = 0u32;
    for (mode, flows) in [(Mode::Safe, "tcp,actions=dec_ttl,next"), (Mode::Compact, ALLOW)] {
        fabric.apply(Event::Update(diamond("", flows).policy, mode)).unwrap();
        let mut rounds_left = 20;
        while rounds_left > 0 {
            for port in 0..FLOWS {
                fabric.send(0, &[&tcp(port, 80)[..], &sent.to_be_bytes()].concat());
                sent += 1;
            }
            wait(&mut fabric, MILLISECOND);
            rounds_left -= i32::from(fabric.controller().is_settled());
        }
    }
    let released: u32 =
        fabric.read(SwitchId(1), "divert.released").unwrap().trim().parse().unwrap();
    assert!(released > 1000, "{released}");

    let number = |frame: &[u8]| u32::from_be_bytes(*frame.last_chunk().unwrap());
    let flow = |frame: &[u8]| number(frame) % u32::from(FLOWS);
    let (witnessed, deliveries) = (WITNESSED.lock().unwrap(), fabric.take_deliveries());
    let homes = BTreeSet::from_iter(witnessed.iter().map(|(worker, it)| (flow(it), *worker)));
    assert_eq!(homes.len(), usize::from(FLOWS));
    assert_eq!(BTreeSet::from_iter(homes.iter().map(|home| home.1)).len(), 3);
    for each in 0..FLOWS.into() {
        let numbers =
            deliveries.iter().filter(|it| flow(&it.frame) == each).map(|it| number(&it.frame));
        assert!(numbers.eq((each..sent).step_by(FLOWS.into())), "flow {each}");
    }
}
