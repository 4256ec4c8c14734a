//! Makes one list of a chain and of those that it calls.
//!
//! The chains are walked once for each call, with the set of packets that make it. A rule gives its
//! verdict on those of them that it matches, less those that have left by a `RETURN` or a goto.
//! The packets that an earlier verdict took need not be cut out, since the first match wins.

use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};
use text::Diagnostic;

use super::interfaces::{Direction, InterfaceTest};
use super::matches::not_later;
use super::{Effect, Entry, Interfaces, Result, Ruleset, Table, Target};
use crate::file::{List, Void, rank_by_order};
use crate::{Field, Match, ModuleId, Priority, Rule};

/// The most boxes that unfolding may make, and a few more for each rule of the table.
const MAX_BOXES: usize = 1_000_000;
const BOXES_PER_RULE: usize = 8;
/// The comparisons of two boxes that making one is worth.
const BOX_STEPS: usize = 40;

const TRANSPORT: [Field; 5] =
    [Field::TpSrc, Field::TpDst, Field::TcpFlags, Field::IcmpType, Field::IcmpCode];

/// The comparisons that are left.
struct Budget(usize);

impl Budget {
    fn spend(&mut self, comparisons: usize, boxes: usize) -> Result<()> {
        self.0 = self.0.checked_sub(comparisons + boxes * BOX_STEPS).ok_or_else(|| {
            let message =
                format!("unfolding the chains takes more than the limit of {MAX_BOXES} boxes");
            Diagnostic::new(message)
                .note("each call repeats a chain, and each negation or RETURN divides rules")
                .help("call chains from fewer places, or give verdicts in place of RETURN")
        })?;
        Ok(())
    }

    fn intersect(&mut self, some: &[Match], others: &[Match]) -> Result<Vec<Match>> {
        let mut both = Vec::new();
        for one in some {
            let before = both.len();
            both.extend(others.iter().filter_map(|other| one.intersect(other)));
            self.spend(others.len(), both.len() - before)?;
        }
        Ok(both)
    }

    /// Each piece keeps only the cuts that meet it, and is cut first by the widest, from the middle
    /// of the list. So a long list of addresses, sorted or not, takes `n log n`.
    fn subtract(&mut self, boxes: Vec<Match>, cuts: &[Match]) -> Result<Vec<Match>> {
        if cuts.is_empty() {
            return Ok(boxes);
        }
        self.spend(cuts.len(), 0)?;
        let (cuts, mut left) = (Rc::new(Vec::from_iter(cuts)), Vec::new());
        let mut pending = Vec::from_iter(boxes.into_iter().rev().map(|it| (it, cuts.clone())));
        while let Some((piece, cuts)) = pending.pop() {
            self.spend(cuts.len(), 0)?;
            let cuts =
                Rc::new(Vec::from_iter(cuts.iter().copied().filter(|it| it.intersects(&piece))));
            let cost = |&(at, cut): &(usize, &&Match)| {
                let sides = cut.iter().filter(|(field, side)| !piece.get(*field).is_subset(side));
                (sides.count(), at.abs_diff(cuts.len() / 2))
            };
            let Some((_, cut)) = cuts.iter().enumerate().min_by_key(cost) else {
                left.push(piece);
                continue;
            };
            let pieces = piece.minus(cut);
            self.spend(cuts.len(), pieces.len())?;
            pending.extend(pieces.into_iter().rev().map(|it| (it, cuts.clone())));
        }
        Ok(left)
    }
}

/// A chain that is being walked.
struct Call {
    chain: usize,
    /// The place of its next rule.
    next: usize,
    packets: Vec<Match>,
    /// How many boxes had returned, from its callers, when it began.
    returned_before: usize,
    /// Whether it was reached by a goto, so that its packets then leave the caller too.
    is_goto: bool,
}

