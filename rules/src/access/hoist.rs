//! Keeps scattered sets of addresses from multiplying each other.
//!
//! A gateway's addresses have a gap for each other host. "Staff may reach internet" would thus take
//! a rule for each member and each gap. So the gaps are *hoisted*: all that the sentences say of them
//! is put first, down to `otherwise`. No packet in a gap then gets to the later rules, which may as
//! well cover the gaps, and the gateway becomes one range again.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::ranges::Ranges;
use crate::Match;

/// Sets of fewer ranges are left alone.
const SCATTERED: usize = 4;
/// Each attempt takes time in proportion to the module.
const MAX_ATTEMPTS: usize = 64;

/// Ports, or `None` for any, and the source addresses that count there.
pub(super) type Source = (Option<Ranges>, Ranges);

/// Where packets are from.
pub(super) struct Sources {
    pub list: Vec<Source>,
    boxes: usize,
    /// The position of the one with the most ranges of addresses.
    widest: Option<usize>,
}

impl Sources {
    pub fn new(list: impl Iterator<Item = Source>) -> Rc<Self> {
        let boxes = |(ports, addresses): &Source| {
            ports.as_ref().map_or(1, Ranges::len).saturating_mul(addresses.len())
        };
        let list = Vec::from_iter(list.filter(|source| boxes(source) > 0));
        let widest = (0..list.len()).max_by_key(|&at| list[at].1.len());
        Rc::new(Self { boxes: list.iter().map(boxes).fold(0, usize::saturating_add), list, widest })
    }
}

/// A product of sets, all in one family, that one sentence decides.
#[derive(Clone)]
pub(super) struct Term {
    /// The sentence's position, or `None` for `otherwise`.
    pub sentence: Option<usize>,
    pub from: Rc<Sources>,
    pub to: Ranges,
    pub packets: Rc<[Match]>,
}

impl Term {
    /// How many rules it takes.
    pub fn cost(&self) -> usize {
        self.from.boxes.saturating_mul(self.to.len()).saturating_mul(self.packets.len())
    }
}

fn cost(terms: &[Term]) -> usize {
    terms.iter().map(Term::cost).fold(0, usize::saturating_add)
}

/// The terms with other destinations. A set that many share is changed once.
fn with_destinations(terms: &[Term], change: impl Fn(&Ranges) -> Ranges) -> Vec<Term> {
    let mut known = FxHashMap::default();
    let changed = terms.iter().map(|term| {
        let to = known.entry(term.to.identity()).or_insert_with(|| change(&term.to));
        Term { to: to.clone(), ..term.clone() }
    });
    changed.filter(|term| term.cost() > 0).collect()
}

/// Likewise with other sources.
fn with_sources(terms: &[Term], change: impl Fn(&Source) -> Source) -> Vec<Term> {
    let mut known = FxHashMap::default();
    let changed = terms.iter().map(|term| {
        let from = known.entry(Rc::as_ptr(&term.from));
        let from = from.or_insert_with(|| Sources::new(term.from.list.iter().map(&change)));
        Term { from: from.clone(), ..term.clone() }
    });
    changed.filter(|term| term.cost() > 0).collect()
}

fn hoist_destinations(terms: &[Term], gaps: &Ranges) -> Vec<Term> {
    let mut hoisted = with_destinations(terms, |to| to.intersection(gaps));
    hoisted.extend(with_destinations(terms, |to| to.simplified(gaps)));
    hoisted
}

fn hoist_sources(terms: &[Term], (at, gaps): &Source) -> Vec<Term> {
    let mut hoisted = with_sources(terms, |(ports, addresses)| {
        let both = ports.as_ref().zip(at.as_ref()).map(|(ports, at)| ports.intersection(at));
        (both.or_else(|| ports.clone()).or_else(|| at.clone()), addresses.intersection(gaps))
    });
    hoisted.extend(with_sources(terms, |(ports, addresses)| {
        let is_decided =
            at.as_ref().is_none_or(|at| ports.as_ref().is_some_and(|ports| ports.is_subset(at)));
        (ports.clone(), if is_decided { addresses.simplified(gaps) } else { addresses.clone() })
    }));
    hoisted
}

/// Where the hoisting of a source's gaps had best begin: before all the terms that it leaves alone,
/// so that the hoisting of their destinations does not multiply it.
fn start(before: &[Term], (at, gaps): &Source) -> usize {
    let meets = |(ports, addresses): &Source| {
        ports.as_ref().zip(at.as_ref()).is_none_or(|(ports, at)| ports.intersects(at))
            && addresses.intersects(gaps)
    };
    before.iter().rposition(|term| term.from.list.iter().any(meets)).map_or(0, |last| last + 1)
}

/// Goes through the terms, and hoists each one's `scattered` set where that saves rules. `hoist`
/// gives the terms that would replace those from some position on.
fn pass(
    terms: &mut Vec<Term>,
    scattered: impl Fn(&Term) -> Option<Source>,
    hoist: impl Fn(&[Term], usize, &Source) -> (usize, Vec<Term>),
) {
    // The sets are kept, so that no other comes to have their identities.
    let (mut tried, mut at) = (FxHashMap::default(), 0);
    let most = terms.iter().filter_map(&scattered).map(|it| it.1.len()).max().unwrap_or(0);
    while at < terms.len() && tried.len() < 2 * MAX_ATTEMPTS {
        // Many small groups must not use up the attempts before a gateway comes.
        let least = if tried.len() < MAX_ATTEMPTS { SCATTERED } else { SCATTERED.max(most / 2) };
        let is_new = |set: &Ranges| set.len() >= least && !tried.contains_key(&set.identity());
        let Some((ports, set)) = scattered(&terms[at]).filter(|it| is_new(&it.1)) else {
            at += 1;
            continue;
        };
        let (from, other) = hoist(terms, at, &(ports, set.gaps()));
        tried.insert(set.identity(), set);
        if cost(&other) < cost(&terms[from..]) {
            terms.splice(from.., other);
            at = from;
        }
    }
}

/// Terms that decide each packet as these do, in no more rules. The last must take every packet.
pub(super) fn shorten(mut terms: Vec<Term>) -> Vec<Term> {
    let widest = |term: &Term| Some(term.from.list[term.from.widest?].clone());
    pass(&mut terms, widest, |terms, at, gaps| {
        let from = start(&terms[..at], gaps);
        (from, hoist_sources(&terms[from..], gaps))
    });
    let destinations = |term: &Term| Some((None, term.to.clone()));
    pass(&mut terms, destinations, |terms, at, (_, gaps)| {
        (at, hoist_destinations(&terms[at..], gaps))
    });
    terms
}
