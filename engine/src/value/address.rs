//! IPv4, IPv6 and Ethernet addresses and prefixes, written out or by name.

use std::fmt;
use std::net::{Ipv4Addr, Ipv6Addr};

use text::Diagnostic;
use wire::EtherAddr;

use super::names::Addresses;
use super::{FromArg, Scope, expected};

macro_rules! prefix {
    ($(#[$doc:meta])* $name:ident, $addr:ident, $bits:ty) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name {
            /// As written: it may have bits set outside the mask.
            pub addr: $addr,
            /// It may have holes.
            pub mask: $addr,
        }

        impl $name {
            /// The prefix of `len` bits, unless the address has fewer.
            pub fn new(addr: $addr, len: u32) -> Option<Self> {
                let mask = <$bits>::MAX.checked_shl($addr::BITS.checked_sub(len)?).unwrap_or(0);
                Some(Self { addr, mask: mask.into() })
            }

            /// The prefix that holds only `addr`.
            pub fn host(addr: $addr) -> Self {
                Self { addr, mask: <$bits>::MAX.into() }
            }

            /// The address without its host bits.
            pub fn network(self) -> $addr {
                self.addr & self.mask
            }

            /// Whether `addr` agrees with this prefix under the mask.
            pub fn contains(self, addr: $addr) -> bool {
                addr & self.mask == self.network()
            }

            /// The mask's length, unless it has holes.
            pub fn prefix_len(self) -> Option<u32> {
                let mask = self.mask.to_bits();
                (mask.leading_ones() == mask.count_ones()).then_some(mask.count_ones())
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(&match self.prefix_len() {
                    Some(len) => format!("{}/{len}", self.addr),
                    None => format!("{}/{}", self.addr, self.mask),
                })
            }
        }
    };
}

prefix! {
    /// An IPv4 address and mask. A bare address is a /32, and so is a name that has an address.
    Ipv4Prefix, Ipv4Addr, u32
}

prefix! {
    /// An IPv6 address and mask. A bare address is a /128, and so is a name that has an address.
    Ipv6Prefix, Ipv6Addr, u128
}

/// An IPv4 prefix where an address will not do, as after a filter's `net`: a name means its network.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Ipv4Network(pub Ipv4Prefix);

/// Looks up `NAME` or `NAME:SUFFIX`; `pick` gets the suffix, or `""`.
fn named<T>(text: &str, scope: &Scope, pick: impl Fn(Addresses, &str) -> Option<T>) -> Option<T> {
    let suffixed = || {
        let (name, suffix) = text.rsplit_once(':').filter(|(_, suffix)| !suffix.is_empty())?;
        scope.address(name, |addresses| pick(addresses, suffix))
    };
    // Whole first: an interface's alias has a colon in its name.
    scope.address(text, |addresses| pick(addresses, "")).or_else(suffixed)
}

fn not_an_address(what: &str, example: &str, text: &str, scope: &Scope) -> Diagnostic {
    let fix = format!("write it as in `{example}`, or define the name with `AddressInfo`");
    let error = expected(what, text, &fix);
    let name = text.split([':', '/']).next().unwrap_or(text);
    if !name.starts_with(char::is_alphabetic) {
        return error;
    }
    match text::nearest(name, scope.visible_names()) {
        Some(same) if same == name => error.note(format!("`{name}` has no address of this kind")),
        nearest => error.suggest(name, nearest),
    }
}

/// Plain decimal digits, in which a leading zero does not mean octal.
fn decimal(text: &str) -> Option<u8> {
    text.bytes().all(|byte| byte.is_ascii_digit()).then(|| text.parse().ok())?
}

/// One to four dotted bytes, padded with zeros, and how many there were.
fn dotted(text: &str) -> Option<(Ipv4Addr, u32)> {
    let (mut bytes, mut count) = ([0; 4], 0);
    for part in text.split('.') {
        *bytes.get_mut(count as usize)? = decimal(part)?;
        count += 1;
    }
    Some((bytes.into(), count))
}

