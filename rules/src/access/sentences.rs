//! One module of sentences.

use std::sync::Arc;

use super::hosts::{Host, Hosts, Port};
use super::ranges::Prefix;
use super::service::Service;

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

/// "A may reach B on SERVICES", or "A may not reach B on SERVICES".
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
    /// Where other modules may send floods.
    pub relays: super::floods::Relays,
}

impl Sentences {
    pub(super) fn services_of(&self, sentence: &Sentence) -> Option<&[Service]> {
        sentence.services.map(|list| &self.services[list][..])
    }

    /// Whether the first party of some sentence names this host, or names addresses.
    pub fn may_name_sender(&self, name: &str) -> bool {
        let host = self.hosts.list.iter().position(|host| *host.name == *name);
        let mut is_sender = vec![false; self.parties.len()];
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
