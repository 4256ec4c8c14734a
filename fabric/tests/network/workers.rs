//! Switches with several workers.

use detent_fabric::event::Event;
use detent_fabric::{Fabric, Options};
use rules::SwitchId;

use crate::dynamics::ALLOW;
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