fn ipv4(text: &str, scope: &Scope) -> Option<Ipv4Addr> {
    if let Some((addr, count)) = dotted(text) {
        return (count == 4).then_some(addr);
    }
    named(text, scope, |known, suffix| match suffix {
        "" | "ip" | "ip4" => known.ip,
        "bcast" => known.net.map(|net| net.addr | !net.mask),
        "gw" => known.gateway.or(known.net.map(|net| net.network() | Ipv4Addr::from_bits(1))),
        _ => None,
    })
}

fn ipv4_network(text: &str, scope: &Scope) -> Option<Ipv4Prefix> {
    let Some((addr, mask)) = text.rsplit_once('/') else {
        return named(text, scope, |known, suffix| {
            known.net.filter(|_| matches!(suffix, "" | "ipnet" | "ip4net"))
        });
    };
    let (addr, bytes) = dotted(addr).or_else(|| Some((ipv4(addr, scope)?, 4)))?;
    let prefix = match decimal(mask) {
        Some(len) => Ipv4Prefix::new(addr, len.into())?,
        None => Ipv4Prefix { addr, mask: ipv4(mask, scope)? },
    };
    // A short form such as 10.1/16 must give every byte that the mask covers.
    (prefix.mask.to_bits().checked_shl(8 * bytes).unwrap_or(0) == 0).then_some(prefix)
}

fn ipv6(text: &str, scope: &Scope) -> Option<Ipv6Addr> {
    let pick = |known: Addresses, suffix: &str| known.ip6.filter(|_| matches!(suffix, "" | "ip6"));
    text.parse().ok().or_else(|| named(text, scope, pick))
}

fn ipv6_network(text: &str, scope: &Scope) -> Option<Ipv6Prefix> {
    let Some((addr, mask)) = text.rsplit_once('/') else {
        return named(text, scope, |known, suffix| {
            known.net6.filter(|_| matches!(suffix, "" | "ip6net"))
        });
    };
    let addr = ipv6(addr, scope)?;
    match decimal(mask) {
        Some(len) => Ipv6Prefix::new(addr, len.into()),
        None => Some(Ipv6Prefix { addr, mask: ipv6(mask, scope)? }),
    }
}

fn ether(text: &str, scope: &Scope) -> Option<EtherAddr> {
    let pick = |known: Addresses, suffix: &str| {
        known.ether.filter(|_| matches!(suffix, "" | "eth" | "ethernet"))
    };
    text.parse().ok().or_else(|| named(text, scope, pick))
}

fn ipv4_prefix(text: &str, scope: &Scope) -> Option<Ipv4Prefix> {
    let host = (!text.contains('/')).then(|| ipv4(text, scope)).flatten();
    host.map(Ipv4Prefix::host).or_else(|| ipv4_network(text, scope))
}

fn ipv6_prefix(text: &str, scope: &Scope) -> Option<Ipv6Prefix> {
    let host = (!text.contains('/')).then(|| ipv6(text, scope)).flatten();
    host.map(Ipv6Prefix::host).or_else(|| ipv6_network(text, scope))
}

macro_rules! addresses {
    ($($type:ty: $name:literal, $example:literal, $parse:expr;)*) => {$(
        impl FromArg for $type {
            const TYPE: &'static str = $name;

            fn from_arg(text: &str, scope: &Scope) -> Result<Self, Diagnostic> {
                let parse: fn(&str, &Scope) -> Option<Self> = $parse;
                parse(text, scope)
                    .ok_or_else(|| not_an_address(concat!("an ", $name), $example, text, scope))
            }
        }
    )*};
}

addresses! {
    Ipv4Addr: "IP address", "192.0.2.1", ipv4;
    Ipv4Prefix: "IP prefix", "192.0.2.0/24", ipv4_prefix;
    Ipv4Network: "IP network", "192.0.2.0/24", |text, scope| ipv4_network(text, scope).map(Self);
    Ipv6Addr: "IPv6 address", "2001:db8::1", ipv6;
    Ipv6Prefix: "IPv6 prefix", "2001:db8::/32", ipv6_prefix;
    EtherAddr: "Ethernet address", "02:00:00:00:00:01", ether;
}
