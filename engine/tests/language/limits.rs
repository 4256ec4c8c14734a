use detent_engine::lang::limits::MAX_DEPTH;

use crate::{parse, try_parse};

#[track_caller]
fn past_limit(text: &str, what: &str) {
    let error = try_parse(text).map(|graph| graph.elements.len()).unwrap_err();
    assert!(error.message().contains("limit") && error.message().contains(what), "{error}");
    assert!(error.span().is_some(), "{error}");
}

/// `first`, then `step` with `N` counting from 1 and `P` one behind.
fn ladder(first: &str, step: &str, steps: usize) -> String {
    let rung = |n: usize| step.replace('N', &n.to_string()).replace('P', &(n - 1).to_string());
    first.to_owned() + &(1..=steps).map(rung).collect::<String>()
}

#[test]
fn nesting_works_up_to_the_limit_and_never_overflows_the_stack() {
    for (open, close) in [("{", "}"), ("(", ")")] {
        let nest = |depth| open.repeat(depth) + "Idle" + &close.repeat(depth);
        assert_eq!(parse(&nest(MAX_DEPTH)).elements.len(), 1);
        past_limit(&nest(100_000), "nest");
    }
    past_limit(&format!("Idle({}{})", "$(".repeat(1000), ")".repeat(1000)), "nest");
    past_limit(&(ladder("elementclass C0 {}", "elementclass CN { CP }", 1000) + "C1000"), "nest");
    past_limit(&ladder("", "define($vP $vN)", 1000), "nest");
    past_limit(
        &ladder("", &format!("define($vP {}$vN{})", "$(".repeat(60), ")".repeat(60)), 99),
        "nest",
    );
}

#[test]
fn long_but_flat_input_is_accepted() {
    assert_eq!(parse(&ladder("Idle", " -> Idle", 20_000)).connections.len(), 20_000);
    assert_eq!(parse(&(ladder("Idle", " -> (->)", 20_000) + " -> Idle")).connections.len(), 1);
    assert_eq!(parse(&ladder("define($v0 1)", "define($vN $vP)", 5_000)).variables.len(), 5_001);
}

#[test]
fn doubling_is_refused() {
    past_limit(
        &(ladder("elementclass C0 {}", "elementclass CN { CP CP }", 60) + "C60"),
        "elements",
    );
    past_limit(&ladder("define($v0 x)", "define($vN ${vP}${vP})", 60), "past");
}

#[test]
fn port_numbers_are_bounded() {
    past_limit("Idle [65536] -> Idle", "port");
    past_limit("Idle [0-99999999999] => Idle", "port");
    past_limit("Idle [65535,] => Idle, Idle", "port");
    past_limit(&format!("Idle [{}] -> Idle", "0-65535,".repeat(99)), "connections");
}

#[test]
fn random_token_soup_is_parsed_or_refused_with_a_place() {
    let tokens: Vec<_> = r#"Idle Idle a b A input output -> -> => :: ; , ( ) [ ] { } | || ... 0 1 -
        $a ${a- $( K elementclass define " ' \< > /* */ é \ # #line"#
        .split_whitespace()
        .chain([" ", " ", "\n"])
        .collect();
    let mut random = fastrand::Rng::with_seed(3);
    for _ in 0..30_000 {
        let text: String =
            (0..random.usize(1..14)).filter_map(|_| random.choice(&tokens).copied()).collect();
        for text in [format!("define($a é);Idle({text})"), text] {
            if let Err(error) = try_parse(&text) {
                assert!(error.span().is_some(), "{text}: {error}");
            }
        }
    }
}
