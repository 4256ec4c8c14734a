use detent_rules::generate::Rng;
use detent_rules::list::{Difference, Run};

fn edited(list: &[u32], values: u32, rng: &mut Rng) -> Vec<u32> {
    let mut list = list.to_vec();
    for _ in 0..rng.usize(..6) {
        let taken = (!list.is_empty() && rng.bool()).then(|| list.remove(rng.usize(..list.len())));
        if let Some(item) = [taken, Some(rng.u32(..values)), None][rng.usize(..3)] {
            list.insert(rng.usize(..=list.len()), item);
        }
    }
    list
}

#[track_caller]
fn assert_leads(difference: &Difference, old: &[u32], new: &[u32]) {
    assert_eq!(difference.carry(old, |at| new[at]), new);
    let kept = Vec::from_iter((0..new.len()).filter_map(|at| Some((difference.origin(at)?, at))));
    assert!(kept.is_sorted() && kept.len() == difference.kept());
    assert!(kept.iter().all(|&(was, at)| difference.destination(was) == Some(at)));
    assert!(
        difference.removed().eq((0..old.len()).filter(|&at| difference.destination(at).is_none()))
    );
    assert!(difference.added().eq((0..new.len()).filter(|&at| difference.origin(at).is_none())));
}

#[test]
fn a_difference_leads_from_one_list_to_the_other_and_so_do_two_in_a_row() {
    for seed in 0..2000 {
        let (rng, values) = (&mut Rng::with_seed(seed), [3, 1000][seed as usize % 2]);
        let first = Vec::from_iter((0..rng.usize(..40)).map(|_| rng.u32(..values)));
        let second = edited(&first, values, rng);
        let third = edited(&second, values, rng);
        let (one, two) =
            (Difference::between(&first, &second), Difference::between(&second, &third));
        assert_leads(&one, &first, &second);
        assert_leads(&one.then(&two), &first, &third);
        let through = (0..third.len()).filter_map(|at| one.origin(two.origin(at)?));
        assert_eq!(one.then(&two).kept(), through.count());
    }
}

#[test]
fn edits_far_apart_are_each_found_alone() {
    let old = Vec::from_iter(0..10_000);
    let mut new = old.clone();
    new.drain(9000..9100);
    new[5000] = 20_000;
    new.insert(3, 7000);
    assert_eq!(Difference::between(&old, &new).changes(), 100 + 2 + 1);
}

#[test]
fn runs_that_cross_or_leave_their_lists_are_refused() {
    let run = |old, new, length| Run { old, new, length };
    assert!(Difference::checked(5, 5, &[run(0, 1, 2), run(3, 3, 2)]).is_some());
    for runs in [[run(3, 0, 2), run(0, 2, 2)], [run(0, 0, 1), run(1, 1, usize::MAX)]] {
        assert!(Difference::checked(5, 5, &runs).is_none());
    }
}
