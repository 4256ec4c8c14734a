//! Files of dynamic rules that must be refused, by line.

use detent_rules::dynamic::{Realisation, Side};
use detent_rules::file::{is_dynamic, read, read_dynamic};
use detent_rules::generate::dense_key;
use text::Source;

use super::Switch;

const PARENT: &str = "name=p,reconfigurable(in_port=1),actions=next,reconfigure(update)";
const EXAMPLES: [&str; 2] = [
    include_str!("../../../../graphs/mobility.flows"),
    include_str!("../../../../graphs/bridging.flows"),
];

#[test]
fn each_mistake_is_named_on_its_line() {
    let dynamic = |head: &str, actions: &str| {
        format!("name=q,reconfigurable(tp_dst=1),{head},actions=reconfigure({actions})")
    };
    let cases = [
        ("name=p,actions=drop".into(), "two rules are named `p`"),
        ("parent=pp,actions=drop".into(), "did you mean `p`"),
        ("name=q,parent=q,actions=drop".into(), "before its children"),
        ("parnet=p,actions=drop".into(), "did you mean `parent`"),
        ("parent=p,parent=p,actions=drop".into(), "given twice"),
        ("actions=output:$in_port".into(), "no ancestor"),
        ("parent=p,nw_src=$in_port,actions=drop".into(), "differ in width"),
        ("parent=p,actions=forward:$in_port".into(), "not supported"),
        ("table=3,actions=drop".into(), "table=egress"),
        ("table=egress,in_port=1,actions=drop".into(), "does not know a packet's in_port"),
        ("table=egress,actions=forward:255.255.255.255".into(), "cannot flood"),
        ("hard_timeout=5,actions=drop".into(), "its parent installs"),
        ("actions=goto_table:2".into(), "no `goto_table`"),
        ("actions=next,drop".into(), "second action that ends"),
        ("actions=update".into(), "reconfigure(update)"),
        ("ip".into(), "no `actions=`"),
        ("name=q,reconfigurable(in_port=1),actions=next".into(), "go together"),
        ("name=q,actions=reconfigure(update)".into(), "go together"),
        (PARENT.replace("name=p,", ""), "needs a name"),
        (PARENT.replace("=p", "=q").replace("=1", "=1-3"), "starts with one value"),
        (PARENT.replace("=p", "=q").replace("in_port", "dl_type"), "cannot vary"),
        (dynamic("tp_dst=2", "update"), "cannot be matched again"),
        (dynamic("allow(in_port=1)", "update"), "not reconfigurable"),
        (dynamic("allow(tp_dst=2-3)", "update"), "never return"),
        (dynamic("max_rate=0", "update"), "at least 1"),
        (dynamic("ip", "updat"), "did you mean `update`"),
        (dynamic("ip", "update,delete"), "clashes"),
        (dynamic("ip", "delete:p"), "not its child"),
        (dynamic("ip", "install:q"), "not its child"),
    ];
    for (line, expected) in cases {
        let error = read_dynamic(&Source::new("d.flows", format!("{PARENT}\n{line}"))).unwrap_err();
        let error = error.to_string();
        assert!(error.contains("d.flows:2") && error.contains(expected), "{line}\n{error}");
    }
}

#[test]
fn a_program_that_could_outgrow_the_switch_is_refused() {
    let text = "name=a,reconfigurable(tp_src=1),max_children=300,actions=reconfigure(install:b)
        name=b,parent=a,reconfigurable(tp_dst=1),max_children=300,actions=reconfigure(install:c)
        name=c,parent=b,actions=drop";
    let error = read_dynamic(&Source::new("d.flows", text)).unwrap_err().to_string();
    assert!(error.contains("d.flows:3") && error.contains("65536"), "{error}");
}

#[test]
fn a_policy_says_where_dynamic_rules_belong() {
    let source = Source::new("d.flows", PARENT);
    assert!(is_dynamic(&source) && !is_dynamic(&Source::new("", "name=reconfigure,actions=drop")));
    assert!(read(&source).unwrap_err().to_string().contains("[[dynamic]]"));
}

#[test]
fn damaged_files_are_refused_or_run() {
    let (mut random, mut accepted) = (fastrand::Rng::with_seed(1), 0);
    for round in 0..3000 {
        let mut text = EXAMPLES[round % 2].to_owned();
        let at = random.usize(..text.len());
        let patch = ["", "(", ")", ",", "$", "=", "\n", "\"", "é", "9"][random.usize(..10)];
        text.replace_range(at..text.len().min(at + random.usize(..9)), patch);
        if read_dynamic(&Source::new("d.flows", &text)).is_ok() {
            Switch::new(&text, Realisation::Priority).meet(Side::Ingress, &dense_key(&mut random));
            accepted += 1;
        }
    }
    assert!((300..2700).contains(&accepted), "{accepted}");
}
