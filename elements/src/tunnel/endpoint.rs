//! A tunnel's far end, and the commands that change a table of them, as text.

use std::fmt::{self, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::Arc;

use engine::lang::words::{shift_word, words};
use engine::prelude::*;
use engine::value::{FromArg, Ipv4Prefix, Ipv6Prefix, Scope};
use wire::{EtherAddr, gtp, vxlan};

use super::format::Format;

/// One host's address, of either version.
#[derive(Clone, Copy)]
pub struct HostAddress(pub IpAddr);

fn looks_like_ipv6(text: &str) -> bool {
    text.contains("::") || text.matches(':').count() > 1
}

impl FromArg for HostAddress {
    const TYPE: &'static str = "IPv4 or IPv6 address";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        let address = match (scope.parse::<Ipv4Addr>(text), scope.parse::<Ipv6Addr>(text)) {
            (Ok(address), _) => IpAddr::from(address),
            (_, Ok(address)) => address.into(),
            (Err(four), Err(six)) => return Err(if looks_like_ipv6(text) { six } else { four }),
        };
        if address.is_multicast() || address.is_unspecified() || address == Ipv4Addr::BROADCAST {
            return Err(Diagnostic::new(format!("{address} is not one host's address"))
                .help("tunnels run between two hosts; list each far end"));
        }
        Ok(Self(address))
    }
}

/// What goes into a tunnel's headers.
#[derive(Clone, Copy)]
pub struct Peer {
    pub remote: IpAddr,
    /// The VNI, key or TEID of the packets that arrive.
    pub id: Option<u32>,
    /// That of the packets that leave, if it is another.
    pub remote_id: Option<u32>,
    pub qfi: Option<u8>,
    /// The far end's UDP port, if it is not the element's.
    pub port: Option<u16>,
}

/// Addresses that a tunnel is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Destination {
    Prefix(IpAddr, u8),
    Station(EtherAddr),
}

impl fmt::Display for Destination {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Prefix(network, length) => write!(f, "{network}/{length}"),
            Self::Station(address) => address.fmt(f),
        }
    }
}

#[derive(Clone)]
pub struct Endpoint {
    pub peer: Peer,
    pub destinations: Arc<[Destination]>,
}

pub enum Command {
    Add(Endpoint),
    Set(Endpoint),
    Remove(Peer),
}

/// What the endpoints of one element may say.
#[derive(Clone, Copy)]
pub struct Syntax {
    pub format: Format,
    pub local: IpAddr,
    pub has_udp: bool,
    /// Whether the tunnels carry Ethernet.
    pub is_bridged: bool,
    /// That of an endpoint that names none.
    pub usual_id: Option<u32>,
}

