//! The soak, at its smallest.

use crate::Workdir;

#[test]
fn a_short_soak_defeats_the_cache_and_accounts_for_every_packet() {
    let report = Workdir::new().json(&["bench", "soak", "--packets", "40000"]);
    let number = |key: &str| report[key].as_u64().expect(key);
    let dropped = report["dropped"].as_object().unwrap().values().map(|n| n.as_u64().unwrap());
    assert_eq!([number("packets"), number("delivered") + dropped.sum::<u64>()], [40_000; 2]);
    assert!(number("delivered") > 10_000 && report["dropped"]["drop rule"].as_u64() > Some(5000));
    assert!(report["scan_miss_ratio"].as_f64() > Some(0.8), "{report}");
    assert!(number("cache_evictions") > 10_000 && number("failovers") == 4, "{report}");
}
