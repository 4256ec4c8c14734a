use detent_control::topology::{Conversion, Distances, Hosts, MAX_NODES, Metric, Topology};
use text::{Diagnostic, Source};

use crate::sample::{assert_located, damaged, parse};

const GML: &str = r#"Creator "by hand" # a comment [
graph [
  directed 1
  edge [ source 7 target 8 ]
  node [ id 7 label "Z&uuml;rich &amp; AT&T &#233;" Latitude 0 Longitude 0 graphics [ id 1 line [ x 2 ] ] ]
  node [ id 8 label "twin [1]" Latitude 0.0 Longitude 9E1 ]
  node [ label "twin [1]" id 9 ]
  edge [ source 8 target 7 ]
  edge [ source 9 target 9 ]
  edge [ source 8 target 9 delay 3 ]
  edge [ source 9 target 8 Delay "2500 us" ]
]"#;

const GRAPHML: &str = r#"
<?xml version="1.0"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="a" for="node" attr.name="Latitude"><default>0</default></key>
<key id="o" for="node" attr.name="Longitude"/><key id="l" for="node" attr.name="label"/>
<key id="d" for="edge" attr.name="latency"/>
<graph><edge source="7" target="8"/>
<node id="7"><data key="l">Z&#252;rich &amp; <![CDATA[AT&T]]> é</data><data key="o">0</data></node>
<node id="8"><data key="l">twin [1]</data><data key="o"> 90 </data>
  <graph><node id="9"><data key="l">twin [1]</data></node></graph></node>
<edge source="9" target="8"><data key="d">2.5</data></edge><edge source="9" target="9"/>
</graph></graphml>"#;

const ROCKETFUEL: &str =
    "# latencies\nParis,+FR1 Rome2 4\n\nRome2\tParis,+FR1 3\nRome2 Oslo3 0.5\n";
const ROUTER_MAP: &str = "1 @Paris + bb (1) &1 -> <2> {-9} =a.example r0\n2 @Rome (1) -> <1> =b.example r1\n-9 =c.example r1\n";

fn read(text: &str) -> Result<Topology, Diagnostic> {
    Topology::read(&Source::new("t", text))
}

#[test]
fn gml_and_graphml_give_the_same_simple_graph() {
    for text in [GML, GRAPHML] {
        let topology = read(text).unwrap();
        let labels =
            Vec::from_iter(topology.nodes.iter().map(|node| node.label.as_deref().unwrap()));
        assert_eq!(labels, ["Zürich & AT&T é", "twin [1]", "twin [1]"]);
        assert_eq!(topology.integer_ids().unwrap(), [7, 8, 9]);
        assert_eq!(Vec::from_iter(topology.edges.iter().map(|edge| edge.ends)), [[0, 1], [1, 2]]);
        // A quarter of the equator is 10,007.5 km, which takes 50.038 ms in fibre.
        assert_eq!(topology.lengths(Metric::Delay), [50_037_717, 2_500_000]);
        assert_eq!(topology.lengths(Metric::Hops), [1, 1]);
    }
}

#[test]
fn rocketfuel_gives_names_and_the_least_delay_of_a_link() {
    let topology = read(ROCKETFUEL).unwrap();
    assert_eq!((topology.nodes[0].id.as_str(), topology.integer_ids()), ("Paris,+FR1", None));
    assert_eq!(topology.lengths(Metric::Delay), [3_000_000, 500_000]);
    let routers = read(ROUTER_MAP).unwrap();
    assert_eq!((routers.integer_ids().unwrap(), routers.edges.len()), (vec![1, 2], 1));
}

#[test]
fn unknown_delays_are_the_median_of_the_known() {
    let text =
        "graph [ node [ id 1 lat 500 lon 0 ] node [ id 2 lat 1 lon 1 ] node [ id 3 ] node [ id 4 ]
        edge [ source 1 target 2 ] edge [ source 2 target 3 delay 1 ]
        edge [ source 3 target 4 delay 9 ] edge [ source 4 target 1 delay 2 ] ]";
    let topology = read(text).unwrap();
    assert_eq!(topology.lengths(Metric::Delay), [2, 1, 9, 2].map(|ms| ms * 1_000_000));
    assert_located(&topology.warnings[0], "t:1", "`500` is not a coordinate");
    assert_eq!(read(ROUTER_MAP).unwrap().lengths(Metric::Delay), [1_000_000]);
}

#[test]
fn a_disconnected_topology_is_named_and_has_a_largest_component() {
    let topology = read("a b 1\nc d 2\nx x 1\nd e 3").unwrap();
    let error = Distances::new(&topology, Metric::Hops).unwrap_err();
    assert_eq!(error.message(), "t is disconnected: it has 3 components");
    let largest = Distances::new(&topology.largest_component(), Metric::Delay).unwrap();
    assert_eq!(largest.from(0), [0.0, 2e6, 5e6]);
    assert_eq!(read("[[switch]]\nname='a'\n[[switch]]\nname='b'").unwrap().components().len(), 2);
}

