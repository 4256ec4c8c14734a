//! The meters that a flow file defines, in the syntax of `ovs-ofctl add-meter` and `dump-meters`.

use rustc_hash::FxHashMap;
use text::{Diagnostic, Source};

use super::{name_and_value, terms};
use crate::action::{Meter, RateUnit};
use crate::file::{content_lines, value};

type Result<T> = std::result::Result<T, Diagnostic>;

/// OpenFlow keeps the higher IDs for itself.
const MAX_ID: u32 = 0xffff_0000;
const WORDS: [&str; 9] =
    ["meter", "pktps", "kbps", "burst", "stats", "bands", "type", "rate", "burst_size"];

/// The meters of a file, by ID.
#[derive(Default)]
pub struct Meters(FxHashMap<u32, Meter>);

fn begins(line: &str, word: &str) -> bool {
    line.split_at_checked(word.len()).is_some_and(|(start, rest)| {
        start.eq_ignore_ascii_case(word) && rest.starts_with(['=', ':'])
    })
}

/// Whether the line defines a meter, or is a band of one, which a dump puts on a line of its own.
pub fn is_definition(line: &str) -> bool {
    begins(line, "meter") || begins(line, "type")
}

fn syntax(id: impl std::fmt::Display) -> String {
    format!(
        "a meter is a line such as `meter={id},pktps,bands=type=drop,rate=1000`, or with `kbps`"
    )
}

fn positive(text: &str, what: &str, max: u32) -> Result<u32> {
    match value::number(text, what, max.into())? {
        0 => Err(Diagnostic::new(format!("{what} cannot be 0"))
            .help(format!("give a number from 1 to {max}"))),
        number => Ok(number as u32),
    }
}

impl Meters {
    pub fn read(source: &Source) -> Result<Self> {
        let mut meters = Self::default();
        // Most files have none, and this spares them a second search for comments.
        if !source.lines().any(|(_, line)| is_definition(line.trim_start())) {
            return Ok(meters);
        }
        let mut lines = content_lines(source).map(|(_, line)| line).peekable();
        while let Some(line) = lines.by_ref().find(|line| is_definition(line)) {
            let bands = std::iter::from_fn(|| lines.next_if(|line| begins(line, "type")));
            let mut draft = Draft::default();
            for term in std::iter::once(line).chain(bands).flat_map(terms) {
                draft.add(term).map_err(|error| error.at(source.span_of(term)))?;
            }
            let meter = draft.finish().map_err(|error| error.at(source.span_of(line)))?;
            if meters.0.insert(meter.id, meter).is_some_and(|earlier| earlier != meter) {
                let message = format!("meter {} is defined twice, differently", meter.id);
                return Err(source
                    .span_of(line)
                    .error(message)
                    .help("give this one another number"));
            }
        }
        Ok(meters)
    }

    /// The meter that `meter:ID` names.
    pub fn find(&self, id: &str) -> Result<Meter> {
        let id = positive(id, "a meter's number", MAX_ID)?;
        self.0.get(&id).copied().ok_or_else(|| {
            Diagnostic::new(format!("meter {id} is not defined in this file")).help(syntax(id))
        })
    }
}

#[derive(Default)]
struct Draft {
    id: Option<u32>,
    unit: Option<RateUnit>,
    band: Option<()>,
    rate: Option<u32>,
    burst: Option<u32>,
}

impl Draft {
    fn add(&mut self, term: &str) -> Result<()> {
        fn once<T>(slot: &mut Option<T>, value: T, what: &str) -> Result<()> {
            let error =
                || Diagnostic::new(format!("a meter has one {what}")).help("remove this one");
            slot.replace(value).map_or(Ok(()), |_| Err(error()))
        }
        let (mut word, mut text) = name_and_value(term);
        if matches!(word.as_str(), "band" | "bands") {
            (word, text) = name_and_value(text);
        }
        match (word.as_str(), text) {
            ("" | "burst" | "stats", "") => Ok(()),
            ("meter", _) => {
                once(&mut self.id, positive(text, "a meter's number", MAX_ID)?, "number")
            }
            ("pktps", "") => once(&mut self.unit, RateUnit::Packets, "unit"),
            ("kbps", "") => once(&mut self.unit, RateUnit::Kilobits, "unit"),
            ("type", _) if text.eq_ignore_ascii_case("drop") => once(&mut self.band, (), "band"),
            ("type", _) => {
                Err(Diagnostic::new(format!("a band of type `{text}` is not supported"))
                    .help("use `type=drop`"))
            }
            ("rate", _) => once(&mut self.rate, positive(text, "a rate", u32::MAX)?, "rate"),
            ("burst_size", _) => {
                once(&mut self.burst, value::number(text, &word, u32::MAX.into())? as u32, "burst")
            }
            ("action" | "actions", _) => Err(Diagnostic::new("a flow cannot begin with this word")
                .help("to police its packets, write `actions=meter:N,next`")),
            _ => Err(Diagnostic::new(format!("`{term}` is no part of a meter"))
                .suggest(&word, WORDS)
                .help(syntax(self.id.unwrap_or(1)))),
        }
    }

    fn finish(self) -> Result<Meter> {
        let lacks = |what| {
            Diagnostic::new(format!("the meter has no {what}")).help(syntax(self.id.unwrap_or(1)))
        };
        let id = self.id.ok_or_else(|| lacks("number"))?;
        let unit = self.unit.ok_or_else(|| lacks("unit"))?;
        let rate = self.rate.ok_or_else(|| lacks("rate"))?;
        Ok(Meter { id, unit, rate, burst: self.burst.filter(|&burst| burst > 0).unwrap_or(rate) })
    }
}
