//! The figures and the arithmetic of the paper, and what it leaves to the implementation.

use std::time::Duration;

use detent_rules::dynamic::{Realisation, Reconfigure, Refusal, Ruling, Side};
use detent_rules::file::{parse_match, parse_values};

use super::{Switch, program};

/// Figure 3. A is 10.0.0.1 and B 10.0.0.2; port 1 leads to the PDN, and 2 and 3 to s2 and s3.
const MOBILITY: &str = "
name=A-B,ip,nw_src=10.0.0.1,nw_dst=10.0.0.2,reconfigurable(in_port=2),actions=output:1,reconfigure(update,report)
name=B-A,parent=A-B,ip,nw_src=10.0.0.2,nw_dst=10.0.0.1,actions=output:$in_port";
/// Figure 4. C is 10.0.0.3.
const BRIDGING: &str = "
name=A-B,nw_dst=10.0.0.1,reconfigurable(nw_src=10.0.0.2,in_port=1),max_children=2,actions=output:2,reconfigure(install:C-A)
name=C-A,parent=A-B,hard_timeout=5,nw_dst=10.0.0.1,nw_src=$nw_src,in_port=$in_port,actions=output:2";

impl Switch {
    /// Sends from 10.0.0.`from` to 10.0.0.`to`, and gives the rule's name and its action.
    fn send(&mut self, port: u16, from: u8, to: u8) -> (String, Result<bool, Refusal>) {
        let text = format!("in_port={port},nw_src=10.0.0.{from},nw_dst=10.0.0.{to}");
        let Some((rule, effect, change)) =
            self.meet(Side::Ingress, &parse_match(&text).unwrap().least_key())
        else {
            return ("miss".into(), Ok(false));
        };
        let name = self.table.program().definitions()[rule].name.clone().unwrap();
        (format!("{name} {effect}"), change)
    }

    fn downlink(&mut self) -> String {
        self.send(1, 2, 1).0
    }

    fn forbid(&mut self, values: &str) {
        let program = self.table.program().clone();
        let area = parse_values(&program.definitions()[0], values).unwrap();
        self.load(program, vec![Ruling::Forbid(0, area)]);
    }
}

#[test]
fn the_mobility_case_goes_through_its_steps() {
    for realisation in Realisation::ALL {
        let mut s1 = Switch::new(MOBILITY, realisation);
        assert_eq!(s1.send(2, 1, 2), ("A-B output:1".into(), Ok(false)));
        assert_eq!(s1.downlink(), "B-A output:2");
        assert_eq!(s1.send(3, 9, 2).0, "miss");

        assert_eq!(s1.send(3, 1, 2), ("A-B output:1".into(), Ok(true)));
        assert_eq!(s1.downlink(), "B-A output:3");
        assert_eq!(s1.send(3, 1, 2), ("A-B output:1".into(), Ok(false)));

        let [change] = &s1.changes[..] else { panic!("{:?}", s1.changes) };
        assert_eq!(change.values.to_string(), "in_port=3");
        assert_eq!(change.actions, [Reconfigure::Update]);
    }
}

/// Figures 5 and 6 have three and four entries. Section VI-D has three and two, where rules for
/// three ports would take four: 75% and 50%.
#[test]
fn each_realisation_takes_the_papers_entries() {
    let entries = Realisation::ALL.map(|realisation| {
        let mut s1 = Switch::new(MOBILITY, realisation);
        let before = s1.entries();
        s1.send(3, 1, 2).1.unwrap();
        [before, s1.entries()]
    });
    assert_eq!(entries, [[3, 3], [4, 4], [2, 2]]);
}

#[test]
fn the_bridging_case_installs_a_rule_for_the_new_source() {
    for realisation in Realisation::ALL {
        let mut s1 = Switch::new(BRIDGING, realisation);
        assert_eq!(s1.send(3, 3, 1), ("A-B output:2".into(), Ok(true)));
        assert_eq!(s1.send(3, 3, 1), ("C-A output:2".into(), Ok(false)));
        assert_eq!(s1.send(1, 2, 1), ("A-B output:2".into(), Ok(false)));
        assert_eq!(
            s1.table.rules().last().unwrap().to_string(),
            "table=ingress,ip,in_port=3,nw_src=10.0.0.3,nw_dst=10.0.0.1,actions=output:2"
        );
    }
}

#[test]
fn children_are_limited_until_one_expires_and_go_with_their_parent() {
    let mut s1 = Switch::new(BRIDGING, Realisation::default());
    assert_eq!(s1.send(3, 3, 1).1, Ok(true));
    s1.wait(Duration::from_secs(1));
    assert_eq!([4, 5].map(|from| s1.send(3, from, 1).1), [Ok(true), Err(Refusal::Children)]);
    s1.wait(Duration::from_secs(4));
    assert_eq!([5, 3].map(|from| s1.send(3, from, 1).1), [Ok(true), Err(Refusal::Children)]);

    s1.load(program(BRIDGING), vec![Ruling::Delete(0)]);
    assert_eq!((s1.entries(), s1.table.next_expiry()), (0, None));
}

#[test]
fn a_flapping_host_gets_its_rate_and_no_more() {
    let mut s1 = Switch::new(
        &MOBILITY
            .replace("A-B,ip", "A-B,max_rate=10,ip")
            .replace("parent=A-B,max_rate=10", "parent=A-B"),
        Realisation::default(),
    );
    for round in 0..3000 {
        s1.send(2 + round % 3, 1, 2).1.ok();
        s1.wait(Duration::from_millis(1));
    }
    // A burst of ten, and then one each 100 ms until just before 3 s.
    assert_eq!(s1.changes.len(), 10 + 29);
}

#[test]
fn only_allowed_values_are_taken_and_a_ruling_undoes_them() {
    let text = MOBILITY.replace("(in_port=2)", "(in_port=2),allow(in_port=2-3),allow(in_port=5)");
    let mut s1 = Switch::new(&text, Realisation::default());
    assert_eq!([4, 5].map(|port| s1.send(port, 1, 2).1), [Err(Refusal::Unauthorised), Ok(true)]);
    s1.forbid("in_port=3");
    assert_eq!(s1.downlink(), "B-A output:5");
    s1.forbid("in_port=5");
    assert_eq!(s1.downlink(), "B-A output:2");
    assert_eq!([5, 3].map(|port| s1.send(port, 1, 2).1), [Err(Refusal::Unauthorised), Ok(true)]);
}

#[test]
fn an_edit_keeps_the_state_of_the_lines_that_it_leaves() {
    let mut s1 = Switch::new(MOBILITY, Realisation::default());
    s1.send(3, 1, 2).1.unwrap();
    let edited = format!("name=x,arp,actions=drop{}", MOBILITY.replace("name=B-A", "name=back"));
    s1.load(program(&edited), Vec::new());
    assert_eq!((s1.downlink(), s1.entries()), ("back output:3".into(), 3));
    s1.load(program(&edited.replace(",report", "")), Vec::new());
    assert_eq!(s1.downlink(), "back output:2");
}
