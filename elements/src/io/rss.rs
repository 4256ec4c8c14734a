//! Receive-side scaling on the CPU: the Toeplitz hash, of the fields that NICs hash.

use std::sync::Arc;

use dpdk::{RssKey, RssTable};
use engine::lang::words::split_words;
use engine::prelude::*;
use engine::value::{FromArg, Scope};
use wire::{Ipv4, ethernet, ipv4, ipv6};

use super::capture::LinkType;

/// Two IPv6 addresses and two ports.
const LONGEST_INPUT: usize = 36;

/// An argument that gives an RSS key.
pub struct Key(RssKey);

impl FromArg for Key {
    const TYPE: &'static str = "key";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        let text = scope.parse::<String>(text)?;
        let digits = text.chars().filter(|&it| it != ':' && !it.is_whitespace());
        let digits: Option<Vec<u32>> = digits.map(|digit| digit.to_digit(16)).collect();
        let digits = digits.filter(|digits| digits.len() == 2 * RssKey::STANDARD.0.len());
        let digits = digits.ok_or_else(|| {
            Diagnostic::new("expected an RSS key")
                .help("write 40 bytes in hexadecimal, with or without colons between them")
        })?;
        Ok(Self(RssKey(std::array::from_fn(|at| (digits[2 * at] << 4 | digits[2 * at + 1]) as u8))))
    }
}

/// The key that the arguments RSS_KEY and RSS_SYMMETRIC choose, if any.
pub(super) fn key(given: Option<Key>, is_symmetric: bool, setup: &Setup) -> Result<Option<RssKey>> {
    match given {
        Some(Key(key)) if is_symmetric && key.0.windows(3).any(|bytes| bytes[0] != bytes[2]) => {
            let error = setup.at("RSS_KEY").error("this key is not symmetric");
            Err(error.help("repeat two bytes 20 times, or leave RSS_KEY out"))
        }
        Some(Key(key)) => Ok(Some(key)),
        None => Ok(is_symmetric.then_some(RssKey::SYMMETRIC)),
    }
}

/// An argument that gives an RSS table.
pub struct Table(pub(super) RssTable);

impl FromArg for Table {
    const TYPE: &'static str = "list of integers";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        let words = split_words(&scope.parse::<String>(text)?);
        let queues = words.iter().map(|word| scope.parse(word)).collect::<Result<Vec<u16>>>()?;
        let refuse = || format!("an RSS table has 1 to {} entries", RssTable::MOST).into();
        RssTable::new(&queues).map(Self).ok_or_else(refuse)
    }
}

/// What identifies an IP packet's flow to a NIC.
pub(super) struct Fields<'a> {
    pub protocol: u8,
    /// The source and then the destination: 8 bytes in IPv4, and 32 in IPv6.
    pub addresses: &'a [u8],
    /// Those of TCP or UDP, unless the packet is a fragment or has extension headers.
    pub ports: Option<&'a [u8; 4]>,
}

impl<'a> Fields<'a> {
    #[inline]
    pub fn of(frame: &'a [u8]) -> Option<Self> {
        let (ether_type, start) = LinkType::ETHERNET.network(frame).ok()?;
        let bytes = &frame[start..];
        let (protocol, addresses, transport) = match ether_type {
            ethernet::IPV4 => {
                let ip = Ipv4::new(bytes).ok()?;
                let is_whole = !ip.is_fragment() && ip.header_len() >= ipv4::HEADER;
                (ip.protocol(), &bytes[12..20], bytes.get(ip.header_len()..).filter(|_| is_whole))
            }
            ethernet::IPV6 => {
                let (header, rest) = bytes.split_first_chunk::<{ ipv6::HEADER }>()?;
                (header[6], &header[8..], Some(rest))
            }
            _ => return None,
        };
        let transport = transport.filter(|_| matches!(protocol, ipv4::TCP | ipv4::UDP));
        Some(Self { protocol, addresses, ports: transport.and_then(<[u8]>::first_chunk) })
    }
}

/// For each position of the input, what each byte there adds to the hash.
#[derive(Clone)]
pub(super) struct Toeplitz(Arc<[[u32; 256]]>);

impl Toeplitz {
    pub fn new(RssKey(key): RssKey) -> Self {
        let row = |at: usize| {
            // Each set bit of the input adds the 32 bits of the key that start at its position.
            let window = key[at..at + 5].iter().fold(0, |bits, &byte| bits << 8 | u64::from(byte));
            std::array::from_fn(|byte| {
                let set = (0..8).filter(|bit| byte & 0x80 >> bit != 0);
                set.fold(0, |hash, bit| hash ^ (window >> (8 - bit)) as u32)
            })
        };
        Self((0..LONGEST_INPUT).map(row).collect())
    }

    /// Zero for a frame that is not IP.
    #[inline]
    pub fn hash(&self, frame: &[u8]) -> u32 {
        let Some(Fields { addresses, ports, .. }) = Fields::of(frame) else { return 0 };
        let sum = |bytes: &[u8], at: usize| {
            let terms = bytes.iter().zip(&self.0[at..]).map(|(&byte, row)| row[usize::from(byte)]);
            terms.fold(0, |hash, term| hash ^ term)
        };
        sum(addresses, 0) ^ ports.map_or(0, |ports| sum(ports, addresses.len()))
    }
}
