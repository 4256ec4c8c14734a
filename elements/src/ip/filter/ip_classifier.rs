use engine::Handler;
use engine::prelude::*;
use engine::value::{FromArg, Numbered, Raw, Scope};

use super::expression::Expression;
use super::matcher::{Matcher, UNMATCHED};
use super::slots::Slots;
use super::tokens::Tokens;
use super::{boxes, parser};

const MANUAL: &str = "\
Has an output for each pattern. A packet leaves by the first that matches, and is dropped if none \
does. Needs the network header to be marked.

| Term | Matches |
|---|---|
| `[SIDE] host ADDRESS` | An address |
| `[SIDE] net PREFIX`, `[SIDE] net ADDRESS mask MASK` | A network |
| `[SIDE] [tcp\\|udp] port PORT` | A port, by number or name; with no protocol, of TCP or UDP |
| `ip proto PROTOCOL`, `tcp`, `udp`, `icmp`, `tcpudp` | A protocol |
| `ip vers`, `hl`, `tos`, `dscp`, `len`, `id` or `ttl`, then a number | That field |
| `ip frag`, `ip unfrag`, `ip ect`, `ip ce` | Fragments, whole packets, ECN-capable, congested |
| `tcp opt FLAG` | `syn`, `ack`, `fin`, `rst`, `psh`, `urg`, `ece` or `cwr` set |
| `tcp win NUMBER`, `icmp type TYPE` | That field |
| `HEADER[POSITION:LENGTH] NUMBER` | 1 to 4 bytes of `ether`, `ip`, `transp` or a protocol |
| `[SIDE] ether host ADDRESS` | A link address, if that header is marked |
| `true`, `false`; alone, `-`, `any` or `all` | Everything, nothing; everything |

SIDE is `src`, `dst`, `src and dst`, or by default `src or dst`. A value may follow `& MASK`, and \
`==`, `!=`, `<`, `<=`, `>` or `>=`. With no side, `==`, `>` and `>=` need one side to pass, and the \
other three need both: `port < 1024` is the opposite of `port >= 1024`.

Terms are joined by `not`, `and`, `or` and `A ? B : C`, from the tightest, and by parentheses, at \
most 100 deep. `!`, `&&` and `||` do as well, and `and` may be left out. So may words that the value \
implies (`syn`, `dst www`, `10.0.0.0/8`). A value on its own continues the term before it, as in \
`src port 80 or 81`.

A term is false, whatever its operator, if the packet lacks the bytes that it compares. Fragments \
after the first have no transport header.";

arguments! {
    pub struct Args {
        /// One for each output, in order.
        rest patterns: Vec<Raw>,
    }
}

/// A pattern as it was written, and what it means.
#[derive(Clone)]
struct Pattern(String, Expression);

impl FromArg for Pattern {
    const TYPE: &'static str = "pattern";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        Ok(Self(text.into(), parser::parse(Tokens::new(text, None), scope)?))
    }
}

#[derive(Clone)]
pub struct IpClassifier {
    patterns: Vec<Pattern>,
    matcher: Matcher,
}

fn matcher(patterns: &[Pattern]) -> Matcher {
    Matcher::new(patterns.iter().map(|pattern| &pattern.1).zip((0..).map(Next::Output)))
}

impl Element for IpClassifier {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("IPClassifier", "Sorts IPv4 packets by patterns like tcpdump's.")
            .read_only()
            .manual(MANUAL)
            .ports("1/-", "h/h")
            .drops(&[UNMATCHED])
            .all_deliberate()
            .deferred("program", "The comparisons that the patterns stand for.", |this| {
                this.matcher.listing()
            })
            .query(
                Handler::OTHER,
                "`pattern0` and so on: each output's pattern.",
                |this, call, cx| {
                    let Numbered(output, Raw(_)) = cx.parse(call)?;
                    Ok(this.patterns[output].0.clone())
                },
            )
            .write(Handler::OTHER, "", |this, Numbered(output, pattern), _| {
                this.patterns[output] = pattern;
                this.matcher = matcher(&this.patterns);
                Ok(())
            })
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let (mut patterns, mut all_are_taken) = (Vec::new(), false);
        for (nth, Raw(text)) in args.patterns.into_iter().enumerate() {
            let span = setup.at_nth("PATTERNS", nth);
            let pattern = parser::parse(Tokens::new(&text, Some(&span)), &setup.scope())?;
            let boxes = boxes::of(&pattern, &mut Slots::default());
            if all_are_taken || boxes.as_ref().is_some_and(Vec::is_empty) {
                let why = match all_are_taken {
                    true => "an earlier pattern takes them all",
                    false => "the pattern can never hold",
                };
                setup.warn(span.error(format!("output {nth} matches no packets")).note(why));
            }
            all_are_taken |= pattern == Expression::Constant(true);
            setup.add_handler(&format!("pattern{nth}"), true);
            patterns.push(Pattern(text, pattern));
        }
        setup.expect_outputs(patterns.len())?;
        Ok(Self { matcher: matcher(&patterns), patterns })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        self.matcher.route(batch, cx);
    }

    fn explain(&mut self, packet: &mut Packet, cx: &mut Context) {
        let output = self.matcher.winner(packet);
        if let Some(text) = self.patterns.get(output).map(|pattern| pattern.0.clone()) {
            cx.remark(packet, move || format!("pattern {output}: {text}").into());
        }
    }
}
