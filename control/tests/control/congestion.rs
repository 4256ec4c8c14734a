//! Sessions and control frames on a link that loses nearly everything.

use std::collections::VecDeque;
use std::time::Duration;

use detent_control::Network;
use detent_control::liveness::{Arrival, Liveness, Repeats};
use rules::{PortId, SwitchId};
use text::Source;
use wire::repeat::OVERHEAD;

const MS: Duration = Duration::from_millis(1);
const PORT: PortId = PortId(1);

/// One end of a link that is up, and the last frame that it sent itself.
fn connected() -> (Liveness, Vec<u8>) {
    let toml = "switch = [{ name = 'a' }, { name = 'b' }]\nlink = [{ between = ['a', 'b'] }]";
    let network = Network::parse_without_policy(&Source::new("pair", toml)).unwrap();
    let mut ends = [1, 2].map(|id| Liveness::new(&network, SwitchId(id), false, id.into()));
    let mut own = Vec::new();
    for from in [0, 1].repeat(4) {
        let mut frames = Vec::new();
        ends[from].poll(Duration::ZERO, |_, frame| frames.push(frame.to_vec()));
        frames.iter().for_each(|frame| _ = ends[1 - from].receive(PORT, frame, Duration::ZERO));
        own.extend(frames.pop().filter(|_| from == 0));
    }
    let [near, _] = ends;
    assert!(near.neighbours()[0].session.is_up());
    (near, own.pop().unwrap())
}

/// The millisecond at which the link goes down, if no BFD packet comes, and data comes until `end`.
fn failure(mut near: Liveness, end: u32) -> u32 {
    let is_down = |&time: &u32| {
        near.vouch(PORT, MS * time.min(end));
        near.poll(MS * time, |_, _| {});
        !near.neighbours()[0].session.is_up()
    };
    (0..).find(is_down).unwrap()
}

#[test]
fn data_vouches_for_a_neighbour_while_it_comes_but_not_for_ever_nor_on_a_looped_cable() {
    assert_eq!([0, 3000, u32::MAX].map(|end| failure(connected().0, end)), [200, 3175, 10_000]);
    let (mut near, own) = connected();
    assert!(!near.receive(PORT, &own, Duration::ZERO));
    assert_eq!(failure(near, u32::MAX), 200);
}

#[test]
fn control_frames_cross_a_ring_that_loses_99_in_100_and_each_comes_once() {
    let ([mut near, mut far], mut ring) =
        (<[Repeats; 2]>::default(), VecDeque::<Option<Vec<u8>>>::new());
    near.receive(&far.greeting(), Duration::ZERO);
    let frames = Vec::from_iter((0..20).map(|nth| vec![nth; 80]));
    let mut taken = Vec::new();
    for time in 0..400 {
        let now = MS * time;
        for nth in 0..6400 {
            let original = frames.get(time as usize / 16).filter(|_| time % 16 == 9 && nth == 999);
            original.iter().for_each(|frame| near.sent(frame, now));
            let control =
                original.cloned().or_else(|| (nth % 33 == 0).then(|| near.next_copy(now))?);
            ring.extend((ring.len() < 512).then_some(control));
        }
        for frame in ring.drain(..64).flatten() {
            match far.receive(&frame, now) {
                Arrival::Copy { is_new, receipt } => {
                    taken.extend(is_new.then(|| frame[OVERHEAD..].to_vec()));
                    receipt.iter().for_each(|receipt| _ = near.receive(receipt, now));
                }
                other => panic!("the ring had room for {other:?}"),
            }
        }
    }
    assert_eq!(taken, frames);
    assert!(!near.has_waiting());
}

#[test]
fn a_copy_is_not_taken_after_its_original_nor_sent_to_a_neighbour_that_knows_none() {
    let ([mut near, mut far], frame) = (<[Repeats; 2]>::default(), [7; 80]);
    near.sent(&frame, MS);
    assert_eq!(near.next_copy(MS), None);
    near.receive(&far.greeting(), MS);
    near.sent(&frame, MS);
    assert_eq!(far.receive(&frame, MS), Arrival::Original);
    let copy = near.next_copy(MS).unwrap();
    assert!(matches!(far.receive(&copy, MS), Arrival::Copy { is_new: false, receipt: Some(_) }));
    assert_eq!(near.next_copy(600 * MS), None);
}
