//! FIFO, LRU and FDRC: the FDRC paper's examples, and scans of the whole table as oracles.

use std::cell::{Cell, RefCell};
use std::time::Duration;

use detent_rules::file::parse_match;
use detent_rules::generate::Rng;
use detent_rules::replacement::{Kind, Periodic, Replacement, Schedule, Strategy, Timer, Usage};

/// Times here are in milliseconds.
const MS: u64 = 1_000_000;
const T_MAX: u64 = 100;

fn schedule(period: u64, active: u64, start: Option<u64>) -> Schedule {
    let time = Duration::from_millis;
    Schedule::new(time(period), time(active), start.map(time)).unwrap()
}

fn replacement(kind: Kind) -> Replacement {
    Replacement::new(&Strategy { t_max: Duration::from_millis(T_MAX), ..Strategy::of(kind) })
}

/// Whether each packet, a time and a flow, hits in a cache of `size` rules.
fn hits(kind: Kind, size: usize, schedules: &[Schedule], packets: &[(u64, u32)]) -> Vec<bool> {
    let (mut order, mut table) = (replacement(kind), [None::<Usage>; 8]);
    let hit = |&(time, flow): &(u64, u32)| {
        if let Some(usage) = &mut table[flow as usize] {
            *usage = Usage { packets: usage.packets + 1, last_hit: time * MS };
            return true;
        }
        if order.len() == size {
            let victim = order.victim(time * MS, |slot| table[slot as usize].unwrap()).unwrap();
            table[victim as usize] = None;
        }
        let own = schedules.get(flow as usize).map_or(&[][..], std::slice::from_ref);
        order.insert(flow, flow, own, time * MS);
        table[flow as usize] = Some(Usage::default());
        false
    };
    packets.iter().map(hit).collect()
}

/// The flows come in the order f3, f1, f2, and the cache holds two rules.
#[test]
fn figure_1_defeats_lru_and_fifo_but_not_fdrc() {
    let packets = Vec::from_iter((0..30).map(|turn| (10 * turn, [2, 0, 1][turn as usize % 3])));
    let schedules = [10, 20, 0].map(|start| schedule(30, 5, Some(start)));
    let count = |kind| hits(kind, 2, &schedules, &packets).into_iter().filter(|&hit| hit).count();
    // Every second packet after the first three hits, which is the optimum.
    assert_eq!(Kind::ALL.map(count), [0, 0, 14, 0]);
}

fn values<const N: usize>(timer: &Timer, times: [u64; N]) -> [u64; N] {
    times.map(|time| timer.value(time * MS) / MS)
}

#[test]
fn figure_3_a_periodic_flow_has_zero_while_active_and_else_the_wait() {
    let timer = Timer::new(T_MAX * MS, &[schedule(50, 20, Some(0))], 0);
    assert_eq!(values(&timer, [0, 19, 20, 35, 49, 50, 69, 70]), [0, 0, 30, 15, 1, 0, 0, 30]);
}

#[test]
fn figure_3_one_packet_runs_down_from_t_max_and_freezes() {
    let timer = Timer::new(T_MAX * MS, &[], 10 * MS);
    assert_eq!(values(&timer, [10, 40, 109, 110, 5000]), [100, 70, 1, 100, 100]);
}

#[test]
fn figure_3_the_last_interval_doubles_at_each_expiry_up_to_t_max() {
    let (t1, t2, t3) = (10, 70, 100);
    let mut timer = Timer::new(T_MAX * MS, &[], t1 * MS);
    timer.hit(1, t2 * MS);
    assert_eq!(values(&timer, [t2, 90]), [t2 - t1, 40]);
    timer.hit(1, t3 * MS);
    let (first, second) = (2 * t3 - t2, 4 * t3 - 3 * t2);
    assert_eq!(values(&timer, [t3, first - 1, first, second - 1]), [30, 1, 60, 1]);
    assert_eq!(values(&timer, [second, second + 99, second + 100, 9999]), [100, 1, 100, 100]);
}

#[test]
fn a_hit_outside_the_schedule_makes_the_timer_go_by_intervals() {
    let mut timer = Timer::new(T_MAX * MS, &[schedule(1000, 10, None)], 500 * MS);
    assert_eq!(values(&timer, [505, 520]), [0, 980]);
    timer.hit(10, 550 * MS);
    assert_eq!(values(&timer, [550]), [5]);
    timer.hit(1, 1505 * MS);
    assert_eq!(values(&timer, [1600]), [900]);
}

#[test]
fn two_new_flows_do_not_evict_each_other_for_ever() {
    let mut packets = vec![(0, 0), (1, 1), (2, 0), (3, 1)];
    packets.extend((4..14).map(|time| (time, 2 + time as u32 % 2)));
    assert_eq!(hits(Kind::Fdrc, 2, &[], &packets)[10..], [true; 4]);
}

#[test]
fn a_schedule_applies_to_rules_within_its_flow_and_around_it() {
    let flow = parse_match("udp,nw_src=10.0.0.0/24,tp_dst=123").unwrap();
    let periodic = vec![Periodic { pattern: flow, schedule: schedule(10, 1, None) }];
    let strategy = Strategy { periodic, ..Strategy::of(Kind::Fdrc) };
    let rules = ["udp,nw_src=10.0.0.1,tp_dst=123", "udp", "ip,nw_dst=10.0.0.9", "tcp"];
    assert_eq!(
        rules.map(|rule| strategy.schedules(&parse_match(rule).unwrap()).len()),
        [1, 1, 0, 0]
    );
}

