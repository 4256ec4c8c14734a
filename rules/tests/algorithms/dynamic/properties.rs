//! Random programs, packets, rulings and waits, in all three realisations and in the oracle.

use std::collections::BTreeMap;
use std::time::Duration;

use detent_rules::dynamic::{Realisation, Ruling, Side};
use detent_rules::{Field, FieldMatch, Key, Match};
use fastrand::Rng;

use super::oracle::Oracle;
use super::{Switch, program};

/// All of one width, so that any can take another's value. The egress table lacks the last.
const FIELDS: [Field; 4] = [Field::InSwitch, Field::TpSrc, Field::TpDst, Field::InPort];
const VALUES: u128 = 3;

/// Appends a rule and its descendants. `known` are its ancestors' reconfigurable fields.
fn family(
    name: &str,
    parent: Option<(&str, bool)>,
    known: &[Field],
    random: &mut Rng,
    lines: &mut Vec<String>,
) {
    let (is_egress, is_dynamic) = (random.u8(..4) == 0, name.len() < 4 && random.u8(..4) > 0);
    let mut head = vec![format!("name={name}")];
    head.extend(is_egress.then(|| "table=egress".into()));
    head.extend(random.bool().then(|| format!("priority={}", 32767 + random.u32(..3))));
    if let Some((parent, is_template)) = parent {
        head.push(format!("parent={parent}"));
        head.extend((is_template && random.bool()).then(|| "hard_timeout=1".into()));
    }
    let value = |random: &mut Rng| match random.choice(known).filter(|_| random.u8(..3) > 0) {
        Some(field) => format!("${field}"),
        None => random.u128(..VALUES).to_string(),
    };
    let (mut fields, mut own) = (FIELDS[..4 - usize::from(is_egress)].to_vec(), Vec::new());
    random.shuffle(&mut fields);
    for field in fields {
        if is_dynamic && (own.is_empty() || random.u8(..4) == 0) {
            let first = value(random);
            head.push(format!("reconfigurable({field}={first})"));
            if own.is_empty() && random.u8(..3) == 0 && first != "2" {
                head.push(format!("allow({field}=0-1)"));
            }
            own.push(field);
        } else if random.bool() {
            head.push(format!("{field}={}", value(random)));
        }
    }
    let action = |random: &mut Rng| match random.u8(..6) {
        0 | 1 if known.contains(&Field::InPort) => "output:$in_port".to_owned(),
        2 if known.contains(&Field::InSwitch) => "forward:$in_switch".into(),
        3 => "next".into(),
        _ => format!("output:{}", random.u8(..)),
    };
    let (mut deeds, mut children) = (Vec::new(), Vec::new());
    for nth in 0..if name.len() < 4 { random.u8(..3) } else { 0 } {
        let (child, choice) = (format!("{name}{nth}"), if is_dynamic { random.u8(..6) } else { 9 });
        deeds.extend((choice < 3).then(|| format!("install:{child}")));
        deeds.extend((choice == 3).then(|| format!("delete:{child}")));
        children.push((child, choice < 3));
    }
    let mut actions = action(random);
    if is_dynamic {
        if deeds.is_empty() && random.u8(..6) == 0 {
            deeds.push("delete".into());
        } else if deeds.is_empty() || random.bool() {
            deeds.insert(random.usize(..=deeds.len()), "update".into());
        }
        deeds.extend(random.bool().then(|| action(random)));
        actions += &format!(",reconfigure({})", deeds.join(","));
        let rate = [2, 5, 100][random.usize(..3)];
        head.push(format!("max_rate={rate},max_children={}", random.u8(1..5)));
    }
    lines.push(format!("{},actions={actions}", head.join(",")));
    for (child, is_template) in children {
        family(&child, Some((name, is_template)), &[known, &own].concat(), random, lines);
    }
}

#[test]
fn all_realisations_do_what_the_oracle_does() {
    let mut seen = BTreeMap::<String, usize>::new();
    for seed in 0..300 {
        let (random, mut lines) = (&mut Rng::with_seed(seed), Vec::new());
        ["a", "b", "c"].iter().for_each(|name| family(name, None, &[], random, &mut lines));
        let text = lines.join("\n");
        let (program, context) = (program(&text), format!("seed {seed}\n{text}"));
        let mut switches = Realisation::ALL.map(|realisation| Switch::new(&text, realisation));
        let mut oracle = Oracle::new(program.clone());
        for step in 0..150 {
            if random.u8(..10) == 0 {
                let time = random.u64(..600);
                oracle.wait(time);
                switches.iter_mut().for_each(|it| it.wait(Duration::from_millis(time)));
            }
            if random.u8(..25) == 0 {
                let rule = random.usize(..lines.len());
                let side = FieldMatch::exact(random.u128(..VALUES));
                let field = program.definitions()[rule].fields().next();
                oracle.rulings.truncate(random.usize(..3));
                oracle.rulings.push(
                    field.filter(|_| random.u8(..4) > 0).map_or(Ruling::Delete(rule), |field| {
                        Ruling::Forbid(rule, Match::any().with(field, side))
                    }),
                );
                oracle.settle();
                switches.iter_mut().for_each(|it| it.load(program.clone(), oracle.rulings.clone()));
            }
            let key =
                FIELDS.iter().fold(Key::default(), |it, &f| it.with(f, random.u128(..VALUES)));
            let side = if random.u8(..4) == 0 { Side::Egress } else { Side::Ingress };
            let expected = oracle.meet(side, &key);
            for (switch, realisation) in switches.iter_mut().zip(Realisation::ALL) {
                let found = (switch.meet(side, &key), switch.table.rules().count());
                let wanted = (expected.clone(), oracle.size());
                assert_eq!(found, wanted, "{realisation:?}, step {step}, {key}, {context}");
            }
            *seen.entry(format!("{:?}", expected.map(|it| it.2))).or_default() += 1;
        }
        assert!(switches.iter().all(|it| it.changes == switches[0].changes), "{context}");
    }
    // A miss, a hit, a change, and each of the three refusals.
    assert!(seen.len() == 6 && seen.values().all(|&count| count > 300), "{seen:?}");
}
