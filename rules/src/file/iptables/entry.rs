//! One rule of a chain: its options, and its target.

use std::sync::Arc;

use text::{Diagnostic, Source, Span};

use super::interfaces::{Direction, InterfaceTest};
use super::matches::{self, Protocol, Test};
use super::script::Word;
use super::{Result, Table};
use crate::file::value::Family;
use crate::{Action, Match};

/// The match modules whose options [`matches`] knows.
const MODULES: &str = "tcp udp sctp icmp icmp6 icmpv6 multiport iprange mac pkttype dscp tos ttl hl \
    state conntrack comment";
const REJECTIONS: &str = "tcp-reset tcp-rst icmp-net-unreachable net-unreach icmp-host-unreachable \
    host-unreach icmp-port-unreachable port-unreach icmp-proto-unreachable proto-unreach \
    icmp-net-prohibited net-prohib icmp-host-prohibited host-prohib icmp-admin-prohibited \
    admin-prohib icmp6-no-route no-route icmp6-adm-prohibited adm-prohibited icmp6-addr-unreachable \
    addr-unreach icmp6-port-unreachable icmp6-policy-fail policy-fail icmp6-reject-route reject-route";

fn is_among(word: &str, words: &str) -> bool {
    words.split(' ').any(|known| known == word)
}

/// What a target does that gives no verdict of ours.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Effect {
    Logs,
    /// It changes nothing that a match of ours can see.
    Marks,
    /// It may change how packets are tracked.
    Tracks,
    Rewrites,
    Unknown,
}

#[derive(Debug)]
pub enum Target {
    /// The rule only counts.
    None,
    Verdict(Action),
    Return,
    Jump(usize),
    Goto(usize),
    Extension(String),
    /// Linux would not take the rule, so nothing about it is known.
    Malformed(Diagnostic),
}

#[derive(Debug)]
pub struct Entry {
    pub line: u32,
    /// A packet matches if it lies in some box of each.
    pub tests: Vec<Vec<Match>>,
    pub interfaces: Vec<InterfaceTest>,
    /// Whether it tests the transport header, and so matches no later fragment.
    pub needs_transport: bool,
    /// A further test that cannot be honoured.
    pub unsupported: Option<Diagnostic>,
    pub target: Target,
    pub comment: Option<Arc<str>>,
}

/// An option, with its `!` and its arguments.
struct Term<'a> {
    name: &'a str,
    is_negated: bool,
    values: Vec<&'a str>,
    /// As it stands in the file.
    written: &'a str,
}

fn terms<'a>(source: &Source, words: &'a [Word]) -> Result<Vec<Term<'a>>> {
    let is_option = |word: &Word| word.written.starts_with('-');
    let (mut terms, mut is_negated) = (Vec::<Term>::new(), false);
    for (at, word) in words.iter().enumerate() {
        let error = |message: &str| source.span_of(word.written).error(message);
        let takes_text = |term: &Term| {
            term.values.is_empty() && (term.name == "--comment" || term.name.ends_with("-prefix"))
        };
        match terms.last_mut() {
            Some(last) if takes_text(last) => last.values.push(&word.text),
            _ if word.written == "!" && !is_negated && words.get(at + 1).is_some_and(is_option) => {
                is_negated = true;
            }
            // Before 2009 it stood behind the option.
            Some(last) if word.written == "!" && last.values.is_empty() && !last.is_negated => {
                last.is_negated = true;
            }
            _ if word.written == "!" => {
                return Err(error("this `!` negates nothing").help("put it before an option"));
            }
            _ if is_option(word) => {
                let (name, values) = match word.text.split_once('=') {
                    Some((name, value)) => (name, vec![value]),
                    None => (&*word.text, Vec::new()),
                };
                let is_negated = std::mem::take(&mut is_negated);
                terms.push(Term { name, is_negated, values, written: word.written });
            }
            Some(last) => last.values.push(&word.text),
            None => return Err(error("expected an option").help("options begin with `-`")),
        }
    }
    Ok(terms)
}

impl Entry {
    fn blank(line: u32, target: Target) -> Entry {
        let (tests, interfaces) = (Vec::new(), Vec::new());
        Entry {
            line,
            tests,
            interfaces,
            needs_transport: false,
            unsupported: None,
            target,
            comment: None,
        }
    }

    /// Reads what follows the chain's name.
    pub(super) fn read(
        source: &Source,
        family: Family,
        table: &Table,
        line: u32,
        words: &[Word],
    ) -> Entry {
        let read = || {
            let terms = terms(source, words)?;
            let mut reader = Reader {
                entry: Entry::blank(line, Target::None),
                protocol: Protocol { family, number: None },
                has_foreign_options: false,
                table,
            };
            // Other options depend on the protocol, wherever it stands.
            let is_protocol = |term: &&Term| matches!(term.name, "-p" | "--protocol" | "--proto");
            let others = terms.iter().filter(|term| !is_protocol(term));
            for term in terms.iter().filter(is_protocol).chain(others) {
                let locate = |error: Diagnostic| error.at(source.span_of(term.written));
                let unsupported = reader.add(term).map_err(locate)?;
                reader.entry.unsupported = reader.entry.unsupported.or(unsupported.map(locate));
            }
            Ok(reader.entry)
        };
        read().unwrap_or_else(|error| Entry::blank(line, Target::Malformed(error)))
    }