#[test]
fn a_periodic_rule_is_not_idle_between_its_bursts() {
    let mut order = replacement(Kind::Fdrc);
    order.insert(0, 0, &[schedule(60, 10, None)], 0);
    order.insert(1, 1, &[], 0);
    let mut expired = |time: u64| order.expired(time * MS, 5 * MS, |_| 10 * MS);
    assert_eq!([expired(15), expired(64), expired(65)], [vec![1], vec![], vec![0]]);
}

/// The paper's Algorithm 2, with a timer that really ticks.
#[derive(Clone, Copy)]
struct Ticking {
    /// The period and the active time of a flow that starts at 0.
    schedule: Option<(u64, u64)>,
    last_hit: u64,
    length: u64,
    /// `None` once frozen.
    left: Option<u64>,
}

impl Ticking {
    fn hit(&mut self, now: u64) {
        self.length = (now - self.last_hit).min(T_MAX);
        (self.last_hit, self.left) = (now, Some(self.length));
    }

    fn tick(&mut self) {
        self.left = match self.left {
            Some(1) if self.length == T_MAX => None,
            Some(1) => {
                self.length = T_MAX.min(2 * self.length);
                Some(self.length)
            }
            left => left.map(|left| left - 1),
        };
    }

    /// A frozen timer counts for more than a running one of the same value.
    fn rank(&self, now: u64) -> u64 {
        match (self.schedule, self.left) {
            (Some((period, active)), _) if now % period < active => 0,
            (Some((period, _)), _) => 2 * (period - now % period),
            (None, left) => left.map_or(2 * T_MAX + 1, |left| 2 * left),
        }
    }
}

/// A slot's hits reach the scan's timer only when the real one reads them, and one at a time.
#[test]
fn fdrc_evicts_the_largest_timer_that_a_scan_finds() {
    const SLOTS: usize = 40;
    let mut evictions = 0;
    for seed in 0..20 {
        let (mut rng, mut order) = (Rng::with_seed(seed), replacement(Kind::Fdrc));
        // For each slot: the timer as last read, the true timer, and the packet path's record.
        let table = RefCell::new([None::<(Ticking, Ticking, Usage)>; SLOTS]);
        for now in 1000..5000 {
            let mut slots = table.borrow_mut();
            slots
                .iter_mut()
                .flatten()
                .flat_map(|(read, exact, _)| [read, exact])
                .for_each(Ticking::tick);
            let slot = rng.usize(..SLOTS);
            match &mut slots[slot] {
                None => {
                    let period = rng.u64(20..300);
                    let active = now % period + 1;
                    let periodic = (rng.u8(..3) == 0).then_some((period, active));
                    let declared =
                        Vec::from_iter(periodic.map(|_| schedule(period, active, Some(0))));
                    order.insert(slot as u32, now, &declared, now * MS);
                    let timer = Ticking {
                        schedule: periodic,
                        last_hit: now,
                        length: T_MAX,
                        left: Some(T_MAX),
                    };
                    slots[slot] = Some((timer, timer, Usage::default()));
                }
                Some((read, exact, usage)) => {
                    let may_send = exact.schedule.is_none_or(|(period, on)| now % period < on);
                    if read.last_hit == exact.last_hit && may_send {
                        exact.hit(now);
                        *usage = Usage { packets: usage.packets + 1, last_hit: now * MS };
                    }
                }
            }
            drop(slots);
            if rng.u64(..2 + seed) > 0 {
                continue;
            }
            let victim = order.victim(now * MS, |slot| {
                let mut slots = table.borrow_mut();
                let (read, exact, usage) = slots[slot as usize].as_mut().unwrap();
                *read = *exact;
                *usage
            });
            let mut slots = table.borrow_mut();
            let largest = slots.iter().flatten().map(|(read, ..)| read.rank(now)).max();
            let gone = victim.and_then(|slot| slots[slot as usize].take());
            assert_eq!(gone.map(|(_, exact, _)| exact.rank(now)), largest, "seed {seed} at {now}");
            evictions += 1;
        }
    }
    assert!(evictions > 5000);
}

#[test]
fn fifo_and_lru_evict_what_a_scan_finds() {
    for kind in [Kind::Fifo, Kind::Lru] {
        let (mut rng, mut order) = (Rng::with_seed(1), replacement(kind));
        // When each slot was filled, and last used.
        let mut table = [None::<(u64, u64)>; 16];
        for now in 1..10_000 {
            let slot = rng.usize(..16);
            match (rng.u8(..10), &mut table[slot]) {
                (0..2, _) => {
                    let age = |(added, used)| if kind == Kind::Fifo { added } else { used };
                    let oldest = (0..16).filter_map(|slot| Some((age(table[slot]?), slot))).min();
                    let usage =
                        |slot| Usage { packets: 0, last_hit: table[slot as usize].unwrap().1 };
                    assert_eq!(order.victim(now, usage), oldest.map(|it| it.1 as u32));
                    oldest.iter().for_each(|it| table[it.1] = None);
                }
                (2, entry) => {
                    order.remove(slot as u32);
                    *entry = None;
                }
                (_, Some((_, used))) => *used = now,
                (_, entry) => {
                    order.insert(slot as u32, slot, &[], now);
                    *entry = Some((now, now));
                }
            }
        }
    }
}

#[test]
fn an_eviction_reads_few_of_many_slots_whether_they_are_busy_or_idle() {
    for is_busy in [false, true] {
        let (mut order, readings) = (replacement(Kind::Fdrc), Cell::new(0));
        (0..20_000).for_each(|slot| order.insert(slot, slot, &[], 0));
        for now in 1..500 {
            let packets = if is_busy { 100 * now } else { 0 };
            let usage = |_| {
                readings.set(readings.get() + 1);
                Usage { packets, last_hit: packets * MS / 100 }
            };
            assert!(order.victim(now * MS, usage).is_some());
            assert!(readings.take() <= if is_busy { 64 } else { 1 });
        }
    }
}
