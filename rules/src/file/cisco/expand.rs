//! Turns the entries of a list into rules.

use rustc_hash::{FxHashMap, FxHashSet};
use text::{Diagnostic, Source};

use super::dialect::{Dialect, Evidence};
use super::draft::Draft;
use super::entry::{self, Entry, Written};
use super::groups::Groups;
use super::terms::{TRANSPORT, both, protocol_of, test};
use crate::file::List;
use crate::file::value::Family;
use crate::space::frag;
use crate::space::protocol::ICMPV6;
use crate::{Action, Field, FieldMatch, Match, Priority, Rule};

/// The most combinations of groups, ports and flags that a file's entries may come to.
const MAX_COMBINATIONS: usize = 2_000_000;
/// The most warnings about a file's entries.
const MAX_WARNINGS: usize = 20;

/// The IPv6 headers that a packet's key steps over, to find its protocol.
const EXTENSION_HEADERS: [u8; 10] = [0, 43, 44, 51, 60, 135, 139, 140, 253, 254];

pub struct Expander<'a> {
    source: &'a Source,
    groups: Groups<'a>,
    evidence: Evidence,
    /// Of the lists so far.
    combinations: usize,
    has_warned_of_any: bool,
    pub warnings: Vec<Diagnostic>,
}

/// A rule, and the position of its entry.
struct Placed {
    rule: Rule,
    position: usize,
    /// Whether it takes a rank of its own. Those that no one wrote do not.
    is_written: bool,
}