    pub fn span(&self, source: &Source) -> Span {
        source.line_span(self.line as usize)
    }

    pub fn effect(&self) -> Option<Effect> {
        let Target::Extension(name) = &self.target else { return None };
        let effects = [
            (Effect::Logs, "LOG NFLOG ULOG AUDIT TRACE"),
            (Effect::Marks, "MARK CONNMARK HMARK SECMARK CONNSECMARK CLASSIFY"),
            (Effect::Tracks, "CT NOTRACK"),
            (Effect::Marks, "CHECKSUM TCPMSS TCPOPTSTRIP ECN SET IDLETIMER RATEEST"),
            (Effect::Rewrites, "SNAT DNAT MASQUERADE REDIRECT NETMAP SNPT DNPT DSCP TOS TTL HL"),
        ];
        Some(effects.iter().find(|it| is_among(name, it.1)).map_or(Effect::Unknown, |it| it.0))
    }
}

struct Reader<'a> {
    entry: Entry,
    protocol: Protocol,
    /// Whether a module or a target has been named whose options we do not know.
    has_foreign_options: bool,
    table: &'a Table,
}

impl Reader<'_> {
    /// Takes one option. Gives the reason if Linux would take it, but it cannot be honoured.
    fn add(&mut self, term: &Term) -> Result<Option<Diagnostic>> {
        let &Term { name, is_negated, .. } = term;
        let interface = |direction, pattern: &str| InterfaceTest {
            direction,
            pattern: pattern.into(),
            is_negated,
        };
        match (name, &term.values[..], is_negated) {
            ("-i" | "--in-interface", [pattern], _) => {
                self.entry.interfaces.push(interface(Direction::In, pattern));
            }
            ("-o" | "--out-interface", [pattern], _) => {
                self.entry.interfaces.push(interface(Direction::Out, pattern));
            }
            ("-j" | "--jump", [target], false) => self.set_target(target, Target::Jump)?,
            ("-g" | "--goto", [target], false) => {
                self.set_target(target, Target::Goto)?;
                if !matches!(self.entry.target, Target::Goto(_)) {
                    return Err(Diagnostic::new(format!("`{target}` is no chain to go to"))
                        .help("declare the chain first, or use `-j`"));
                }
            }
            ("-m" | "--match", [module], false) => return self.load(module),
            ("--comment", [text], false) => {
                self.entry.comment.get_or_insert_with(|| (*text).into());
            }
            ("--reject-with", [answer], false) if is_among(answer, REJECTIONS) => {}
            ("-c" | "--set-counters", [_, _], false) => {}
            ("-4" | "-6" | "--ipv4" | "--ipv6", [], false) => {}
            ("-t" | "--table", [table], false) if *table == self.table.name => {}
            _ => match matches::read(name, &term.values, is_negated, &mut self.protocol)? {
                Some(Test::Network(boxes)) => self.entry.tests.push(boxes),
                Some(Test::Transport(boxes)) => {
                    self.entry.tests.push(boxes);
                    self.entry.needs_transport = true;
                }
                Some(Test::Unsupported(reason)) => return Ok(Some(reason)),
                None if self.has_foreign_options && name.starts_with("--") => {}
                None => {
                    let negation = if is_negated { "! " } else { "" };
                    let words = [&[name], &term.values[..]].concat().join(" ");
                    return Err(Diagnostic::new(format!("`{negation}{words}` is not understood"))
                        .help("write the rule as `iptables-save` prints it"));
                }
            },
        }
        Ok(None)
    }

    fn load(&mut self, module: &str) -> Result<Option<Diagnostic>> {
        if is_among(module, MODULES) {
            self.entry.needs_transport |= self.protocol.check_module(module)?;
            return Ok(None);
        }
        self.has_foreign_options = true;
        let error = Diagnostic::new(format!("the match `{module}` is not supported"));
        let help = format!("the matches are {}", MODULES.replace(' ', ", "));
        Ok(Some(error.suggest(module, MODULES.split(' ')).help(help)))
    }

    fn set_target(&mut self, name: &str, call: fn(usize) -> Target) -> Result<()> {
        if !matches!(self.entry.target, Target::None) {
            return Err(Diagnostic::new("the rule has a second target").help("keep one"));
        }
        self.entry.target = match (name, self.table.by_name.get(name)) {
            ("ACCEPT", _) => Target::Verdict(Action::Next),
            ("DROP", _) => Target::Verdict(Action::Drop),
            ("RETURN", _) => Target::Return,
            (_, Some(&chain)) if self.table.chains[chain].policy.is_some() => {
                return Err(Diagnostic::new(format!("no rule can jump to `{name}`"))
                    .help("move the shared rules to a chain of their own"));
            }
            (_, Some(&chain)) => call(chain),
            ("REJECT", None) => Target::Verdict(Action::Reject),
            (_, None) => {
                self.has_foreign_options = true;
                Target::Extension(name.into())
            }
        };
        Ok(())
    }
}
