//! The tables against plain models of what they stand for.

use detent_tables::{Difference, Policer, Programs, Publisher, RuleTable, Slots, Timing};
use rules::action::{Meter, RateUnit};
use rules::generate::Rng;
use rules::{Field, FieldMatch, Key, Match};

fn port_range(random: &mut Rng) -> Match {
    let low = random.u128(..300);
    Match::any().with(Field::TpDst, FieldMatch::range(low, low + random.u128(..12)))
}

#[test]
fn a_table_that_changes_by_difference_answers_as_the_scan_of_its_list() {
    let (mut random, mut table, mut fresh) = (Rng::with_seed(1), RuleTable::default(), 0..);
    let mut list: Vec<Match> = Vec::new();
    let mut new: Vec<Match> = (0..400).map(|_| port_range(&mut random)).collect();
    for round in 0..150 {
        let [before, after] = [&list, &new].map(Vec::from_iter);
        let difference = Difference::between(&before, &after);
        let slot =
            |at| difference.origin(at).map_or_else(|| fresh.next(), |was| Some(table.slots()[was]));
        let slots: Vec<u32> = (0..new.len()).flat_map(slot).collect();
        let lost: Vec<u32> =
            table.slots().iter().copied().filter(|it| !slots.contains(it)).collect();
        assert_eq!(table.replace(|at| after[at], slots.clone(), &difference), lost);
        for key in (0..320).map(|port| Key::default().with(Field::TpDst, port)) {
            let first = new.iter().position(|pattern| pattern.matches(&key));
            assert_eq!(table.snapshot().lookup(&key), first.map(|at| slots[at]), "round {round}");
        }
        list = new.clone();
        // Inserting at one place again and again uses its gap up.
        new.insert(7, port_range(&mut random));
        for _ in 0..random.usize(..3) {
            let rule = new.remove(random.usize(8..new.len()));
            let rule = if random.bool() { rule } else { port_range(&mut random) };
            new.insert(random.usize(8..=new.len()), rule);
        }
    }
}

#[test]
fn a_moved_rule_leaves_the_others_paired() {
    let old = Vec::from_iter(0..100);
    for (from, to) in [(90, 5), (5, 90)] {
        let mut new = old.clone();
        let rule = new.remove(from);
        new.insert(to, rule);
        let difference = Difference::between(&old, &new);
        assert_eq!((0..100).filter_map(|at| difference.origin(at)).count(), 99);
    }
}

#[test]
fn a_slot_is_reused_only_after_every_reader_has_moved_on() {
    let (mut slots, mut publisher) = (Slots::<[u64; 2]>::new(2), Publisher::new(()));
    let slot = slots.take([7, 8], Timing::Timed, 1);
    let mut reader = publisher.publication().reader();
    (0..2).for_each(|worker| slots.reader().of(worker).at(slot).count(60));
    slots.retire(slot, publisher.next_epoch());
    publisher.publish(());
    let mut last = Vec::new();
    slots.reclaim(publisher.oldest_in_use(), |action, counts| last.push((action, counts.bytes)));
    assert_eq!(last, []);
    assert!(reader.refresh());
    slots.reclaim(publisher.oldest_in_use(), |action, counts| last.push((action, counts.bytes)));
    assert_eq!(last, [([7, 8], 120)]);
    assert_eq!(slots.take([0; 2], Timing::Timed, 3), slot);
    assert_eq!(slots.reader().counts(slot).packets, 0);
}

#[test]
fn an_old_edition_keeps_the_program_whose_number_was_reused() {
    let mut programs = Programs::<&str, &str>::default();
    let number = programs.share(&"a", || "a");
    assert_eq!(programs.share(&"a", || unreachable!()), number);
    let before = programs.reader().clone();
    assert_eq!([(); 2].map(|()| programs.release(number).map(|it| *it)), [None, Some("a")]);
    assert_eq!(programs.share(&"b", || "b"), number);
    assert_eq!([&before, programs.reader()].map(|it| **it.get(number).unwrap()), ["a", "b"]);
}

#[test]
fn a_policer_admits_its_burst_and_then_its_rate() {
    for start in [0, 1_800_000_000_000_000_000] {
        let admitted = |unit, rate, burst| {
            let policer = Policer::new(&Meter { id: 1, unit, rate, burst });
            // A frame of 1,000 bits every 10 microseconds, for a second.
            (0..100_000).filter(|nth| policer.admit(125, start + nth * 10_000)).count()
        };
        assert_eq!(admitted(RateUnit::Packets, 1, 5), 5);
        assert_eq!(admitted(RateUnit::Packets, 3000, 10), 3009);
        assert_eq!(admitted(RateUnit::Kilobits, 3000, 10), 3009);
        assert_eq!(admitted(RateUnit::Packets, u32::MAX, u32::MAX), 100_000);
    }
}
