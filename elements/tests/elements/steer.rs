use engine::anno;
use fastrand::Rng;

use crate::{error, rig};

/// `element`, fed by `in`, with a `Collect` called `oN` on each output.
fn fan(element: &str, outputs: usize) -> engine::testing::Rig {
    let ends: String = (0..outputs).map(|n| format!("e[{n}] -> o{n} :: Collect;")).collect();
    rig(&format!("in :: Feed -> e :: {element}; {ends}"))
}

struct Clause {
    negated: bool,
    offset: usize,
    /// Value and mask.
    bytes: Vec<(u8, u8)>,
}

impl Clause {
    fn random(rng: &mut Rng, offsets: usize, negations: u8) -> Self {
        let length = [1, 1, 2, 2, 4, 11][rng.usize(..6)];
        let byte = |_| (rng.u8(..4), [0xff, 0xff, 0xff, 0xff, 0x01, 0x00][rng.usize(..6)]);
        let bytes = (0..length).map(byte).collect();
        Self { negated: rng.u8(..20) < negations, offset: rng.usize(..offsets), bytes }
    }

    fn text(&self) -> String {
        let (value, mask): (String, String) = self
            .bytes
            .iter()
            .map(|(value, mask)| (format!("{value:02x}"), format!("{mask:02X}")))
            .unzip();
        format!("{}{}/{value}%{mask} ", if self.negated { "!" } else { "" }, self.offset)
    }

    fn holds(&self, packet: &[u8]) -> bool {
        let agrees = |(&(value, mask), at): (&(u8, u8), usize)| {
            mask == 0 || packet.get(at).is_some_and(|byte| (byte ^ value) & mask == 0)
        };
        self.bytes.iter().zip(self.offset..).all(agrees) != self.negated
    }
}

#[test]
fn classifier_agrees_with_a_scan_of_its_patterns() {
    let mut rng = Rng::with_seed(7);
    for (count, clauses, offsets, negations) in
        [(3, 1, 2, 0), (4, 2, 4, 8), (12, 2, 3, 2), (60, 3, 1, 0), (300, 5, 90, 2)]
    {
        for _ in 0..(60 / count).max(1) {
            let mut pattern =
                |_| (0..clauses).map(|_| Clause::random(&mut rng, offsets, negations)).collect();
            let patterns: Vec<Vec<Clause>> = (0..count).map(&mut pattern).collect();
            let texts: Vec<String> =
                patterns.iter().map(|each| each.iter().map(Clause::text).collect()).collect();
            let mut rig = fan(&format!("Classifier({})", texts.join(",")), count);
            let mut expected = vec![Vec::new(); count];
            for _ in 0..150 {
                let mut batch = Vec::new();
                for _ in 0..rng.usize(1..5) {
                    let mut packet: Vec<u8> = (0..offsets + 11).map(|_| rng.u8(..4)).collect();
                    for clause in patterns[rng.usize(..count)].iter().filter(|each| !each.negated) {
                        packet[clause.offset..]
                            .iter_mut()
                            .zip(&clause.bytes)
                            .for_each(|(to, from)| *to = from.0);
                    }
                    packet.truncate(rng.usize(..3 * packet.len()));
                    let matches =
                        |clauses: &Vec<Clause>| clauses.iter().all(|each| each.holds(&packet));
                    if let Some(output) = patterns.iter().position(matches) {
                        expected[output].push(packet.clone());
                    }
                    batch.push(packet);
                }
                rig.feed("in", batch);
            }
            for (output, expected) in expected.iter().enumerate() {
                assert_eq!(&rig.take(&format!("o{output}")), expected, "{}", texts[output]);
            }
        }
    }
}

#[test]
fn classifier_looks_up_hundreds_of_values_of_one_field() {
    let patterns: String = (0..500).map(|port| format!("0/11 2/{port:04x},")).collect();
    let mut rig = fan(&format!("Classifier({patterns} -)"), 501);
    rig.feed("in", [[0x11, 0, 1, 0xf3], [0x11, 0, 1, 0xf4], [0x06, 0, 0, 1]]);
    assert_eq!((rig.take("o499").len(), rig.take("o500").len()), (1, 2));
}

