//! Where a rewriter's mappings are: in its own table, or in another rewriter's.

use engine::Peer;
use engine::prelude::*;

use super::rewriter::{Core, Rewriter};
use super::table::{MAX_MAPPINGS, Table};
use super::{
    icmp_ping_rewriter, ip_addr_pair_rewriter, ip_addr_rewriter, ip_rewriter, load_balancer,
    tcp_rewriter, udp_rewriter,
};

/// Another rewriter, of any class.
#[derive(Clone, Copy)]
pub enum AnyRewriter {
    Ip(Peer<Rewriter<ip_rewriter::Args>>),
    Tcp(Peer<Rewriter<tcp_rewriter::Args>>),
    Udp(Peer<Rewriter<udp_rewriter::Args>>),
    Ping(Peer<Rewriter<icmp_ping_rewriter::Args>>),
    Addresses(Peer<Rewriter<ip_addr_rewriter::Args>>),
    AddressPairs(Peer<Rewriter<ip_addr_pair_rewriter::Args>>),
    Balancer(Peer<Rewriter<load_balancer::Args>>),
}

impl AnyRewriter {
    pub fn find(name: &str, setup: &mut Setup) -> Result<Self> {
        let (_, class) = setup.any_peer(name)?;
        (setup.peer(name).map(Self::Ip))
            .or_else(|_| setup.peer(name).map(Self::Tcp))
            .or_else(|_| setup.peer(name).map(Self::Udp))
            .or_else(|_| setup.peer(name).map(Self::Ping))
            .or_else(|_| setup.peer(name).map(Self::Addresses))
            .or_else(|_| setup.peer(name).map(Self::AddressPairs))
            .or_else(|_| setup.peer(name).map(Self::Balancer))
            .map_err(|_| {
                Diagnostic::new(format!("`{name}` is a {class}, which has no mappings"))
                    .help("name an IPRewriter, another rewriter, or a LoadBalancer")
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
            Self::Addresses(peer) => cx.with(peer, |other, cx| call(&mut other.core, cx)),
            Self::AddressPairs(peer) => cx.with(peer, |other, cx| call(&mut other.core, cx)),
            Self::Balancer(peer) => cx.with(peer, |other, cx| call(&mut other.core, cx)),
            Self::Ping(peer) => cx.with(peer, |other, cx| call(&mut other.core, cx)),
        }
    }
}

/// How many rewriters may stand between one and the table that it uses.
pub const MAX_HOPS: usize = 16;

pub enum Store {
    /// With the capacity as it was written, which may be more than a table holds.
    Own(Box<Table>, usize),
    Shared(AnyRewriter),
}

impl Store {
    /// The capacity when none is given: in effect, the most that a table holds.
    const UNLIMITED: usize = i32::MAX as usize;

    /// `capacity` is a number, or the name of a rewriter.
    pub fn new(capacity: Option<&str>, setup: &mut Setup) -> Result<Self> {
        let capacity = match capacity {
            None => Self::UNLIMITED,
            Some(text) if engine::value::parse_integer(text).is_ok() => {
                setup.scope().parse(text)?
            }
            Some(name) => return Ok(Self::Shared(AnyRewriter::find(name, setup)?)),
        };
        Ok(Self::Own(Box::new(Table::new(capacity.min(MAX_MAPPINGS), setup)?), capacity))
    }

    pub fn replicate(&self) -> Self {
        match self {
            Self::Own(table, capacity) => Self::Own(Box::new(table.replicate()), *capacity),
            Self::Shared(owner) => Self::Shared(*owner),
        }
    }

    /// Lends the table and its written capacity, unless the way to it is a circle or too long. `call` runs as
    /// the table's owner.
    #[inline(always)]
    pub fn with<T>(
        &mut self,
        cx: &mut Context,
        call: impl FnOnce(&mut Table, &mut usize, &mut Context) -> T,
    ) -> Option<T> {
        let (mut call, mut result) = (Some(call), None);
        self.visit(cx, MAX_HOPS, &mut |table, capacity, cx| {
            result = call.take().map(|call| call(table, capacity, cx))
        });
        result
    }

    fn visit(
        &mut self,
        cx: &mut Context,
        hops: usize,
        call: &mut dyn FnMut(&mut Table, &mut usize, &mut Context),
    ) {
        match self {
            Self::Own(table, capacity) => call(table, capacity, cx),
            Self::Shared(_) if hops == 0 => {}
            Self::Shared(owner) => {
                _ = owner.with(cx, |core, cx| core.store.visit(cx, hops - 1, call))
            }
        }
    }
}
