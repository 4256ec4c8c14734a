//! Reads a network file into a [`Network`].
//!
//! `schema` is the TOML form, `wiring` checks its switches, links and hosts, `subnets` its subnets,
//! and `devices` says where its ports are. `modules` numbers its modules, `rule_files` loads theirs, and `dynamic` the rules that switches may change.
//! `access` resolves the names in sentences, whose words `grammar`, `services` and `treatments` read, and
//! `sentence_warnings` doubts them. `authorities`
//! places its authorities, and `replacement` reads how caches make room. `meters` checks that the rule
//! files agree on theirs. `bindings` finds a module's places, `shared_pass` narrows its rules to them, and `vocabulary`
//! keeps the names of groups and services for answers.

mod access;
mod authorities;
mod bindings;
mod devices;
mod dynamic;
mod grammar;
mod interfaces;
mod meters;
mod modules;
mod numbering;
mod replacement;
mod rule_files;
mod schema;
mod sentence_warnings;
mod services;
mod shared_pass;
mod subnets;
mod treatments;
mod values;
mod vocabulary;
mod wiring;

use text::{Diagnostic, Source};

pub(crate) use self::access::hosts as access_hosts;
pub(crate) use self::values::prefix;
pub use self::vocabulary::Vocabulary;
use crate::Network;
use crate::network::Wiring;

impl Network {
    /// Reads a network file. `read` gives a rule file by its path as written there.
    pub fn parse(
        source: &Source,
        read: &dyn Fn(&str) -> Result<Source, Diagnostic>,
    ) -> Result<Self, Diagnostic> {
        Self::parse_numbered(source, read, &Wiring::default())
    }

    /// As [`Network::parse`], but the switches and ports of a running network keep their numbers.
    /// That of a switch which is gone is left [vacant](crate::network::Switch::is_vacant).
    pub fn parse_numbered(
        source: &Source,
        read: &dyn Fn(&str) -> Result<Source, Diagnostic>,
        kept: &Wiring,
    ) -> Result<Self, Diagnostic> {
        let file = schema::parse(source)?;
        interfaces::check(source, &file)?;
        let mut network = Self::connected(source, &file, kept)?;
        let mut meters = meters::Meters::default();
        modules::load(source, &file, read, &mut network, &mut meters)?;
        dynamic::load(source, &file, read, &mut network, &mut meters)?;
        authorities::place(source, &file.network, &mut network)?;
        if !kept.switches.is_empty() {
            let alone = || wiring::build(source, &file, &Wiring::default()).ok();
            network.warnings.extend(numbering::warning(&network, alone));
        }
        Ok(network)
    }

    /// Reads all of a network file but its policy, which a switch gets from its controller.
    pub fn parse_without_policy(source: &Source) -> Result<Self, Diagnostic> {
        Self::connected(source, &schema::parse(source)?, &Wiring::default())
    }

    fn connected(source: &Source, file: &schema::File, kept: &Wiring) -> Result<Self, Diagnostic> {
        let mut network = wiring::build(source, file, kept)?;
        wiring::check_connected(source, file, &network)?;
        network.devices = devices::read(source, file, &network)?;
        Ok(network)
    }
}

/// Reads only a network file's switches, links and hosts, which need not be connected.
pub(crate) fn read_wiring(source: &Source) -> Result<Network, Diagnostic> {
    wiring::build(source, &schema::parse(source)?, &Wiring::default())
}
