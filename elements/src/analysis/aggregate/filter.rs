use std::ops::RangeInclusive;

use engine::lang::words::{shift_word, words};
use engine::prelude::*;
use engine::value::{FromArg, Scope};

use super::aggregate;

const DENIED: Reason = Reason("denied");

#[derive(Clone)]
pub struct Rule {
    next: Next,
    ranges: Vec<RangeInclusive<u32>>,
}

impl FromArg for Rule {
    const TYPE: &'static str = "action and aggregates";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        let (action, aggregates) = shift_word(text);
        let next = match action {
            "allow" => Next::Output(0),
            "deny" | "drop" => Next::Drop(DENIED),
            output => Next::Output(scope.parse::<u16>(output)?.into()),
        };
        let range = |word: &str| {
            if matches!(word, "-" | "all") {
                return Ok(0..=u32::MAX);
            }
            let (low, high) = word.split_once('-').unwrap_or((word, word));
            let range = Some(scope.parse(low)?..=scope.parse(high)?);
            range
                .filter(|it| !it.is_empty())
                .ok_or_else(|| format!("`{word}` runs backwards").into())
        };
        Ok(Self { next, ranges: words(aggregates).map(range).collect::<Result<_>>()? })
    }
}

arguments! {
    pub struct Args {
        /// `allow`, `deny`, `drop` or an output, and then numbers, ranges such as `0-98`, or `all`.
        rest rule: Vec<Rule>,
    }
}

#[derive(Clone)]
pub struct AggregateFilter(Vec<Rule>);

impl Element for AggregateFilter {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("AggregateFilter", "Chooses packets by their aggregate annotations.")
            .read_only()
            .manual("The first rule that lists a packet's aggregate decides. Without one, the packet is dropped.")
            .ports("1/1-", "h/h")
            .drops(&[DENIED])
            .all_deliberate()
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        for (nth, rule) in args.rule.iter().enumerate() {
            if let Next::Output(output) = rule.next
                && output >= setup.outputs()
            {
                let error =
                    setup.at_nth("RULE", nth).error(format!("output {output} is not connected"));
                return Err(error.help("connect it, or write `deny`"));
            }
        }
        Ok(Self(args.rule))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.route(batch, |packet, _| {
            let lists = |rule: &&Rule| rule.ranges.iter().any(|it| it.contains(&aggregate(packet)));
            self.0.iter().find(lists).map_or(Next::Drop(DENIED), |rule| rule.next)
        });
    }
}
