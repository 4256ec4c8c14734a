use roxmltree::{Document, Node};
use serde_json::{Value, json};

use crate::{printed, refusal};

const PULLED: &str = "InfiniteSource -> t :: Tee -> Discard; t[1] -> q :: Queue(5) -> Unqueue -> t";

fn with_class<'a>(
    svg: &'a Document,
    tag: &'a str,
    class: &'a str,
) -> impl Iterator<Item = Node<'a, 'a>> {
    svg.descendants()
        .filter(move |node| node.has_tag_name(tag) && node.attribute("class") == Some(class))
}

#[test]
fn each_format_shows_ports_and_modes() {
    let svg = printed(&["graph", "-e", PULLED]);
    let svg = Document::parse(&svg).unwrap();
    let titles: Vec<_> = with_class(&svg, "text", "title").filter_map(|node| node.text()).collect();
    assert_eq!(titles, ["InfiniteSource", "t :: Tee", "Discard", "q :: Queue", "Unqueue"]);
    assert_eq!(["push", "pull"].map(|mode| with_class(&svg, "path", mode).count()), [4, 1]);
    assert!(with_class(&svg, "text", "push").any(|port| port.text() == Some("1")));

    let dot = printed(&["graph", "--dot", "-e", PULLED]);
    assert!(
        dot.contains("e1:o1:s -> e3:i0:n;") && dot.contains("e3:o0:s -> e4:i0:n [style=dashed];")
    );
    let report: Value = serde_json::from_str(&printed(&["graph", "--json", "-e", PULLED])).unwrap();
    let pulled = json!({ "from": "q", "output": 0, "to": "Unqueue@5", "input": 0, "mode": "pull" });
    assert_eq!(report["connections"][3], pulled);
}

#[test]
fn markup_in_arguments_stays_text() {
    let graph = "InfiniteSource(\"</text><script>&x;]]>\u{1}\") -> Discard";
    let svg = printed(&["graph", "-e", graph]);
    let svg = Document::parse(&svg).unwrap();
    assert!(svg.descendants().all(|node| !node.has_tag_name("script")));
    assert!(svg.descendants().any(|node| node.text() == Some("\"</text><script>&x;]]>\u{fffd}\"")));
    assert!(!printed(&["graph", "--dot", "-e", graph]).contains("<script"));
}

#[test]
fn no_boxes_overlap_in_graphs_with_cycles_loops_and_parallel_connections() {
    let mut random = fastrand::Rng::with_seed(3);
    for count in 0..40 {
        let mut graph: String = (0..count).map(|tee| format!("t{tee} :: Tee;")).collect();
        for tee in 0..count {
            for port in 0..random.usize(1..4) {
                graph += &format!("t{tee}[{port}] -> t{};", random.usize(..count));
            }
            graph += &format!("InfiniteSource -> t{tee};");
        }
        let svg = printed(&["graph", "-e", &graph]);
        let svg = Document::parse(&svg).unwrap();
        let numbers = |node: Node| {
            ["x", "y", "width", "height"]
                .map(|name| node.attribute(name).unwrap().parse::<f64>().unwrap())
        };
        let boxes: Vec<[f64; 4]> = with_class(&svg, "rect", "box").map(numbers).collect();
        assert_eq!(boxes.len(), 2 * count);
        for a in &boxes {
            let overlaps = |b: &&[f64; 4]| {
                (0..2)
                    .all(|axis| a[axis] < b[axis] + b[axis + 2] && b[axis] < a[axis] + a[axis + 2])
            };
            assert_eq!(boxes.iter().filter(overlaps).count(), 1, "{graph}");
        }
    }
}

#[test]
fn branches_that_rejoin_are_drawn_and_a_huge_graph_is_left_to_dot() {
    let chain =
        |length| format!("InfiniteSource -> {}Discard", "Tee [0,1] => [0,0] ".repeat(length));
    assert!(printed(&["graph", "-e", &chain(100)]).ends_with("</svg>\n"));
    let error = refusal(&["graph", "-e", &chain(3000)]);
    assert!(error.contains("the limit is") && error.contains("--dot"), "{error}");
    assert_eq!(printed(&["graph", "--dot", "-e", &chain(3000)]).matches(":s -> ").count(), 6001);
}

#[test]
fn the_output_file_chooses_the_format_and_is_never_the_graph() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name).display().to_string();
    std::fs::write(path("a.click"), PULLED).unwrap();
    for (name, start) in [("a.svg", "<svg"), ("a.DOT", "digraph"), ("a.json", "{")] {
        assert_eq!(printed(&["graph", &path("a.click"), "-o", &path(name)]), "");
        assert!(std::fs::read_to_string(path(name)).unwrap().starts_with(start));
    }
    assert!(refusal(&["graph", &path("a.click"), "-o", &path("a.click")]).contains("overwrite"));
    assert!(refusal(&["graph", "-e", "InfiniteSource ->\n Dscard"]).contains("config:2"));
}