impl<'a> Expander<'a> {
    pub fn new(source: &'a Source, groups: Groups<'a>, evidence: Evidence) -> Expander<'a> {
        let warnings = Vec::new();
        Expander { source, groups, evidence, combinations: 0, has_warned_of_any: false, warnings }
    }

    /// Fills a list from the drafts that have its name: one for each version of IP.
    pub fn fill(&mut self, list: &mut List, drafts: &[&Draft]) -> Result<(), Diagnostic> {
        let (mut placed, mut position) = (Vec::new(), 0);
        for draft in drafts {
            draft.refusal.clone().map_or(Ok(()), Err)?;
            self.refuse_switching_off(draft)?;
            let (start, mut fragments) = (placed.len(), FxHashSet::default());
            for entries in self.entries(draft)? {
                position += 1;
                for entry in &entries {
                    self.expand(entry, draft, position, &mut fragments, &mut placed)
                        .map_err(|error| error.at(self.source.line_span(entry.line as usize)))?;
                }
            }
            if placed.len() == start {
                let warning = Diagnostic::warning(format!("`{}` has no entries", draft.name))
                    .note("here it permits nothing; IOS would permit everything");
                self.warn(warning.at(self.source.span_of(draft.line.text)));
            } else if let Some(rule) = implicit_permit(draft)
                && !placed[start..].iter().any(|it| it.rule.pattern.contains(&rule.pattern))
            {
                placed.push(Placed { rule, position: 0, is_written: false });
            }
        }
        // The earlier rule gets the higher priority, so that the order survives in any format.
        let mut rank = placed.iter().filter(|it| it.is_written).count() as u32 + 1;
        for Placed { mut rule, position, is_written } in placed {
            rank -= u32::from(is_written);
            rule.priority = Priority(if position == 0 { rank - 1 } else { rank });
            list.push(rule, position);
        }
        Ok(())
    }

    fn warn(&mut self, warning: Diagnostic) {
        if self.warnings.len() < MAX_WARNINGS {
            self.warnings.push(warning);
        }
    }

    /// Typed at a firewall, an entry that repeats an earlier one and adds `inactive` switches it off.
    fn refuse_switching_off(&self, draft: &Draft) -> Result<(), Diagnostic> {
        fn conditions<'a>(written: &Written<'a>) -> Vec<&'a str> {
            let words = written.words().into_iter();
            words.take_while(|word| !matches!(*word, "log" | "inactive")).collect()
        }
        let all = || draft.items.values().filter(|item| !item.is_remark).map(|item| &item.written);
        let is_off =
            |it: &&Written| it.line.text.ends_with("inactive") && entry::is_inactive(&it.words());
        let off = FxHashMap::from_iter(all().filter(is_off).map(|it| (conditions(it), it.line)));
        for written in all().filter(|it| !off.is_empty() && !is_off(it)) {
            let number = written.line.number;
            if let Some(line) = off.get(&conditions(written)).filter(|it| it.number > number) {
                let message =
                    format!("this could switch off the entry on line {number}, or repeat it");
                return Err(self
                    .source
                    .span_of(line.text)
                    .error(message)
                    .help("keep one of the two"));
            }
        }
        Ok(())
    }

    /// The entries at each position. They are counted before any rule is made.
    fn entries(&mut self, draft: &Draft) -> Result<Vec<Vec<Entry>>, Diagnostic> {
        let (mut all, mut combinations) = (Vec::new(), self.combinations);
        for item in draft.items.values().filter(|item| !item.is_remark) {
            let own = std::slice::from_ref(&item.written);
            let mut entries = Vec::new();
            for written in if item.expansion.is_empty() { own } else { &item.expansion } {
                let at = || self.source.span_of(written.line.text);
                let entry = entry::read(self.source, written, &mut self.groups, &self.evidence);
                let entry = entry.map_err(|error| match error.span().map(|span| span.line()) {
                    Some(line) if line != written.line.number as usize => {
                        error.note(format!("the entry on line {} uses it", written.line.number))
                    }
                    _ => error.at(at()),
                })?;
                let Some(entry) = entry else { continue };
                combinations = combinations.saturating_add(entry.size());
                if combinations > MAX_COMBINATIONS {
                    let message = format!(
                        "the access lists come to more than the limit of {MAX_COMBINATIONS} rules"
                    );
                    return Err(at()
                        .error(message)
                        .help("use ranges and prefixes in place of lists"));
                }
                entries.push(entry);
            }
            all.extend((!entries.is_empty()).then_some(entries));
        }
        self.combinations = combinations;
        Ok(all)
    }

    fn expand(
        &mut self,
        entry: &Entry,
        draft: &Draft,
        position: usize,
        fragments: &mut FxHashSet<Match>,
        placed: &mut Vec<Placed>,
    ) -> Result<(), Diagnostic> {
        // With an empty condition the size is 0, however large the product of the others.
        let start = Vec::from_iter((entry.size() > 0).then(Match::any));
        let boxes = entry.conditions.iter().fold(start, |boxes, next| both(&boxes, next));
        if boxes.is_empty() {
            return Err(Diagnostic::new("no packet can match this entry")
                .help("remove it, or the condition that cannot hold"));
        }
        let is_v6 = |pattern: &&Match| pattern.get(Field::DlType) == Family::V6.side().1;
        let mut protocols = boxes.iter().filter(is_v6).filter_map(protocol_of);
        if let Some(header) = protocols.find(|protocol| EXTENSION_HEADERS.contains(protocol)) {
            let message = format!("protocol {header} is an extension header in IPv6");
            return Err(Diagnostic::new(message)
                .note("rules test the protocol behind all extension headers")
                .help("remove the entry, or on a firewall confine it to `any4`"));
        }
        let is_permit = entry.action == Action::Next;
        if let Some(doubt) = &entry.doubt {
            self.warn(doubt.clone());
        }
        if is_permit
            && entry.spans_families
            && !self.evidence.settles_any()
            && !self.has_warned_of_any
        {
            self.has_warned_of_any = true;
            let warning = Diagnostic::warning("`any` includes IPv6, as it does from ASA 9.0 on")
                .help("give `--dialect asa` to confirm that, or `--dialect pix` for IPv4 alone");
            self.warn(warning.at(self.source.line_span(entry.line as usize)));
        }
        let later = boxes.iter().filter(|_| is_permit && draft.passes_fragments);
        let later = later.filter_map(later_fragments).filter(|it| fragments.insert(it.clone()));
        let later = Vec::from_iter(later.map(|pattern| (pattern, false)));
        for (pattern, is_written) in boxes.into_iter().map(|it| (it, true)).chain(later) {
            let rule = Rule::new(pattern, Priority(0), entry.action.clone());
            placed.push(Placed { rule: Rule { line: entry.line, ..rule }, position, is_written });
        }
        Ok(())
    }
}

/// The later fragments of the datagrams in a box that tests their transport header.
fn later_fragments(pattern: &Match) -> Option<Match> {
    let later = frag::LATER.into();
    let later = FieldMatch::masked(Field::Frag, later, later);
    let is_network = |&(field, _): &(Field, _)| !TRANSPORT.contains(&field);
    (!pattern.get(Field::Frag).intersects(&later))
        .then(|| pattern.iter().filter(is_network).chain([(Field::Frag, later)]).collect())
}

/// The neighbour discovery that an IPv6 list permits after its last entry.
fn implicit_permit(draft: &Draft) -> Option<Rule> {
    let dialect = draft.grammar.dialect.unwrap_or(Dialect::Ios);
    let is_v6 = draft.grammar.family == Some(Family::V6);
    let (first, last) = dialect.implicit_permits().filter(|_| is_v6)?;
    let pattern = test(Field::IcmpType, FieldMatch::range(first.into(), last.into()))
        .with(Field::DlType, Family::V6.side().1)
        .with(Field::NwProto, FieldMatch::exact(ICMPV6.into()));
    Some(Rule { line: draft.line.number, ..Rule::new(pattern, Priority(0), Action::Next) })
}
