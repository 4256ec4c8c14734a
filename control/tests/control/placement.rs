use std::collections::BTreeSet;

use detent_control::topology::{Distances, Method, Metric, Stretch, Topology};
use fastrand::Rng;
use text::Source;

use crate::sample::Graph;

fn distances(text: &str) -> Distances {
    Distances::new(&Topology::read(&Source::new("t", text)).unwrap(), Metric::Delay).unwrap()
}

/// Mean stretch, straight from its definition.
fn mean(between: &[Vec<f64>], copies: &[usize]) -> f64 {
    let (nodes, mut sum) = (between.len(), 0.0);
    for (s, from) in between.iter().enumerate() {
        let a = *copies.iter().min_by_key(|&&a| (from[a] as u64, a)).unwrap();
        sum += (0..nodes)
            .filter(|&t| t != s)
            .map(|t| (from[a] + between[a][t]) / from[t])
            .sum::<f64>();
    }
    sum / (nodes * (nodes - 1)) as f64
}

fn greedy(nodes: usize, count: usize, score: impl Fn(&[usize]) -> f64) -> Vec<usize> {
    (0..count).fold(Vec::new(), |held, _| {
        let larger = (0..nodes)
            .filter(|node| !held.contains(node))
            .map(|node| [&held[..], &[node]].concat());
        larger.min_by(|a, b| (score(a) as f32).total_cmp(&(score(b) as f32))).unwrap()
    })
}

#[test]
fn stretch_on_a_line_is_what_the_definition_gives() {
    // Through the end a: b to c is 3/1, c to b is 3/1, and the other four pairs lose nothing.
    let stretch = Stretch::of(&distances("a b 1\nb c 1"), &[0]);
    assert_eq!((stretch.pairs(), stretch.mean()), (6, 10.0 / 6.0));
    assert_eq!([0, 66, 67, 100].map(|percent| stretch.percentile(percent)), [1.0, 1.0, 3.0, 3.0]);
    assert_eq!(stretch.cdf(), [(1.0, 4.0 / 6.0), (3.0, 1.0)]);
}

#[test]
fn pairs_at_distance_zero_are_left_out() {
    let between = distances("a b 0\nb c 2");
    let stretch = Stretch::of(&between, &[2]);
    assert_eq!((stretch.pairs(), stretch.coincident_pairs(), stretch.mean()), (4, 2, 1.0));
    for text in ["a a 1", "a b 0\nb c 0"] {
        let between = distances(text);
        let copies = Method::KMedian.place(&between, between.nodes().min(2), 0).unwrap();
        assert_eq!(Stretch::of(&between, &copies).mean(), 1.0);
    }
}

#[test]
fn k_median_is_at_or_near_the_optimum_of_small_graphs() {
    const ROUNDS: usize = 120;
    let (mut random, mut optimal) = (Rng::with_seed(1), 0);
    for round in 0..ROUNDS {
        let (graph, count) =
            (Graph::random(&mut random, 6 + round % 7, [1, 3, 1000][round % 3]), 1 + round % 5);
        let (between, oracle) = (distances(&graph.file("")), graph.distances(&[]));
        let sets = (0_u32..1 << graph.nodes).filter(|set| set.count_ones() as usize == count);
        let sets =
            sets.map(|set| Vec::from_iter((0..graph.nodes).filter(|node| set >> node & 1 == 1)));
        let least = sets.map(|copies| mean(&oracle, &copies)).fold(f64::INFINITY, f64::min);
        let copies = Method::KMedian.place(&between, count, 0).unwrap();
        let found = mean(&oracle, &copies);
        assert_eq!(BTreeSet::from_iter(&copies).len(), count);
        assert!((Stretch::of(&between, &copies).mean() - found).abs() < 1e-9);
        // It passes over an optimum that is good only under one rule for ties.
        let has_ties = count > 1 && round % 3 != 2;
        assert!(
            found <= least * if has_ties { 1.05 } else { 1.0 + 1e-9 },
            "{round}: {found} {least}"
        );
        optimal += usize::from(found < least + 1e-9);
    }
    assert!(optimal * 10 >= ROUNDS * 9, "{optimal}");
}

#[test]
fn k_median_is_no_worse_than_either_greedy() {
    let mut random = Rng::with_seed(2);
    for round in 0..12 {
        let (graph, count) = (Graph::random(&mut random, 30, [1, 50][round % 2]), 2 + round / 2);
        let oracle = graph.distances(&[]);
        let found =
            mean(&oracle, &Method::KMedian.place(&distances(&graph.file("")), count, 0).unwrap());
        let nearest = |from: &Vec<f64>, copies: &[usize]| {
            copies.iter().map(|&a| from[a]).fold(f64::MAX, f64::min)
        };
        let by_distance =
            greedy(30, count, |copies| oracle.iter().map(|from| nearest(from, copies)).sum());
        let by_stretch = greedy(30, count, |copies| mean(&oracle, copies));
        assert!(found <= mean(&oracle, &by_distance).min(mean(&oracle, &by_stretch)) + 1e-9);
    }
}

#[test]
fn random_placement_follows_its_seed_and_favours_no_node() {
    let between = distances(&Graph::line(10).file(""));
    let mut counts = [0; 10];
    for seed in 0..1000 {
        let copies = Method::Random.place(&between, 3, seed).unwrap();
        assert_eq!(copies, Method::Random.place(&between, 3, seed).unwrap());
        assert!(copies.len() == 3 && copies.is_sorted_by(|a, b| a < b));
        copies.into_iter().for_each(|node| counts[node] += 1);
    }
    assert!(counts.iter().all(|count| (240..360).contains(count)), "{counts:?}");
}

#[test]
fn the_number_of_copies_is_from_one_to_every_node() {
    let between = distances("a b 1\nb c 1");
    for method in [Method::KMedian, Method::Random] {
        assert_eq!(method.place(&between, 3, 0).unwrap(), [0, 1, 2]);
        for copies in [0, 4] {
            assert_eq!(
                method.place(&between, copies, 0).unwrap_err().fixes(),
                ["ask for 1 to 3 copies"]
            );
        }
    }
}
