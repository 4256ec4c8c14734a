use detent_control::message::CacheRule;
use detent_control::{CounterId, Endpoint, Outcome, Program, Verdict, Version};
use fastrand::Rng;
use rules::generate::{self, Repertoire};
use rules::{Field, FieldMatch, ModuleId, PortId};

fn side(random: &mut Rng, field: Field) -> FieldMatch {
    let [a, b, mask] = [(); 3].map(|()| random.u128(..=field.max()));
    match random.usize(..5) {
        0 => FieldMatch::any(field),
        1 => FieldMatch::exact(a),
        2 => FieldMatch::range(a.min(b), a.max(b)),
        3 => FieldMatch::masked(field, a, mask),
        _ => FieldMatch::range(a.min(b), a.max(b))
            .intersect(&FieldMatch::masked(field, a, mask))
            .unwrap(),
    }
}

fn program(random: &mut Rng) -> Program {
    let program = generate::program(random, &Repertoire::full(&["h"], &["s"], 64), 7);
    program
        .map_targets(|_| Endpoint { address: random.u32(..).into(), port: PortId(random.u16(..)) })
}

fn rule(random: &mut Rng) -> CacheRule {
    let (module, port) = (random.u8(..), PortId(random.u16(..)));
    let verdicts = [
        Verdict::Drop,
        Verdict::NoMatch,
        Verdict::Reject,
        Verdict::After(ModuleId(random.u8(module..))),
        Verdict::Output(port),
        Verdict::Deliver(Endpoint { address: random.u32(..).into(), port }),
    ];
    CacheRule {
        module: ModuleId(module),
        version: Version(random.u32(..)),
        pattern: Field::ALL.map(|field| (field, side(random, field))).into_iter().collect(),
        outcome: Outcome {
            program: if random.bool() { program(random) } else { Program::EMPTY },
            verdict: random.choice(verdicts).unwrap(),
            counter: CounterId(random.u32(..)),
        },
    }
}

fn encoded(rule: &CacheRule) -> Vec<u8> {
    let mut bytes = vec![0xff; 3];
    rule.encode(&mut bytes);
    bytes
}

#[test]
fn rules_survive_encoding_and_padding() {
    let mut random = Rng::with_seed(1);
    for _ in 0..2000 {
        let rule = rule(&mut random);
        let mut bytes = encoded(&rule);
        assert!(bytes.len() <= CacheRule::MAX_BYTES);
        assert_eq!(CacheRule::decode(&bytes).as_ref(), Some(&rule));
        bytes.extend([0; 9]);
        assert_eq!(CacheRule::decode(&bytes), Some(rule));
    }
}

#[test]
fn damaged_bytes_are_refused_or_give_a_sound_rule() {
    let mut random = Rng::with_seed(2);
    for _ in 0..100 {
        let bytes = encoded(&rule(&mut random));
        for at in 0..bytes.len() {
            assert_eq!(CacheRule::decode(&bytes[..at]), None);
            for byte in [0, 0xff, bytes[at] ^ 1 << random.u8(..8), random.u8(..)] {
                let mut damaged = bytes.clone();
                damaged[at] = byte;
                if let Some(rule) = CacheRule::decode(&damaged) {
                    assert!(rule.pattern.matches(&rule.pattern.least_key()), "{rule}");
                    assert_eq!(CacheRule::decode(&encoded(&rule)), Some(rule));
                }
            }
        }
    }
}

#[test]
fn a_rule_that_leads_backwards_is_refused() {
    let mut rule = rule(&mut Rng::with_seed(3));
    (rule.module, rule.outcome.verdict) = (ModuleId(5), Verdict::After(ModuleId(4)));
    assert_eq!(CacheRule::decode(&encoded(&rule)), None);
}