#[test]
fn mistakes_are_located() {
    let many: String = (0..MAX_NODES).map(|node| format!("{node} {} 1\n", node + 1)).collect();
    let cases = [
        ("\n# nothing\n", 1, "no topology"),
        ("graph [ ]", 1, "no nodes"),
        ("graph [\nnode [ id 1 ]\nnode [ id 1 ] ]", 3, "used twice"),
        ("graph [\nnode [ label \"a\" ] ]", 2, "no `id`"),
        ("graph [ node [ id 1 ]\nedge [ source 1 target 2 ] ]", 2, "no node has the id `2`"),
        ("graph [ node [ id 1 ]\nedge [ source 1 ] ]", 2, "no `target`"),
        ("graph [\nnode [ id 1", 2, "never closed"),
        ("graph [\nnode [ id 1 label \"a ] ]", 2, "never closed"),
        ("graph [\nnode [ id ] ]", 2, "no value"),
        ("graph [ ]\n]", 2, "closes no list"),
        ("graph [ ]\ngraph [ ]", 2, "second graph"),
        (&"graph [ ".repeat(100_000), 1, "nest at most"),
        (&"<graphml>".repeat(100_000), 1, "nest at most"),
        (&"<a b='/>'>".repeat(100_000), 1, "nest at most"),
        (&"<a><!-- </a> --><![CDATA[</a>]]>".repeat(100_000), 1, "nest at most"),
        (&format!("<a {}/>", "b='' ".repeat(100_000)), 1, "a tag has at most"),
        (&format!("<graphml>{}</graphml>", "<key/>\n".repeat(300)), 257, "at most 256 keys"),
        ("<!DOCTYPE a [ <!ENTITY b 'c'> ]><a>&b;</a>", 1, "entities"),
        ("<html/>", 1, "not GraphML"),
        ("\n<graphml>\n<graph></node>", 3, "not well-formed"),
        ("<graphml>\n<graph>", 2, "not well-formed"),
        ("<graphml><graph>\n<node/></graph></graphml>", 2, "no `id`"),
        ("<graphml><graph>\n<hyperedge/></graph></graphml>", 2, "hyperedge"),
        ("a b 1\nb c", 2, "two nodes and a delay"),
        ("a b 1\nb c -1", 2, "not a delay"),
        ("a b NaN", 1, "not a delay"),
        ("a b 1e99", 1, "not a delay"),
        (&many, MAX_NODES, "at most 4094 nodes"),
        ("[[switch]]\nnam = 'a'", 2, "did you mean `name`"),
    ];
    for (text, line, words) in cases {
        assert_located(&read(text).unwrap_err(), &format!("t:{line}"), words);
    }
}

#[test]
fn damaged_files_load_or_get_a_located_error() {
    for text in [GML, GRAPHML, ROCKETFUEL, ROUTER_MAP].into_iter().flat_map(damaged) {
        if let Err(error) = read(&text) {
            assert!(error.span().is_some() && !error.fixes().is_empty(), "{error}");
        }
    }
}

#[test]
fn any_labels_convert_into_a_network_with_the_same_links() {
    let long = "é".repeat(90);
    let labels = [
        "A b",
        "a-B",
        "a-b-2",
        "any",
        "10.0.0.1",
        "?",
        "..",
        "_x",
        "h1",
        "a&quot;\n\\",
        &long,
        &long,
    ];
    let item = |(id, label): (usize, &&str)| {
        format!(
            "node [ id {id} label \"{label}\" ] edge [ source 0 target {id} delay {} ]\n",
            id.max(1) - 1
        )
    };
    let topology =
        read(&format!("graph [ {} ]", String::from_iter(labels.iter().enumerate().map(item))))
            .unwrap();
    let hosts = Hosts::Everywhere { gateway: Some(2) };
    let conversion =
        Conversion { topology: &topology, metric: Metric::Delay, authorities: &[1, 4, 5], hosts };
    let network = parse(&conversion.to_string(), &[]).unwrap();

    let names = Vec::from_iter(network.switches.iter().map(|switch| switch.name.as_str()));
    assert_eq!(names[..6], ["A-b", "a-B-2", "a-b-2-2", "sany", "s10.0.0.1", "5"]);
    let authorities = network.switches.iter().filter(|switch| switch.authority);
    assert_eq!(Vec::from_iter(authorities.map(|switch| switch.id.0)), [2, 5, 6]);
    assert_eq!(
        (network.settings.copies, network.hosts.len(), network.hosts[2].prefixes.len()),
        (3, 12, 3)
    );
    assert_eq!(Vec::from_iter(network.links.iter().map(|link| link.cost))[..3], [1, 1000, 2000]);
    let again = read(&conversion.to_string()).unwrap();
    assert!(
        again.edges.iter().map(|edge| edge.ends).eq(topology.edges.iter().map(|edge| edge.ends))
    );
}
