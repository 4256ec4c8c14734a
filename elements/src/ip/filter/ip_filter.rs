use std::path::PathBuf;
use std::sync::Arc;

use engine::lang::words::{shift_word, uncomment};
use engine::prelude::*;
use engine::value::Raw;
use text::{Source, Span};

use super::expression::Expression;
use super::matcher::{Matcher, UNMATCHED};
use super::parser;
use super::tokens::Tokens;

const DENIED: Reason = Reason("denied");

const MANUAL: &str = "\
A rule is an action and then a pattern, as described under `IPClassifier`. The action is an output's \
number, `allow` for output 0, or `deny` or `drop`. The first rule that matches decides, and a packet \
that matches none is dropped. `file PATH` stands for the rules in that file, one a line, where `#` \
and `//` open comments; a reload reads it again.

Long lists are compiled for the rule classifier, so a packet's cost hardly grows with their length. \
A pattern is tried on its own for every packet only if it expands to about a thousand alternatives \
more than it spells out, or if the list looks at more than ten fields beyond addresses, ports and \
protocol.";

arguments! {
    pub struct Args {
        /// `ACTION PATTERN`, in order.
        rest rules: Vec<Raw>,
    }
}

#[derive(Clone)]
pub struct IpFilter {
    matcher: Matcher,
    /// For traces.
    origins: Arc<[Origin]>,
}

/// A rule's text, with its variables replaced, and where it stands.
struct Origin(Box<str>, Span);

type Rule = ((Expression, Next), Origin);

fn rule(text: &str, span: &Span, setup: &Setup) -> Result<Rule> {
    let mut tokens = Tokens::new(text, Some(span));
    let word = tokens.peek();
    let action = match word {
        "allow" => Next::Output(0),
        "deny" | "drop" => Next::Drop(DENIED),
        _ => Next::Output(setup.scope().parse(word).map_err(|_| {
            let error = tokens.expected("an action").suggest(word, ["allow", "deny", "drop"]);
            error.help("open the rule with `allow`, `deny` or an output's number")
        })?),
    };
    if let Next::Output(output) = action
        && output >= setup.outputs()
    {
        let error = tokens.locate(word, format!("output {output} is not connected"));
        return Err(error.help("connect it, or write `deny`"));
    }
    tokens.take();
    Ok(((parser::parse(tokens, &setup.scope())?, action), Origin(text.into(), span.clone())))
}

const MAX_FILE_MEBIBYTES: usize = 64;

fn read_file(path: &str, setup: &mut Setup, rules: &mut Vec<Rule>) -> Result<()> {
    let source = Source::read(setup.scope().parse::<PathBuf>(path)?)?;
    source.check_size("a filter file", MAX_FILE_MEBIBYTES).and_then(|()| source.check_lines())?;
    setup.depends_on(source.text());
    for (_, line) in source.lines() {
        let line = line.split('#').next().unwrap_or(line).trim();
        let text = uncomment(line);
        let text = text.trim_end_matches(',');
        if !text.is_empty() {
            let written = line.get(..text.len()).filter(|start| *start == text).unwrap_or(line);
            rules.push(rule(text, &source.span_of(written), setup)?);
        }
    }
    Ok(())
}

impl IpFilter {
    /// Tells a trace the rule. `explain` would not see a packet that is dropped.
    #[cold]
    fn remark(&self, packet: &mut Packet, cx: &mut Context) {
        let (winner, origins) = (self.matcher.winner(packet), self.origins.clone());
        cx.remark(packet, move || match origins.get(winner) {
            Some(Origin(text, at)) => {
                format!("{}:{}: {text}", at.source().name(), at.line()).into()
            }
            None => "no rule matches".into(),
        });
    }
}

impl Element for IpFilter {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new(
            "IPFilter",
            "Passes, steers or drops IPv4 packets by a list of rules.",
        )
        .read_only()
        .manual(MANUAL)
        .ports("1/-", "h/h")
        .hints(&["CACHING"])
        .drops(&[DENIED, UNMATCHED])
        .all_deliberate()
        .deferred("program", "The comparisons that the rules stand for.", |this| {
            this.matcher.listing()
        })
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let mut rules = Vec::new();
        for (nth, Raw(text)) in args.rules.iter().enumerate() {
            let span = setup.at_nth("RULES", nth);
            match shift_word(text) {
                ("file", path) => {
                    read_file(path, setup, &mut rules).map_err(|error| error.at(span))?
                }
                _ => rules.push(rule(text, &span, setup)?),
            }
        }
        let matcher = Matcher::new(rules.iter().map(|((pattern, action), _)| (pattern, *action)));
        Ok(Self { matcher, origins: rules.into_iter().map(|(_, origin)| origin).collect() })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        // A traced packet comes alone.
        if let [packet] = &mut batch[..]
            && cx.is_tracing()
        {
            self.remark(packet, cx);
        }
        self.matcher.route(batch, cx);
    }
}