#[test]
fn classifier_needs_no_bytes_for_wildcards_and_warns_of_dead_patterns() {
    let mut rig = fan("Classifier(0/0?02??, ! 5/01, , 0/01)", 4);
    assert!(rig.printed().contains("output 3 matches no packets"));
    rig.feed("in", [&[1, 2][..], &[0x11, 2], &[0, 0, 0, 0, 0, 1]]);
    assert_eq!(["o0", "o1", "o2"].map(|name| rig.take(name).len()), [1, 1, 1]);
}

#[test]
fn bad_arguments_are_located() {
    for element in [
        "Classifier(12/080)",
        "Classifier(12)",
        "Classifier(12/08%f)",
        "Classifier(x/08)",
        "Classifier(1/é1)",
        "Classifier(99999999999/08)",
        "Classifier(!)",
        "Classifier(-, -)",
        "Switch(1)",
        "HashSwitch(0, 0)",
        "RandomSample",
        "RandomSample(1.5)",
        "Paint(256)",
        "Paint(1, DST_IP)",
        "Align(3, 0)",
        "Tee(2)",
    ] {
        let error = error(&format!("Idle ->\n{element} -> Discard"));
        assert!(error.contains("test.click:2") && error.contains("help"), "{error}");
    }
}

#[test]
fn switches_follow_their_handlers() {
    let mut rig = fan("Switch(1)", 2);
    for output in ["0", "7", "1"] {
        rig.feed("in", [output]);
        rig.write("e.switch", output);
    }
    assert_eq!((rig.take("o1"), rig.take("o0")), (vec![b"0".to_vec()], vec![b"7".to_vec()]));
    assert_eq!(rig.drops("switched off"), 1);

    let mut rig = crate::rig(
        "s :: PullSwitch(-1) -> Unqueue -> out :: Collect; InfiniteSource(a, 1) -> s; InfiniteSource(b, 1) -> [1]s",
    );
    for input in ["1", "0", "0"] {
        rig.run_for(std::time::Duration::ZERO);
        rig.write("s.switch", input);
    }
    assert_eq!(rig.take("out"), [b"b", b"a"]);
}

#[test]
fn round_robin_keeps_its_turn_between_batches() {
    let mut rig = fan("RoundRobinSwitch", 2);
    rig.feed("in", ["a", "b", "c"]);
    rig.feed("in", ["d"]);
    assert_eq!(rig.take("o1"), [b"b", b"d"]);
}

#[test]
fn hash_switch_chooses_as_click_does() {
    for (outputs, chosen) in [(2, "o1"), (3, "o0"), (5, "o2"), (8, "o3"), (16, "o7")] {
        let mut rig = fan("HashSwitch(1, 2)", outputs);
        rig.feed("in", [[9, 0x80, 0xc7]]);
        assert_eq!(rig.take(chosen).len(), 1, "{outputs} outputs");
    }
}

#[test]
fn colors_choose_outputs() {
    let outputs = |element| {
        let mut rig = fan(element, 2);
        rig.feed_with("in", [[0], [255], [1], [2]], |packet| {
            packet.set_anno(anno::PAINT, packet.data()[0])
        });
        ["o0", "o1"].map(|name| rig.take(name).concat())
    };
    assert_eq!(outputs("PaintSwitch"), [[0, 255], [255, 1]]);
    assert_eq!(outputs("CheckPaint(1)"), [vec![1], vec![0, 255, 2]]);
    assert_eq!(outputs("PaintTee(1)"), [vec![0, 255, 1, 2], vec![1]]);
}

#[test]
fn check_length_passes_its_own_length() {
    let mut rig = fan("CheckLength(2)", 2);
    rig.feed("in", ["ab", "abc"]);
    assert_eq!((rig.take("o0").concat(), rig.take("o1").concat()), (b"ab".into(), b"abc".into()));
}

#[test]
fn random_sample_passes_its_share() {
    let mut rig = rig(
        "InfiniteSource(LIMIT 10000, BURST 32, STOP true) -> r :: RandomSample(DROP 0.7) -> Discard",
    );
    rig.run();
    assert!((2800..3200).contains(&rig.drops("discarded")));
    assert_eq!(rig.read("r.drops"), rig.drops("not sampled").to_string());
    assert_eq!(rig.read("r.sampling_prob"), "0.3");
}
