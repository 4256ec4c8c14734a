use std::collections::HashSet;

use crate::printed;

#[test]
fn every_shipped_graph_passes_the_check_and_can_be_drawn() {
    let folder = tempfile::tempdir().unwrap();
    let rules = folder.path().join("rules.flows");
    std::fs::write(&rules, "priority=1,actions=drop\n").unwrap();
    let rules = format!("RULES={}", rules.display());

    let files = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../graphs")).unwrap();
    let names = files.map(|file| file.unwrap().file_name().into_string().unwrap());
    let names: Vec<String> = names.filter(|name| name.ends_with(".click")).collect();
    assert!(names.iter().any(|name| name == "switch.click"));
    for name in names {
        let parameters: &[&str] = match name.as_str() {
            "pipeline.click" => &[&rules],
            "difane.click" => &["NETWORK=graphs/diamond.toml", "SWITCH=s1"],
            _ => &[],
        };
        for command in ["check", "graph"] {
            printed(&[&[command, &format!("graphs/{name}")], parameters].concat());
        }
    }
}

#[test]
fn the_generator_writes_the_packets_asked_for_and_stops() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("out.pcap");
    let to = format!("TO=FILE {}", path.display());
    printed(&[
        "run",
        "--simtime",
        "graphs/generator.click",
        &to,
        "COUNT=100",
        "LENGTH=80",
        "FLOWS=4",
    ]);

    let capture = std::fs::read(path).unwrap();
    let (file_header, record_header) = (24, 16);
    assert_eq!(capture.len(), file_header + 100 * (record_header + 80));
    let frames =
        capture[file_header..].chunks(record_header + 80).map(|record| &record[record_header..]);
    let ports: HashSet<&[u8]> = frames.map(|frame| &frame[34..38]).collect();
    assert_eq!(ports.len(), 4);
}

#[test]
fn visits_shape_the_guests_and_translate_everyone() {
    let handlers = ["-h", "staff.count", "-h", "guests.count", "-h", "tcam.counters"];
    let shown = printed(&[&["run", "--simtime", "graphs/visit.click"][..], &handlers].concat());
    let [staff, guests] =
        [1, 4].map(|line| shown.lines().nth(line).unwrap().parse::<u32>().unwrap());
    assert!((990..=1010).contains(&staff) && (95..=105).contains(&guests), "{shown}");
    assert!(shown.contains(&format!("2\t11\t{}\t", staff + guests)), "{shown}");
}
