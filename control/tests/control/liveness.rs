//! BFD and link reports, on cables that lose what the test says, under virtual time.

use std::collections::{BTreeSet, VecDeque};
use std::fmt::Write;
use std::time::Duration;

use detent_control::Network;
use detent_control::liveness::{Liveness, Session, Timers};
use detent_control::network::Attachment;
use detent_control::routing::Paths;
use fastrand::Rng;
use text::Source;
use wire::EtherAddr;
use wire::bfd::{Control, State};

const MILLISECOND: Duration = Duration::from_millis(1);

struct Cables {
    network: Network,
    /// `None` for a switch that is dead.
    switches: Vec<Option<Liveness>>,
    /// Ports whose frames are all lost.
    mute: Vec<Attachment>,
    /// Ports that take only broadcasts and frames to this address, and send only from it.
    cards: Vec<(Attachment, EtherAddr)>,
    loss: f64,
    random: Rng,
    now: Duration,
}

impl Cables {
    /// A ring with a chord.
    fn new(count: usize, seed: u64) -> Self {
        let mut toml = String::from("[[link]]\nbetween = [\"s0\", \"s2\"]\n");
        for index in 0..count {
            let next = (index + 1) % count;
            let _ = writeln!(toml, "[[switch]]\nname = \"s{index}\"");
            let _ = writeln!(toml, "[[link]]\nbetween = [\"s{index}\", \"s{next}\"]");
        }
        let network = Network::parse(&Source::new("ring", toml), &|_| unreachable!()).unwrap();
        let (switches, random) = (vec![None; count], Rng::with_seed(seed));
        let mut cables = Self {
            network,
            switches,
            mute: Vec::new(),
            cards: Vec::new(),
            loss: 0.0,
            random,
            now: Duration::ZERO,
        };
        (0..count).for_each(|index| cables.boot(index));
        cables
    }

    fn boot(&mut self, index: usize) {
        let id = self.network.switches[index].id;
        let mut liveness = Liveness::new(&self.network, id, true, self.random.u64(..));
        for (at, address) in self.cards.iter().filter(|(at, _)| at.switch == id) {
            liveness.set_ether_address(at.port, *address);
        }
        self.switches[index] = Some(liveness);
    }

    fn passes_cards(&self, from: Attachment, to: Attachment, frame: &[u8]) -> bool {
        self.cards.iter().all(|&(at, EtherAddr(address))| {
            (at != from || frame[6..12] == address)
                && (at != to || frame[..6] == address || frame[..6] == [0xff; 6])
        })
    }

    fn run(&mut self, milliseconds: u32) {
        for _ in 0..milliseconds {
            self.now += MILLISECOND;
            let is_due = |&index: &usize| {
                self.switches[index].as_ref().is_some_and(|it| it.next_deadline() <= self.now)
            };
            let mut awake: VecDeque<usize> = (0..self.switches.len()).filter(is_due).collect();
            while let Some(index) = awake.pop_front() {
                let (switch, mut sent) = (self.network.switches[index].id, Vec::new());
                self.switches[index].as_mut().unwrap().poll(self.now, |port, frame| {
                    sent.push((Attachment { switch, port }, frame.to_vec()))
                });
                for (from, frame) in sent.iter().filter(|(from, _)| !self.mute.contains(from)) {
                    let link = self.network.links.iter().find(|link| link.ends.contains(from));
                    let to = link.unwrap().ends.into_iter().find(|end| end != from).unwrap();
                    if self.passes_cards(*from, to, frame)
                        && let Some(far) = &mut self.switches[Network::index(to.switch)]
                        && self.random.f64() >= self.loss
                    {
                        far.receive(to.port, frame, self.now);
                        awake.push_back(Network::index(to.switch));
                    }
                }
            }
        }
    }

    /// Each live switch must have the routes that one who saw all the faults would compute.
    #[track_caller]
    fn check(&self) {
        let works = |end: &Attachment| {
            !self.mute.contains(end) && self.switches[Network::index(end.switch)].is_some()
        };
        let truth = Paths::over(&self.network, |link| link.ends.iter().all(works));
        for (switch, liveness) in self.network.switches.iter().zip(&self.switches) {
            let Some(reports) = liveness.as_ref().map(Liveness::reports) else { continue };
            let believed = Paths::over(&self.network, |link| reports.is_usable(link));
            assert_eq!(believed.routes(switch.id), truth.routes(switch.id), "{}", switch.name);
        }
    }