struct Walk<'a> {
    table: &'a Table,
    /// For each direction, each interface and its packets. Empty if the user named none.
    links: [Vec<(&'a str, Vec<Match>)>; 2],
    /// The chains that can give a verdict. A call of any other changes nothing.
    deciding: FxHashSet<usize>,
    /// For each chain, the position before that of its first rule.
    offsets: FxHashMap<usize, usize>,
    /// The packets that have left the chains that are being walked.
    returned: Vec<Match>,
    budget: Budget,
    list: List,
}

pub(super) fn unfold(
    ruleset: &Ruleset,
    table: &Table,
    root: usize,
    interfaces: &Interfaces,
) -> Result<List> {
    let (source, chain) = (&ruleset.source, &table.chains[root]);
    let mut called = table.called_from(root, source)?;
    let rules: usize = called.iter().map(|&chain| table.chains[chain].entries.len()).sum();
    let mut walk = Walk {
        table,
        links: Default::default(),
        deciding: FxHashSet::default(),
        offsets: FxHashMap::default(),
        returned: Vec::new(),
        budget: Budget((MAX_BOXES + rules * BOXES_PER_RULE) * BOX_STEPS),
        list: List::new(ModuleId(0), table.list_name(chain)),
    };
    for &chain in &called {
        if table.chains[chain].entries.iter().any(|entry| walk.decides(entry)) {
            walk.deciding.insert(chain);
        }
    }
    // The chain's own rules keep the numbers that `iptables -L` shows, and its policy has the next.
    called.sort_by_key(|&chain| (chain != root, chain));
    let mut offset = 0;
    for &chain in &called {
        walk.offsets.insert(chain, offset);
        offset +=
            table.chains[chain].entries.len() + usize::from(table.chains[chain].policy.is_some());
    }

    let at_chain = |error: Diagnostic| error.at(source.line_span(chain.line as usize));
    let mut packets = vec![Match::from_iter([ruleset.family.side()])];
    for direction in [Direction::In, Direction::Out] {
        let named = walk.name_links(direction, &chain.name, interfaces).map_err(at_chain)?;
        packets = walk.budget.intersect(&packets, &named).map_err(at_chain)?;
    }
    let mut calls = vec![Call {
        chain: root,
        next: 0,
        packets: packets.clone(),
        returned_before: 0,
        is_goto: false,
    }];
    while let Some(call) = calls.last_mut() {
        let entry = table.chains[call.chain].entries.get(call.next);
        call.next += 1;
        if let Some(entry) = entry {
            let callee = walk.meet(entry, call).map_err(|error| error.at(entry.span(source)))?;
            calls.extend(callee);
        } else if let Some(ended) = calls.pop() {
            walk.returned.truncate(ended.returned_before);
            walk.returned.extend(ended.packets.into_iter().filter(|_| ended.is_goto));
        }
    }
    walk.note_unreached(&called);
    let mut list = walk.list;
    if let Some(policy) = &chain.policy {
        let position = chain.entries.len() + 1;
        list.implicit = Some(position as u32);
        for pattern in packets {
            let rule = Rule::new(pattern, Priority(0), policy.clone());
            list.push(Rule { line: chain.line, ..rule }, position);
        }
    }
    rank_by_order(&mut list.module.rules);
    Ok(list)
}

impl<'a> Walk<'a> {
    fn decides(&self, entry: &Entry) -> bool {
        match entry.target {
            Target::Jump(chain) | Target::Goto(chain) => self.deciding.contains(&chain),
            Target::Return => false,
            // Such a rule may set the state that another tests.
            Target::None => entry.unsupported.is_some(),
            _ => entry.effect() != Some(Effect::Logs),
        }
    }

    /// Shares the packets out among the interfaces, and gives those that have one.
    fn name_links(
        &mut self,
        direction: Direction,
        hook: &str,
        interfaces: &'a Interfaces,
    ) -> Result<Vec<Match>> {
        let (links, mut taken) = (&mut self.links[direction as usize], Vec::new());
        if matches!(
            (direction, hook),
            (Direction::In, "OUTPUT") | (Direction::Out, "INPUT" | "PREROUTING")
        ) {
            links.push(("", vec![Match::any()]));
            return Ok(vec![Match::any()]);
        }
        for (name, packets) in interfaces.of(direction) {
            links.push((name, self.budget.subtract(vec![packets.clone()], &taken)?));
            taken.push(packets.clone());
        }
        Ok(if taken.last().is_none_or(Match::is_any) { vec![Match::any()] } else { taken })
    }

    /// The packets that pass a test of their interface.
    fn passing(&self, test: &InterfaceTest) -> Result<Vec<Match>> {
        let links = &self.links[test.direction as usize];
        let passes = |link: &&(&str, _)| test.names(link.0) != test.is_negated;
        Ok(match links.iter().all(|link| passes(&link)) {
            _ if links.is_empty() => Vec::from_iter(test.on_any_link()?.then(Match::any)),
            true => vec![Match::any()],
            false => links.iter().filter(passes).flat_map(|link| link.1.clone()).collect(),
        })
    }

    /// Those of some packets that a rule may match, and why that is not certain.
    fn matching(
        &mut self,
        entry: &Entry,
        packets: &[Match],
    ) -> Result<(Vec<Match>, Option<Diagnostic>)> {
        let (mut own, mut doubt) = (vec![Match::any()], entry.unsupported.clone());
        // Tests of one box come first, so that a rule as `iptables-save` writes it makes few more.
        let (single, several): (Vec<_>, Vec<_>) = entry.tests.iter().partition(|it| it.len() < 2);
        for test in single.into_iter().chain(several) {
            own = self.budget.intersect(&own, test)?;
        }
        for test in &entry.interfaces {
            self.budget.spend(self.links[test.direction as usize].len(), 0)?;
            match self.passing(test) {
                Ok(boxes) => own = self.budget.intersect(&own, &boxes)?,
                Err(unknown) => doubt = doubt.or(Some(unknown)),
            }
        }
        // A later fragment's key is zero in these fields, so most boxes lack it as they are.
        let takes_zeros = |it: &&mut Match| TRANSPORT.iter().all(|&field| it.get(field).low == 0);
        let mut boxes = self.budget.intersect(packets, &own)?;
        if entry.needs_transport {
            let whole = Match::from_iter([(Field::Frag, not_later())]);
            boxes.retain_mut(|it| {
                !takes_zeros(&it) || it.intersect(&whole).map(|both| *it = both).is_some()
            });
        }
        Ok((boxes, doubt))
    }

    /// Takes the rule that a call has come to, and gives the call that it makes.
    fn meet(&mut self, entry: &Entry, call: &Call) -> Result<Option<Call>> {
        self.budget.spend(BOX_STEPS / 4, 0)?;
        if !self.decides(entry) && !matches!(entry.target, Target::Return | Target::Goto(_)) {
            return Ok(None);
        }
        if let Target::Malformed(error) = &entry.target {
            return Err(error.clone());
        }
        let (packets, doubt) = self.matching(entry, &call.packets)?;
        match (&entry.target, doubt) {
            _ if packets.is_empty() => {}
            (Target::Return, None) => self.returned.extend(packets),
            (&Target::Jump(chain) | &Target::Goto(chain), None) => {
                let (returned_before, is_goto) =
                    (self.returned.len(), matches!(entry.target, Target::Goto(_)));
                let is_idle = !self.deciding.contains(&chain);
                let next = if is_idle { self.table.chains[chain].entries.len() } else { 0 };
                return Ok(Some(Call { chain, next, packets, returned_before, is_goto }));
            }
            (Target::Verdict(action), None) => {
                for pattern in self.budget.subtract(packets, &self.returned)? {
                    let rule = Rule::new(pattern, Priority(0), action.clone());
                    let rule = Rule { line: entry.line, name: entry.comment.clone(), ..rule };
                    self.list.push(rule, self.offsets[&call.chain] + call.next);
                }
            }
            (_, _) if self.budget.subtract(packets.clone(), &self.returned)?.is_empty() => {}
            (Target::Extension(name), _) => {
                let chains = self.table.chains.iter().map(|chain| chain.name.as_str());
                return Err(Diagnostic::new(format!(
                    "`{name}` is no chain, and no target that is supported"
                ))
                .suggest(name, ["ACCEPT", "DROP", "REJECT", "RETURN"].into_iter().chain(chains))
                .help(
                    "the targets are ACCEPT, DROP, REJECT, RETURN, LOG and chains declared earlier",
                ));
            }
            (_, doubt) => return doubt.map_or(Ok(None), Err),
        }
        Ok(None)
    }

    /// Lists the verdicts that came to no rule, but for those of other interfaces.
    fn note_unreached(&mut self, called: &[usize]) {
        let reached = FxHashSet::from_iter(self.list.positions.iter().copied());
        for chain in called {
            let positions = self.offsets[chain] as u32 + 1..;
            for (entry, position) in self.table.chains[*chain].entries.iter().zip(positions) {
                let is_verdict = matches!(entry.target, Target::Verdict(_));
                if is_verdict && entry.interfaces.is_empty() && !reached.contains(&position) {
                    self.list.void.push(Void { position, line: entry.line, undone_by: None });
                }
            }
        }
    }
}
