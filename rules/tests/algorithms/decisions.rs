use detent_rules::Fate;
use detent_rules::decide::Decider;
use detent_rules::generate::{self, Repertoire, Rng};

#[test]
fn the_deciding_rule_is_the_last_that_the_scan_visits() {
    let mut rng = Rng::with_seed(1);
    for round in 0..200 {
        let mut policy = generate::dense_policy(&mut rng, 4, 20);
        if round % 4 > 0 {
            generate::add_programs(&mut policy, &mut rng, &Repertoire::full(&["h"], &["s"], 1));
        }
        let keys = Vec::from_iter((0..100).map(|_| generate::dense_key(&mut rng)));
        let expected = keys.iter().map(|key| {
            let mut last = None;
            let fate = policy.scan(key, |rule| last = Some(rule));
            last.filter(|_| !matches!(fate, Fate::NoMatch(_)))
        });
        assert!(Decider::new(&policy).decide(&Vec::from_iter(&keys)).iter().eq(expected));
    }
}
