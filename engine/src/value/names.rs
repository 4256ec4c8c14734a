//! What `AddressInfo`, `PortInfo` and `AnnotationInfo` define.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use text::Diagnostic;
use wire::EtherAddr;

use super::{Anno, Ipv4Prefix, Ipv6Prefix, Scope, expected, interface};
use crate::lang::words::{shift_word, words};

/// Named addresses and ports. A name defined inside a compound element is visible there and in
/// the compounds within it. A later definition of the same kind replaces an earlier one.
#[derive(Debug, Default)]
pub struct Names {
    /// By compound path, then by name.
    scopes: BTreeMap<String, BTreeMap<String, Meanings>>,
    consulted: AtomicBool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Meanings {
    addresses: Addresses,
    /// Indexed by [`Transport`].
    ports: [Option<u16>; 2],
    anno: Option<Anno>,
}

/// One name can have an address of every kind at once.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Addresses {
    pub ip: Option<Ipv4Addr>,
    pub net: Option<Ipv4Prefix>,
    pub gateway: Option<Ipv4Addr>,
    pub ip6: Option<Ipv6Addr>,
    pub net6: Option<Ipv6Prefix>,
    pub ether: Option<EtherAddr>,
}

#[derive(Clone, Copy)]
pub(super) enum Transport {
    Tcp,
    Udp,
}

impl Clone for Names {
    fn clone(&self) -> Self {
        Self { scopes: self.scopes.clone(), consulted: self.consulted.load(Relaxed).into() }
    }
}

/// Compares the definitions only.
impl PartialEq for Names {
    fn eq(&self, other: &Self) -> bool {
        self.scopes == other.scopes
    }
}

impl Names {
    /// Whether any name was looked up, found or not, since the last call.
    pub fn take_consulted(&self) -> bool {
        self.consulted.swap(false, Relaxed)
    }

    /// Adds one argument of an `AddressInfo` in the compound `prefix`: `NAME ADDRESS...`.
    pub fn define_address(&mut self, prefix: &str, argument: &str) -> Result<(), Diagnostic> {
        let (name, addresses) = shift_word(argument);
        if addresses.is_empty() && !name.is_empty() {
            let fix = "write it as in `gateway 10.0.0.1/24 02:00:00:00:00:01`";
            return Err(expected("a name and its addresses", argument, fix));
        }
        for word in words(addresses) {
            let scope = Scope { names: self, prefix };
            let mut known = self.entry_or_default(prefix, name);
            if !known.addresses.learn(word, &scope) {
                let fix = "write an IPv4 or IPv6 address or prefix, an Ethernet address, or an interface that exists";
                return Err(expected("an address", word, fix));
            }
            self.set(prefix, name, known);
        }
        Ok(())
    }

    /// Adds one argument of a `PortInfo`: `NAME PORT[/PROTOCOL] [ALIAS...] [# comment]`.
    pub fn define_port(&mut self, prefix: &str, argument: &str) -> Result<(), Diagnostic> {
        let mut words = argument.split('#').next().unwrap_or("").split_whitespace();
        let Some(name) = words.next() else { return Ok(()) };
        let bad = || expected("a name and its port", argument, "write `web 80` or `web 80/tcp`");
        let port = words.next().ok_or_else(bad)?;
        let (number, transports) = match port.split_once('/') {
            None => (port, &[Transport::Tcp, Transport::Udp][..]),
            Some((number, "tcp" | "6")) => (number, &[Transport::Tcp][..]),
            Some((number, "udp" | "17")) => (number, &[Transport::Udp][..]),
            // Lines of /etc/services name other protocols, whose ports no element reads.
            Some((number, "sctp" | "dccp" | "ddp")) => (number, &[][..]),
            Some(_) => return Err(bad()),
        };
        let number = Scope { names: self, prefix }.parse(number)?;
        for name in std::iter::once(name).chain(words) {
            let mut known = self.entry_or_default(prefix, name);
            transports.iter().for_each(|&transport| known.ports[transport as usize] = Some(number));
            self.set(prefix, name, known);
        }
        Ok(())
    }

    /// Names a place in the annotation area. Click's own names cannot be changed.
    pub fn define_anno(&mut self, prefix: &str, name: &str, anno: Anno) -> Result<(), Diagnostic> {
        if Anno::built_in(name).is_some()
            || !name.starts_with(|c: char| c.is_alphabetic() || c == '_')
        {
            return Err(expected("a new name", name, "choose one that no annotation has"));
        }
        self.set(
            prefix,
            name,
            Meanings { anno: Some(anno), ..self.entry_or_default(prefix, name) },
        );
        Ok(())
    }

    fn entry_or_default(&self, prefix: &str, name: &str) -> Meanings {
        self.scopes.get(prefix).and_then(|scope| scope.get(name)).copied().unwrap_or_default()
    }

    fn set(&mut self, prefix: &str, name: &str, meanings: Meanings) {
        self.scopes.entry(prefix.to_owned()).or_default().insert(name.to_owned(), meanings);
    }
}

impl Addresses {
    /// Records `word` as whichever kind of address it is. A prefix with host bits set is an
    /// address too.
    fn learn(&mut self, word: &str, scope: &Scope) -> bool {
        // After an address of its own, an interface stands for its Ethernet address.
        if let (Some(_), Ok(ether)) = (self.ip, scope.parse(word)) {
            self.ether = Some(ether);
        } else if let Ok(ip) = scope.parse(word) {
            self.ip = Some(ip);
        } else if let Ok(net) = scope.parse::<Ipv4Prefix>(word) {
            self.net = Some(net);
            if net.addr != net.network() || net.mask == Ipv4Addr::BROADCAST {
                self.ip = Some(net.addr);
            }
        } else if let Ok(ether) = scope.parse(word) {
            self.ether = Some(ether);
        } else if let Ok(ip6) = scope.parse(word) {
            self.ip6 = Some(ip6);
        } else if let Ok(net6) = scope.parse::<Ipv6Prefix>(word) {
            self.net6 = Some(net6);
            if net6.addr != net6.network() || net6.prefix_len() == Some(128) {
                self.ip6 = Some(net6.addr);
            }
        } else {
            return false;
        }
        true
    }
}

impl<'a> Scope<'a> {
    /// The definitions in sight, innermost first.
    fn enclosing(&self) -> impl Iterator<Item = &'a BTreeMap<String, Meanings>> + use<'a> {
        let Self { names, prefix } = *self;
        names.consulted.store(true, Relaxed);
        let ends = prefix.rmatch_indices('/').map(|(at, _)| at + 1).chain([0]);
        ends.filter_map(move |end| names.scopes.get(&prefix[..end]))
    }

    /// What `pick` finds among the addresses of `name`, or else of the interface `name`.
    pub(super) fn address<T>(
        &self,
        name: &str,
        pick: impl Fn(Addresses) -> Option<T>,
    ) -> Option<T> {
        let defined = self.enclosing().find_map(|scope| pick(scope.get(name)?.addresses));
        defined.or_else(|| pick(interface::addresses(name)?))
    }

    pub(super) fn anno(&self, name: &str) -> Option<Anno> {
        self.enclosing().find_map(|scope| scope.get(name)?.anno)
    }

    pub(super) fn port(&self, name: &str, transport: Transport) -> Option<u16> {
        self.enclosing().find_map(|scope| scope.get(name)?.ports[transport as usize])
    }

    /// Candidates for a suggestion: few enough that a failed parse stays cheap.
    pub(super) fn visible_names(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        self.enclosing().flat_map(BTreeMap::keys).map(String::as_str).take(256)
    }
}
