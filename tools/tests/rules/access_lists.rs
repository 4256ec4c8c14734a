use crate::Run;

const ROUTER: &str = "\
ipv4 access-list EDGE
 10 permit tcp 10.1.0.0/24 any eq 80
ipv6 access-list EDGE
 10 deny tcp any any eq 23
 20 permit tcp any any eq 23
";

fn run(arguments: &str) -> Run {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in [
        ("router", ROUTER),
        ("changed", &ROUTER.replace("eq 80", "range 80 81")),
        ("switch", "ip access-list A\n permit tcp 10.1.0.0/24 any eq www"),
        ("unsure", "access-list 101 permit tcp 10.1.0.0 255.255.255.0 any eq 80"),
    ] {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    Run::new(folder.path(), arguments)
}

#[test]
fn the_dialect_is_asked_for_and_then_used() {
    run("diff switch unsure").fails(1, "--dialect pix");
    assert_eq!(run("diff switch unsure --dialect pix --json").json()["equivalent"], true);
    assert_eq!(run("diff switch unsure --dialect ios --json").json()["equivalent"], false);
    run("convert unsure --dialect junos").fails(2, "ios-xr");
}

#[test]
fn a_change_in_one_family_of_a_list_is_found() {
    assert!(run("diff router changed").text().contains("tp_dst=81: drop -> pass"));
}

#[test]
fn check_counts_and_judges_only_what_was_written() {
    let report = run("check router --json").json();
    assert_eq!(report["rules"], 3);
    assert_eq!(report["shadowed"].as_array().unwrap().len(), 1);
    assert_eq!(report["shadowed"][0]["line"], 5);
}
