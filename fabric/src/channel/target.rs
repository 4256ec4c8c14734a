//! Where a channel connects or listens.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::str::FromStr;

use text::Diagnostic;

const DEFAULT_PORT: u16 = 6653;
const FORMS: &str = "write `tcp:HOST[:PORT]`, `ssl:HOST[:PORT]` or `unix:PATH` to connect, and \
                     `ptcp:[PORT][:IP]`, `pssl:[PORT][:IP]` or `punix:PATH` to listen";

/// One end of a socket.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Address {
    /// TCP in the clear.
    Tcp(SocketAddr),
    /// TCP under mutual TLS.
    Tls(SocketAddr),
    /// A Unix socket.
    Unix(PathBuf),
}

/// An address to connect to or listen on, spelt as Open vSwitch spells it. A listener that names
/// no IP address has 127.0.0.1. A host name is resolved once, when it is parsed.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Target {
    /// Where.
    pub address: Address,
    /// Whether this end waits for the other to connect.
    pub listens: bool,
}

impl Target {
    /// The target of the other end.
    pub fn opposite(&self) -> Self {
        Self { address: self.address.clone(), listens: !self.listens }
    }

    /// Whether other machines could read or write its messages.
    pub fn is_exposed(&self) -> bool {
        matches!(self.address, Address::Tcp(address) if !address.ip().to_canonical().is_loopback())
    }
}

fn port(text: &str) -> Result<u16, String> {
    if text.is_empty() {
        return Ok(DEFAULT_PORT);
    }
    text.parse().map_err(|_| format!("`{text}` is not a port number"))
}

fn local(text: &str) -> Result<SocketAddr, String> {
    let (number, ip) = text.split_once(':').unwrap_or((text, ""));
    let ip = match ip.trim_start_matches('[').trim_end_matches(']') {
        "" => IpAddr::from(Ipv4Addr::LOCALHOST),
        ip => ip.parse().map_err(|_| format!("`{ip}` is not an IP address"))?,
    };
    Ok(SocketAddr::new(ip, port(number)?))
}

fn remote(text: &str) -> Result<SocketAddr, String> {
    let (host, number) = match text.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
        Some((host, rest)) => (host, rest.strip_prefix(':').unwrap_or(rest)),
        None => text.split_once(':').unwrap_or((text, "")),
    };
    // The resolver would take a lone port number for an IPv4 address.
    if host.bytes().all(|byte| byte.is_ascii_digit()) {
        return Err("it names no host".into());
    }
    let found = (host, port(number)?).to_socket_addrs();
    let found = found.map_err(|error| format!("cannot resolve `{host}`: {error}"))?;
    // A listener's default is IPv4, so that is what `localhost` should mean.
    found.min_by_key(SocketAddr::is_ipv6).ok_or_else(|| format!("`{host}` has no address"))
}

impl FromStr for Target {
    type Err = Diagnostic;

    fn from_str(text: &str) -> Result<Self, Diagnostic> {
        let (scheme, rest) = text.split_once(':').unwrap_or(("", text));
        let scheme = scheme.to_ascii_lowercase();
        let address = match scheme.as_str() {
            "tcp" => remote(rest).map(Address::Tcp),
            "ssl" => remote(rest).map(Address::Tls),
            "ptcp" => local(rest).map(Address::Tcp),
            "pssl" => local(rest).map(Address::Tls),
            "unix" | "punix" if rest.is_empty() => Err("it names no path".into()),
            "unix" | "punix" => Ok(Address::Unix(rest.into())),
            _ => Err("it begins with no known kind of connection".into()),
        };
        let refuse = |why| Diagnostic::new(format!("`{text}` is not a target: {why}")).help(FORMS);
        Ok(Self { address: address.map_err(refuse)?, listens: scheme.starts_with('p') })
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let passive = if self.listens { "p" } else { "" };
        let (scheme, address) = match &self.address {
            Address::Unix(path) => return write!(f, "{passive}unix:{}", path.display()),
            Address::Tcp(address) => ("tcp", address),
            Address::Tls(address) => ("ssl", address),
        };
        match address.ip() {
            _ if !self.listens => write!(f, "{scheme}:{address}"),
            IpAddr::V4(ip) => write!(f, "p{scheme}:{}:{ip}", address.port()),
            IpAddr::V6(ip) => write!(f, "p{scheme}:{}:[{ip}]", address.port()),
        }
    }
}
