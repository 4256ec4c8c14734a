//! What a sentence may say after `with`: "log", "limit 10 Mbit/s", "mark ef" and "mirror to ids".

use std::sync::Arc;

use rules::Target;
use rules::action::{MAX_LABEL, Meter, Operation, Program, RateUnit, SetField};
use rules::file::names::DSCP;
use rustc_hash::FxHashSet;
use text::Diagnostic;
use wire::openflow::OxmField;

use crate::Digest;

type Result<T> = std::result::Result<T, Diagnostic>;

const FORMS: &str = "after `with` come `log`, `limit 10 Mbit/s`, `mark ef` and `mirror to HOST`, with commas or `and` between them";

/// Sentences' meters are numbered in pairs from here, where those of rule files are unlikely to be.
const FIRST_METER: u32 = 0xfe00_0000;
const METERS: u32 = 1 << 24;
/// A bucket must hold the longest frames, in kilobits.
const LEAST_BURST: u32 = 160;
/// It holds a quarter of a second, which outlasts TCP's least timeout.
const BURSTS_A_SECOND: u32 = 4;

/// The spellings of units, each with what a meter counts and how many of that.
const UNITS: [([&str; 3], RateUnit, f64); 4] = [
    (["kbit/s", "kbps", "kbit"], RateUnit::Kilobits, 1.0),
    (["mbit/s", "mbps", "mbit"], RateUnit::Kilobits, 1e3),
    (["gbit/s", "gbps", "gbit"], RateUnit::Kilobits, 1e6),
    (["packets/s", "pps", "pktps"], RateUnit::Packets, 1.0),
];

/// A record of this text, or of as much as fits.
pub(super) fn log(text: &str) -> Operation {
    let end = (0..=MAX_LABEL.min(text.len())).rfind(|&end| text.is_char_boundary(end));
    Operation::Log(Arc::from(&text[..end.unwrap_or(0)]))
}

fn rate(text: &str) -> Result<(RateUnit, u32)> {
    let wrong = |why: &str| {
        Diagnostic::new(format!("`{text}` {why}"))
            .help("write a rate in kbit/s, Mbit/s, Gbit/s or packets/s, as in `limit 10 Mbit/s`")
    };
    let (number, unit) =
        text.split_at(text.find(|c: char| c.is_alphabetic()).unwrap_or(text.len()));
    // A capital B stands for bytes.
    let unit =
        UNITS.iter().find(|it| !unit.contains("Bp") && it.0.contains(&&*unit.to_ascii_lowercase()));
    let (Ok(number), Some(&(_, unit, scale))) = (number.trim().parse::<f64>(), unit) else {
        return Err(wrong("is not a rate"));
    };
    match (number * scale).round() {
        rate @ 1.0..=4e9 => Ok((unit, rate as u32)),
        _ => {
            Err(wrong("is not from 1 kbit/s to 4000 Gbit/s, or from 1 to 4,000,000,000 packets/s"))
        }
    }
}

fn code_point(text: &str) -> Result<u8> {
    DSCP.get(text).or_else(|| text.parse().ok().filter(|&number| number < 64)).ok_or_else(|| {
        Diagnostic::new(format!("`{text}` is not a DSCP"))
            .suggest(text, DSCP.names())
            .help("write a name such as `ef` or `af41`, or a number from 0 to 63")
    })
}

/// The meters that a network's sentences have so far.
#[derive(Default)]
pub(super) struct Treatments(FxHashSet<u32>);

impl Treatments {
    /// The number depends on the words alone, so a bucket outlasts changes to other sentences.
    fn meter(&mut self, sentence: &str, (unit, rate): (RateUnit, u32)) -> Meter {
        let hash =
            Digest::of(sentence.as_bytes()).0.first_chunk().map_or(0, |&it| u32::from_be_bytes(it));
        let mut id = (hash % METERS) & !1;
        while !self.0.insert(id) {
            id = (id + 2) % METERS;
        }
        let least = if unit == RateUnit::Kilobits { LEAST_BURST } else { 1 };
        Meter { id: FIRST_METER + id, unit, rate, burst: (rate / BURSTS_A_SECOND).max(least) }
    }

    /// The program of a sentence that has these items after `with`. `host` checks a host's name.
    pub fn program(
        &mut self,
        sentence: &str,
        (items, allows): (&[Vec<&str>], bool),
        host: impl Fn(&str) -> Result<()>,
    ) -> Result<Program> {
        let mut operation = |(position, item): (usize, &Vec<&str>)| {
            let verb = item[0];
            if items[..position]
                .iter()
                .any(|earlier| earlier[0] == verb && (verb != "mirror" || earlier == item))
            {
                return Err(Diagnostic::new(format!("`{verb}` is given twice")).help("remove one"));
            }
            match item[..] {
                ["limit" | "mark", ..] if !allows => {
                    Err(Diagnostic::new(format!("a packet that is denied needs no `{verb}`"))
                        .help("after `may not`, only `log` and `mirror` have an effect"))
                }
                ["log"] => Ok(log(sentence)),
                ["limit", _, ..] => {
                    Ok(Operation::Meter(self.meter(sentence, rate(&item[1..].join(" "))?)))
                }
                ["mark", value] => {
                    Ok(Operation::Set(SetField::new(OxmField::IpDscp, code_point(value)?.into())))
                }
                ["mirror", "to", name] | ["mirror", name] => {
                    host(name).map(|()| Operation::Mirror(Target::Name(name.into())))
                }
                _ => Err(Diagnostic::new(format!(
                    "`{}` is not an action of a sentence",
                    item.join(" ")
                ))
                .suggest(
                    verb,
                    ["log", "limit", "mark", "mirror"].into_iter().filter(|&it| it != verb),
                )
                .help(FORMS)),
            }
        };
        items.iter().enumerate().map(&mut operation).collect()
    }
}
