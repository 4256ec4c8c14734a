//! Both compiled forms against the plain meaning of random patterns.

use engine::value::{Names, Scope};
use fastrand::Rng;
use rules::Key;

use super::expression::{Expression, Headers, Relation};
use super::matcher::Index;
use super::parser;
use super::program::{Position, Program};
use super::tokens::Tokens;

/// Few values, so that patterns and packets often agree.
const BYTES: [u8; 8] = [0, 0, 1, 2, 6, 17, 128, 255];

fn holds(expression: &Expression, headers: &Headers) -> bool {
    match expression {
        Expression::Constant(value) => *value,
        Expression::Not(inner) => !holds(inner, headers),
        Expression::All(parts) => parts.iter().all(|part| holds(part, headers)),
        Expression::Any(parts) => parts.iter().any(|part| holds(part, headers)),
        Expression::Choice(parts) => {
            holds(&parts[2 - usize::from(holds(&parts[0], headers))], headers)
        }
        Expression::Test(test) => {
            // Bytes past the end must not matter, so they are not the zeros that the product reads.
            let bytes = headers.layer(test.place.layer);
            let padded = bytes.iter().chain(&[0xa5; 4]).skip(test.place.offset.into());
            let read = padded.take(test.place.width.into()).fold(0, |n, &b| n << 8 | u32::from(b));
            bytes.len() >= test.end()
                && match test.relation {
                    Relation::Equal => read & test.mask == test.value,
                    Relation::Unequal => read & test.mask != test.value,
                    Relation::Above => read & test.mask > test.value,
                    Relation::AtMost => read & test.mask <= test.value,
                }
        }
    }
}

fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

fn term(rng: &mut Rng) -> String {
    let [a, b, c, d] = [(); 4].map(|()| pick(rng, &BYTES));
    let word = u16::from_be_bytes([a, b]);
    let side = pick(rng, &["src", "dst", "", "src and dst"]);
    let order = pick(rng, &["", "!=", "<", "<=", ">", ">="]);
    let equality = pick(rng, &["", "", "!="]);
    let header = pick(rng, &["ip", "tcp", "transp", "ether"]);
    match rng.u8(..11) {
        0 | 1 => format!("{side} net {equality} {a}.{b}.{c}.{d}/{}", pick(rng, &[0, 3, 8, 9, 16])),
        2 | 3 => format!("{side} {} port {order} {word}", pick(rng, &["", "tcp", "udp"])),
        4 => format!("{side} port & {} {order} {word}", rng.u16(1..)),
        5 => format!("ip {} {order} {a}", pick(rng, &["ttl", "tos", "proto", "len", "id"])),
        6 => format!("ip {} {order} {}", pick(rng, &["dscp", "hl", "vers"]), a % 16),
        7 => format!("{header}[{}:{}] {order} {a}", rng.u8(..30), rng.u8(1..=4)),
        8 => format!("{side} ether host & ff:0:0:0:0:1 {equality} {a:x}:0:0:0:0:{b:x}"),
        _ => pick(rng, &["tcp", "udp", "syn", "ack", "frag", "ect", "icmp type 0", "false"]).into(),
    }
}

fn pattern(rng: &mut Rng, depth: u8) -> String {
    if depth == 0 {
        return term(rng);
    }
    let [a, b, c] = [(); 3].map(|()| {
        let depth = rng.u8(..depth);
        pattern(rng, depth)
    });
    match rng.u8(..6) {
        0 => format!("({a} or {b})"),
        1 => format!("not ({a} and {b})"),
        2 => format!("({a} ? {b} : {c})"),
        3 => format!("({a} and not {b})"),
        _ => format!("({a} and {b} and {c})"),
    }
}

fn frame(rng: &mut Rng) -> Vec<u8> {
    let mut frame: Vec<u8> = (0..64).map(|_| pick(rng, &BYTES)).collect();
    frame[14 + 9] = pick(rng, &[1, 6, 6, 17, 17, 2]);
    if rng.u8(..4) != 0 {
        frame[14 + 6..][..2].fill(0);
    }
    frame.truncate(rng.usize(..200));
    frame
}

#[test]
fn programs_and_boxes_agree_with_the_formula() {
    let (mut rng, names) = (Rng::with_seed(1), Names::default());
    let scope = Scope { names: &names, prefix: "" };
    let mut later_winners = 0;
    for _ in 0..400 {
        let depth = rng.u8(1..5);
        let texts: Vec<String> = (0..rng.usize(1..12)).map(|_| pattern(&mut rng, depth)).collect();
        let parse = |text: &String| parser::parse(Tokens::new(text, None), &scope).expect(text);
        let parsed: Vec<Expression> = texts.iter().map(parse).collect();
        let patterns: Vec<_> = (0..).map(Position).zip(&parsed).collect();
        let none = Position(parsed.len() as u32);
        let (program, index) = (Program::new(&patterns, none), Index::new(&patterns, none));

        let frames: Vec<Vec<u8>> = (0..64).map(|_| frame(&mut rng)).collect();
        let packets = frames.iter().map(|frame| {
            let from = |offset: usize| frame.get(offset..).unwrap_or_default();
            Headers::new(frame, from(14), from(34))
        });
        let mut winners = Vec::new();
        index.search(packets.clone(), &program, &mut [Key::default(); 64], &mut winners);
        for ((headers, winner), frame) in packets.zip(winners).zip(&frames) {
            let first = patterns.iter().find(|(_, pattern)| holds(pattern, &headers));
            let expected = first.map_or(none, |&(position, _)| position);
            assert_eq!(
                (program.run(&headers), winner),
                (expected, expected),
                "{texts:#?} {frame:?}"
            );
            later_winners += usize::from(expected != Position(0) && expected != none);
        }
    }
    assert!(later_winners > 5000, "only {later_winners} packets tested the order");
}

#[test]
fn no_sequence_of_tokens_panics() {
    let (mut rng, names) = (Rng::with_seed(2), Names::default());
    let words = "src dst ip tcp ether port net host proto opt frag mask and or not ( ) ? : & == < [ \
                 [1] [65535:4] ] 0 1 4294967295 1.2.3.4 10/8 0:1:2:3:4:5 www syn é - true";
    let words: Vec<&str> = words.split(' ').collect();
    let mut accepted = 0;
    for _ in 0..5000 {
        let text = Vec::from_iter((0..rng.u8(1..5)).map(|_| pick(&mut rng, &words))).join(" ");
        let span = text::Source::new("test", text.as_str()).span(0..text.len());
        match parser::parse(Tokens::new(&text, Some(&span)), &Scope { names: &names, prefix: "" }) {
            Ok(pattern) => {
                Index::new(&[(Position(0), &pattern)], Position(1));
                accepted += 1;
            }
            Err(error) => assert!(error.to_string().contains("test:1"), "{text}: {error}"),
        }
    }
    assert!(accepted > 100);
}
