//! Where a rewriter's mappings are: in its own table, or in another rewriter's.

use engine::Peer;
use engine::prelude::*;

use super::rewriter::{Core, Rewriter};
use super::table::Table;
use super::{icmp_ping_rewriter, ip_rewriter, tcp_rewriter, udp_rewriter};

/// Another rewriter, of any of the four classes.
#[derive(Clone, Copy)]
pub enum AnyRewriter {
    Ip(Peer<Rewriter<ip_rewriter::Args>>),
    Tcp(Peer<Rewriter<tcp_rewriter::Args>>),
    Udp(Peer<Rewriter<udp_rewriter::Args>>),
    Ping(Peer<Rewriter<icmp_ping_rewriter::Args>>),
}

impl AnyRewriter {
    pub fn find(name: &str, setup: &mut Setup) -> Result<Self> {
        let (_, class) = setup.any_peer(name)?;
        (setup.peer(name).map(Self::Ip))
            .or_else(|_| setup.peer(name).map(Self::Tcp))
            .or_else(|_| setup.peer(name).map(Self::Udp))
            .or_else(|_| setup.peer(name).map(Self::Ping))
            .map_err(|_| {
                Diagnostic::new(format!("`{name}` is a {class}, which has no mappings"))
                    .help("name an IPRewriter, TCPRewriter, UDPRewriter or ICMPPingRewriter")
            })
    }

    /// As [`Context::with`].
    pub fn with<T>(
        self,
        cx: &mut Context,
        call: impl FnOnce(&mut Core, &mut Context) -> T,
    ) -> Option<T> {
        match self {
            Self::Ip(peer) => cx.with(peer, |other, cx| call(&mut other.core, cx)),
            Self::Tcp(peer) => cx.with(peer, |other, cx| call(&mut other.core, cx)),
            Self::Udp(peer) => cx.with(peer, |other, cx| call(&mut other.core, cx)),
            Self::Ping(peer) => cx.with(peer, |other, cx| call(&mut other.core, cx)),
        }
    }
}

/// How many rewriters may stand between one and the table that it uses.
pub const MAX_HOPS: usize = 16;

pub enum Store {
    Own(Table),
    Shared(AnyRewriter),
}

impl Store {
    /// The capacity when none is given: in effect, the most that a table holds.
    const UNLIMITED: usize = i32::MAX as usize;

    /// `capacity` is a number, or the name of a rewriter.
    pub fn new(capacity: Option<&str>, setup: &mut Setup) -> Result<Self> {
        Ok(match capacity {
            None => Self::Own(Table::new(Self::UNLIMITED)),
            Some(text) if engine::value::parse_integer(text).is_ok() => {
                Self::Own(Table::new(setup.scope().parse(text)?))
            }
            Some(name) => Self::Shared(AnyRewriter::find(name, setup)?),
        })
    }

    /// Lends the table, unless the way to it is a circle or too long.
    pub fn with<T>(&mut self, cx: &mut Context, call: impl FnOnce(&mut Table) -> T) -> Option<T> {
        let (mut call, mut result) = (Some(call), None);
        self.visit(cx, MAX_HOPS, &mut |table| result = call.take().map(|call| call(table)));
        result
    }

    fn visit(&mut self, cx: &mut Context, hops: usize, call: &mut dyn FnMut(&mut Table)) {
        match self {
            Self::Own(table) => call(table),
            Self::Shared(_) if hops == 0 => {}
            Self::Shared(owner) => {
                _ = owner.with(cx, |core, cx| core.store.visit(cx, hops - 1, call))
            }
        }
    }
}
