//! How the other elements reach their worker's TCAM.

use std::hash::BuildHasher;
use std::ops::AddAssign;
use std::sync::Arc;

use engine::Peer;
use engine::prelude::*;
use rustc_hash::FxBuildHasher;
use switch::{Agent, RuleAction, RuleLog, Rules};
use tables::SlotView;

use super::{Labels, Tcam};
use crate::difane::packet_state::Flags;

/// How the packets of a switch's own hosts were decided.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Tally {
    /// By cache rules alone.
    pub cache_hits: u64,
    /// Here, but with authority rules of this switch.
    pub local: u64,
    /// By another switch.
    pub redirected: u64,
}

impl Tally {
    /// Counts a packet with these flags, if it is a host's.
    #[inline(always)]
    pub(in crate::difane) fn count(&mut self, flags: Flags, is_decided: bool, is_redirected: bool) {
        let (is_own, is_local) = (flags.has(Flags::FROM_HOST), flags.has(Flags::AUTHORITY));
        self.cache_hits += u64::from(is_own & is_decided & !is_local);
        self.local += u64::from(is_own & is_decided & is_local);
        self.redirected += u64::from(is_own & is_redirected);
    }
}

impl AddAssign for Tally {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        self.cache_hits += other.cache_hits;
        self.local += other.local;
        self.redirected += other.redirected;
    }
}

/// The rules, as one worker reads them during one turn.
pub struct View<'a> {
    pub rules: &'a Rules,
    pub epoch: u64,
    pub slots: SlotView<'a, RuleAction>,
    /// The time to stamp on rules. Only cache rules need it, and reading the clock is not free.
    pub now: Option<u64>,
    pub log: &'a RuleLog,
    pub labels: &'a Arc<Labels>,
    pub tally: &'a mut Tally,
}

/// An element's tie to the TCAM that it names.
#[derive(Clone, Copy)]
pub struct TcamPeer {
    peer: Peer<Tcam>,
    /// Tells the TCAMs of a graph apart.
    name: u64,
}

impl TcamPeer {
    /// The TCAM that an element names, or else the graph's only one.
    pub fn find(name: Option<String>, setup: &mut Setup) -> Result<Self> {
        let name = name.map_or_else(|| Self::only(setup), Ok)?;
        let peer = setup.peer(&name).map_err(|error| error.at(setup.at("TCAM")))?;
        let name = setup.plan().peers(setup.name()).last().map(|name| FxBuildHasher.hash_one(name));
        Ok(Self { peer, name: name.unwrap_or_default() })
    }

    fn only(setup: &Setup) -> Result<String> {
        let mut all = setup.plan().flat.elements.iter().filter(|element| element.class == "TCAM");
        match (all.next(), all.next()) {
            (Some(only), None) => Ok(only.name.clone()),
            (None, _) => Err(Diagnostic::new("the graph has no TCAM")
                .help("declare one, as in `tcam :: TCAM(RULES acl.flows);`")),
            _ => Err(Diagnostic::new("the graph has several TCAMs")
                .help("name one with the argument `TCAM name`")),
        }
    }

    /// Whether both are tied to the same TCAM.
    pub fn is(&self, other: &Self) -> bool {
        self.name == other.name
    }

    /// The switch's agent, from which an element takes its handles when it starts.
    pub fn agent(self, cx: &mut Context) -> Result<Agent> {
        cx.with(self.peer, |tcam, _| tcam.agent()).ok_or_else(|| "its TCAM is busy".into())
    }

    /// Shows the calling element the rules. They are the latest when they are first read in a turn,
    /// and then stay the same, so no packet sees them change between two passes.
    #[inline(always)]
    pub fn read(self, cx: &mut Context, call: impl FnOnce(View, &mut Context)) {
        // The TCAM calls no other element, so it is never the one that is running.
        cx.borrow(self.peer, |tcam, cx| {
            if std::mem::replace(&mut tcam.turn, cx.turn()) != cx.turn() {
                tcam.rules.refresh();
            }
            let Tcam { rules, log, labels, tally, .. } = tcam;
            let (slots, now) = (rules.slots.of(cx.worker()), rules.is_timed.then(|| cx.now().0));
            call(View { epoch: rules.epoch(), rules, slots, now, log, labels, tally }, cx);
        });
    }

    /// Takes up the latest rules within a turn, for packets that are just entering the switch.
    #[inline(always)]
    pub fn refresh(self, cx: &mut Context) {
        cx.borrow(self.peer, |tcam, _| tcam.rules.refresh());
    }
}