impl Syntax {
    fn form(&self) -> &'static str {
        match (self.format, self.is_bridged) {
            (Format::Vxlan, _) => "write `REMOTE [vni N] [port N] [ETHERNET-ADDRESS]...`",
            (Format::Gre { .. }, true) => "write `REMOTE [key N] [ETHERNET-ADDRESS]...`",
            (Format::Gre { .. }, false) => "write `REMOTE [key N] [PREFIX]...`",
            (Format::Gtp { .. }, _) => "write `REMOTE teid N [remote_teid N] [qfi N] [PREFIX]...`",
        }
    }

    pub fn check_id(&self, id: u32) -> Result<u32> {
        match self.format {
            Format::Vxlan if id > vxlan::MAX_VNI => Err("a VNI is at most 16,777,215".into()),
            Format::Gtp { .. } if id == 0 => Err("the TEID 0 is only for signalling".into()),
            _ => Ok(id),
        }
    }

    fn destination(&self, word: &str, scope: &Scope) -> Result<Destination> {
        if self.is_bridged {
            let address: EtherAddr = scope.parse(word)?;
            return match address.is_group() {
                true => {
                    Err(format!("{address} is a group, whose frames go to every endpoint").into())
                }
                false => Ok(Destination::Station(address)),
            };
        }
        let (network, length) =
            match (scope.parse::<Ipv4Prefix>(word), scope.parse::<Ipv6Prefix>(word)) {
                (Ok(prefix), _) => (prefix.network().into(), prefix.prefix_len()),
                (_, Ok(prefix)) => (prefix.network().into(), prefix.prefix_len()),
                (Err(four), Err(six)) => {
                    return Err(if looks_like_ipv6(word) { six } else { four });
                }
            };
        let length = length.ok_or_else(|| format!("the mask of `{word}` has holes"))?;
        Ok(Destination::Prefix(network, length as u8))
    }

    fn read(&self, text: &str, scope: &Scope) -> Result<Endpoint> {
        let mut words = words(text);
        let HostAddress(remote) = scope.parse(words.next().unwrap_or_default())?;
        if remote.is_ipv4() != self.local.is_ipv4() {
            return Err(format!("{remote} and {} are of different versions", self.local).into());
        }
        let mut peer = Peer { remote, id: self.usual_id, remote_id: None, qfi: None, port: None };
        let (mut destinations, is_gtp) = (Vec::new(), self.format.is_gtp());
        while let Some(word) = words.next() {
            let mut number = |most: u32| match scope.parse(words.next().unwrap_or_default()) {
                Ok(number) if number <= most => Ok(number),
                Ok(_) => Err(Diagnostic::new(format!("`{word}` is at most {most}"))),
                Err(error) => Err(error.context(word)),
            };
            match word {
                _ if word == self.format.id_name() => peer.id = Some(self.check_id(number(!0)?)?),
                "remote_teid" if is_gtp => peer.remote_id = Some(number(!0)?),
                "qfi" if is_gtp => peer.qfi = Some(number(gtp::MAX_QFI.into())? as u8),
                "port" if self.has_udp => peer.port = Some(number(u16::MAX.into())? as u16),
                _ => destinations.push(self.destination(word, scope)?),
            }
        }
        if peer.id.is_none() && !matches!(self.format, Format::Gre { .. }) {
            return Err(format!("the endpoint has no `{}`", self.format.id_name()).into());
        }
        if destinations.is_empty() && !self.is_bridged {
            let everything = [Ipv4Addr::UNSPECIFIED.into(), Ipv6Addr::UNSPECIFIED.into()];
            destinations.extend(everything.map(|network| Destination::Prefix(network, 0)));
        }
        Ok(Endpoint { peer, destinations: destinations.into() })
    }

    pub fn endpoint(&self, text: &str, scope: &Scope) -> Result<Endpoint> {
        self.read(text, scope).map_err(|error| error.help(self.form()))
    }

    pub fn command(&self, verb: &str, text: &str, scope: &Scope) -> Result<Command> {
        match verb {
            "add" => self.endpoint(text, scope).map(Command::Add),
            "set" => self.endpoint(text, scope).map(Command::Set),
            // The TEID alone names a tunnel, so any address will do.
            "remove" if self.format.is_gtp() && shift_word(text).0 == "teid" => {
                self.command(verb, &format!("{} {text}", self.local), scope)
            }
            "remove" => self.endpoint(text, scope).map(|it| Command::Remove(it.peer)),
            _ => Err(Diagnostic::new(format!("`{verb}` is not a command"))
                .help("start each line with `add`, `set` or `remove`")),
        }
    }
}

impl Peer {
    /// As an endpoint begins.
    pub fn text(&self, format: Format) -> String {
        let settings = [
            (format.id_name(), self.id),
            ("remote_teid", self.remote_id),
            ("qfi", self.qfi.map(u32::from)),
            ("port", self.port.map(u32::from)),
        ];
        let mut text = self.remote.to_string();
        for (name, value) in settings {
            value.into_iter().for_each(|value| _ = write!(text, " {name} {value}"));
        }
        text
    }
}

impl Endpoint {
    pub fn text(&self, format: Format) -> String {
        self.destinations.iter().fold(self.peer.text(format), |mut text, destination| {
            _ = write!(text, " {destination}");
            text
        })
    }
}