    fn failures(&self) -> u64 {
        self.switches.iter().flatten().flat_map(Liveness::neighbours).map(|it| it.failures).sum()
    }
}

#[test]
fn links_come_up_between_cards_with_no_promiscuous_mode_and_again_when_cards_are_replaced() {
    let mut cables = Cables::new(6, 1);
    // Two switches take any frame, so there are links of all three kinds.
    for (round, restarted) in [0..4, 1..2, 3..4].into_iter().enumerate() {
        for index in restarted {
            let switch = cables.network.switches[index].id;
            cables.cards.retain(|(at, _)| at.switch != switch);
            for (port, ..) in cables.network.links_of(switch) {
                let address = EtherAddr([0, 0x1b, 0x21, round as u8, index as u8, port.0 as u8]);
                cables.cards.push((Attachment { switch, port }, address));
            }
            cables.boot(index);
        }
        cables.run(2500);
        cables.check();
    }
}

#[test]
fn routes_follow_any_fault_within_the_detection_time_and_any_repair_within_a_second() {
    for seed in 0..4 {
        let mut cables = Cables::new(6, seed);
        cables.run(2);
        cables.check();
        for _ in 0..16 {
            let (index, link) = (cables.random.usize(..6), cables.random.usize(..7));
            let wait = match cables.random.u8(..5) {
                0 => cables.switches[index].take().map_or(0, |_| 201),
                1 => {
                    cables.mute.push(cables.network.links[link].ends[index % 2]);
                    201
                }
                2 => cables.mute.pop().map_or(0, |_| 1001),
                // Alive or dead, it starts again with no memory.
                _ => {
                    cables.boot(index);
                    1001
                }
            };
            cables.run(wait);
            cables.check();
        }
    }
}

#[test]
fn neither_lost_packets_nor_a_stall_of_the_whole_machine_take_a_link_down() {
    let mut cables = Cables::new(4, 1);
    cables.run(10);
    cables.loss = 0.2;
    cables.run(5000);
    cables.now += Duration::from_secs(3);
    cables.run(500);
    assert_eq!(cables.failures(), 0);
    cables.check();
}

#[test]
fn a_session_keeps_to_the_standard_with_a_peer_of_other_timers() {
    let at = |milliseconds: u32| MILLISECOND * milliseconds;
    let mut session = Session::new(Timers::default(), 1);
    let hello = session.poll(at(0)).unwrap();
    assert_eq!((hello.state, hello.yours, hello.desired_tx), (State::Down, 0, at(1000)));
    let (mine, yours, desired_tx, required_rx) = (9, hello.mine, at(300), at(100));
    let peer = Control {
        state: State::Init,
        multiplier: 3,
        mine,
        yours,
        desired_tx,
        required_rx,
        ..hello
    };
    assert!(!session.receive(&Control { yours: yours ^ 1, ..peer }, at(0)));
    assert!(session.receive(&Control { poll: true, ..peer }, at(0)));
    let sent: Vec<_> = std::iter::from_fn(|| session.poll(at(0))).collect();
    let flags: Vec<_> = sent.iter().map(|it| (it.state, it.is_final, it.poll)).collect();
    assert_eq!(flags, [(State::Up, true, false), (State::Up, false, true)]);

    // It sends no faster than the peer can take, with jitter, and waits three of the peer's intervals.
    session.receive(&Control { state: State::Up, is_final: true, ..peer }, at(0));
    let is_sent =
        |&time: &u32| session.poll(at(time)).is_some_and(|it| it.state == State::Up && !it.poll);
    let times: Vec<u32> = (0..900).filter(is_sent).collect();
    let gaps: BTreeSet<u32> = times.windows(2).map(|pair| pair[1] - pair[0]).collect();
    assert!(times.len() > 8 && gaps.len() > 1 && gaps.iter().all(|gap| (75..=100).contains(gap)));
    let last = session.poll(at(900)).unwrap();
    assert_eq!(
        (last.state, last.diagnostic, last.yours),
        (State::Down, wire::bfd::TIME_EXPIRED, 0)
    );
}
