//! One module of sentences.

use std::sync::Arc;

use super::hosts::{Host, Hosts, Port};
use super::ranges::{Family, Prefix};
use super::service::{self, Service};
use crate::action::Program;
use crate::{Field, FieldMatch, Match};

/// The name of the rules that pass the packets to which a module is not bound. Its last rule is one.
pub const ELSEWHERE: &str = "no list is bound here";

/// One side of a sentence.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Party {
    /// Whether it is everyone.
    pub is_any: bool,
    /// The hosts that it names, by their positions.
    pub hosts: Vec<usize>,
    /// The addresses that it names.
    pub prefixes: Vec<Prefix>,
}

/// What a sentence is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verb {
    /// Packets from A to B.
    Reach,
    /// Connections that A opens to B, with their replies.
    Connect,
}

/// "A may reach B on SERVICES with ACTIONS", or "may not", or "connect to".
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Sentence {
    /// A's position among the parties.
    pub from: usize,
    /// B's.
    pub to: usize,
    /// The position of its list of services, if it has an `on`.
    pub services: Option<usize>,
    /// Whether it says "may".
    pub allows: bool,
    /// Its verb.
    pub verb: Verb,
    /// The values of `ct_state` that it is about: all, as it is written.
    pub states: FieldMatch,
    /// What it does with its packets, before they pass or are dropped.
    pub program: Program,
    /// Its line in its file.
    pub line: u32,
    /// Its words.
    pub text: Arc<str>,
}

/// Sentences, of which the first that applies wins.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Sentences {
    /// The network's hosts.
    pub hosts: Arc<Hosts>,
    /// The parties that the sentences name.
    pub parties: Vec<Party>,
    /// The lists of services that they name.
    pub services: Vec<Vec<Service>>,
    /// The sentences.
    pub list: Vec<Sentence>,
    /// Whether a packet passes if none applies.
    pub allows_otherwise: bool,
    /// What is done with such a packet first.
    pub otherwise: Program,
    /// Where other modules may send floods.
    pub relays: super::floods::Relays,
    /// The packets that pass whatever the sentences say, since the module is bound to other places.
    pub elsewhere: Vec<Match>,
}

impl Sentence {
    /// Those of these packets that are in its states.
    pub(super) fn narrow(&self, packets: Match) -> Match {
        packets.with(Field::CtState, self.states)
    }
}

impl Sentences {
    /// The packets of one family that a sentence applies to, whoever they are from and for.
    pub(super) fn packets(&self, sentence: &Sentence, family: Family) -> Vec<Match> {
        let all = service::packets(self.services_of(sentence), family, sentence.allows);
        all.into_iter().map(|packets| sentence.narrow(packets)).collect()
    }

    /// The same for the frames that are not IP, which have no state.
    pub(super) fn frames(&self, sentence: &Sentence) -> Vec<Match> {
        let all = service::other_frames(self.services_of(sentence), sentence.allows);
        if sentence.states.contains(0) { all } else { Vec::new() }
    }

    pub(super) fn services_of(&self, sentence: &Sentence) -> Option<&[Service]> {
        sentence.services.map(|list| &self.services[list][..])
    }

    /// Whether some sentence may be about packets from this host, by its name or its addresses.
    pub fn may_name_sender(&self, name: &str) -> bool {
        let host = self.hosts.list.iter().position(|host| *host.name == *name);
        // Both parties of a connection send.
        let mut is_sender = vec![self.is_stateful(); self.parties.len()];
        self.list.iter().for_each(|sentence| is_sender[sentence.from] = true);
        self.parties.iter().zip(is_sender).any(|(party, is_sender)| {
            is_sender
                && (!party.prefixes.is_empty() || host.is_some_and(|it| party.hosts.contains(&it)))
        })
    }

    /// The same sentences for hosts at the ports that `port` gives, unless none has moved. It is
    /// given each host's position and name.
    pub fn relocated(&self, port: impl Fn(usize, &str) -> Option<Port>) -> Option<Self> {
        let places = self.hosts.list.iter().enumerate();
        let places = places.map(|(at, host)| (host, port(at, &host.name).unwrap_or(host.port)));
        places.clone().find(|(host, port)| host.port != *port)?;
        let hosts = places.map(|(host, port)| Host { port, ..host.clone() });
        let hosts = Hosts::in_subnets(hosts.collect(), self.hosts.subnets.clone());
        Some(Self { hosts: hosts.into(), ..self.clone() })
    }
}
