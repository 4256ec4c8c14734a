//! The DIFANE experimenter messages. Those that are frequent or long are binary, the others JSON.

use std::net::{IpAddr, Ipv4Addr};

use control::message::{Generation, Hello};
use control::{CounterId, Digest, Version};
use elements::observe::CacheStatus;
use rules::{Counts, Key, ModuleId, SwitchId};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use wire::openflow::{ErrorCode, Experimenter, Message};

/// The experimenter ID of every extension: the locally administered prefix 02:de:00.
pub const DIFANE: u32 = control::openflow::EXPERIMENTER;
/// The version of these extensions.
pub const PROTOCOL: u32 = 1;
/// The most bytes of a profile in one message.
pub const PROFILE_CHUNK: usize = 60_000;
/// The most counters in one message.
pub const COUNTER_CHUNK: usize = 3_000;

/// The datapath ID of a switch.
pub fn datapath(id: SwitchId, address: Ipv4Addr) -> u64 {
    u64::from(address.to_bits()) << 16 | u64::from(id.0)
}

/// What follows a switch's features.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Introduction {
    /// [`PROTOCOL`].
    pub protocol: u32,
    /// Its name in the network file.
    pub name: String,
    /// What it holds.
    #[serde(flatten)]
    pub hello: Hello,
    /// The ranges that it need not be sent.
    pub ranges: Vec<Digest>,
    /// Whether it reads [`Extension::Amend`].
    #[serde(default)]
    pub amends: bool,
    /// Whether it takes its number and its ports from [`Extension::Wiring`].
    #[serde(default)]
    pub rewires: bool,
    /// What its graph can do. A switch of the first release does not say.
    #[serde(default)]
    pub abilities: Option<crate::switch::Abilities>,
}

/// What says that a range comes as a difference.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct AmendHeader {
    /// The range that it differs from, which the switch holds.
    pub base: Digest,
    /// Its own digest.
    pub digest: Digest,
    /// Its [proof](control::Range::proof).
    pub proof: Digest,
}

/// What begins the rules of a range.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct RangeHeader {
    /// Its version.
    pub version: Version,
    /// Its region, as cache messages encode a box.
    #[serde(with = "hex")]
    pub region: Vec<u8>,
    /// Its modules, in order.
    pub modules: Vec<u8>,
    /// Whether the sides of its cache rules must be prefixes.
    pub prefixes: bool,
}

/// A DIFANE message.
#[derive(Debug, Clone, PartialEq)]
pub enum Extension {
    /// The switch says who it is.
    Introduction(Introduction),
    /// A configuration follows.
    Begin(Generation),
    /// The next bytes of its [profile](control::SwitchConfig::profile).
    Profile(Vec<u8>),
    /// Its next range, whose rules follow.
    Range(RangeHeader),
    /// Its next range is one that the switch holds, now at this version.
    Keep(Digest, Version),
    /// It is complete, and has this digest.
    Commit(Digest),
    /// A packet with this key missed the cache at this module.
    Miss(ModuleId, Key),
    /// A packet from this address came in at this port.
    Sighting(u16, IpAddr),
    /// A dynamic rule has made a change.
    Changed(control::dynamic::Report),
    /// What has changed among the learnt hosts, in either direction.
    Hosts(control::campus::News),
    /// The controller asks for the counters.
    CountersRequest,
    /// Some counters. An empty list ends the reply.
    Counters(Vec<(CounterId, Counts)>),
    /// The sender is about to hang up, for this reason.
    Refusal(String),
    /// The controller asks how the cache is.
    CacheRequest,
    /// The answer.
    Cache(Box<CacheStatus>),
    /// The range that has just begun has some rules of another.
    Amend(AmendHeader),
    /// Its next rules in this module are that other's, from this position on, and so many.
    Reuse(ModuleId, u32, u32),
    /// The controller has been elected, for this term.
    Term(super::Term),
    /// The next bytes of a [wiring](control::network::Wiring).
    Wiring(Vec<u8>),
    /// It is complete, and goes by this name.
    Rewire(Digest),
    /// The switch says how its ports and its graph are.
    Report(super::SwitchReport),
}

fn json(value: &impl Serialize) -> Vec<u8> {
    serde_json::to_vec(value).expect("these values have no maps")
}

fn parse<T: DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    serde_json::from_slice(bytes).ok()
}

/// A miss has at least this many words of its key. Those after them are left out if they are zero.
const LEAST_KEY_WORDS: usize = 18;

fn miss(bytes: &[u8]) -> Option<Extension> {
    let (&module, words) = bytes.split_first()?;
    let (words, []) = words.as_chunks() else { return None };
    let mut key = Key::default();
    let given = key.words.get_mut(..words.len()).filter(|given| given.len() >= LEAST_KEY_WORDS)?;
    given.iter_mut().zip(words).for_each(|(word, bytes)| *word = u32::from_be_bytes(*bytes));
    Some(Extension::Miss(ModuleId(module), key))
}

fn counter(entry: &[u8; 20]) -> Option<(CounterId, Counts)> {
    let (counter, counts) = entry.split_first_chunk()?;
    let [packets, bytes] =
        [counts.first_chunk()?, counts.last_chunk()?].map(|it| u64::from_be_bytes(*it));
    Some((CounterId(u32::from_be_bytes(*counter)), Counts { packets, bytes }))
}

impl From<Extension> for Message {
    fn from(extension: Extension) -> Self {
        let (kind, bytes) = match extension {
            Extension::Introduction(introduction) => (1, json(&introduction)),
            Extension::Begin(generation) => (2, json(&generation)),
            Extension::Profile(bytes) => (3, bytes),
            Extension::Range(header) => (4, json(&header)),
            Extension::Keep(digest, version) => (5, json(&(digest, version))),
            Extension::Commit(digest) => (6, json(&digest)),
            Extension::Miss(module, key) => {
                let used = key.words.iter().rposition(|&word| word != 0).map_or(0, |last| last + 1);
                let words = key
                    .words
                    .into_iter()
                    .take(used.max(LEAST_KEY_WORDS))
                    .flat_map(u32::to_be_bytes);
                (7, std::iter::once(module.0).chain(words).collect())
            }
            Extension::Sighting(port, address) => (8, json(&(port, address))),
            Extension::Changed(report) => (20, json(&report)),
            Extension::Hosts(news) => (14, json(&news)),
            Extension::CountersRequest => (9, Vec::new()),
            Extension::Counters(counters) => {
                let mut bytes = Vec::new();
                for (counter, counts) in counters {
                    bytes.extend(counter.0.to_be_bytes());
                    bytes.extend(
                        [counts.packets, counts.bytes].map(u64::to_be_bytes).as_flattened(),
                    );
                }
                (10, bytes)
            }
            Extension::Refusal(why) => (11, json(&why)),
            Extension::Amend(header) => (12, json(&header)),
            Extension::Reuse(module, first, count) => (13, json(&(module.0, first, count))),
            Extension::Term(term) => (40, json(&term)),
            Extension::Wiring(bytes) => (41, bytes),
            Extension::Rewire(digest) => (42, json(&digest)),
            Extension::Report(report) => (43, json(&report)),
            Extension::CacheRequest => (32, Vec::new()),
            Extension::Cache(status) => (33, json(&status)),
        };
        Self::Experimenter(Experimenter { experimenter: DIFANE, kind, bytes })
    }
}

impl TryFrom<Experimenter> for Extension {
    type Error = ErrorCode;

    fn try_from(
        Experimenter { experimenter, kind, bytes }: Experimenter,
    ) -> Result<Self, ErrorCode> {
        if experimenter != DIFANE {
            return Err(ErrorCode::BAD_EXPERIMENTER);
        }
        let extension = match kind {
            1 => parse(&bytes).map(Self::Introduction),
            2 => parse(&bytes).map(Self::Begin),
            3 => Some(Self::Profile(bytes)),
            4 => parse(&bytes).map(Self::Range),
            5 => parse(&bytes).map(|(digest, version)| Self::Keep(digest, version)),
            6 => parse(&bytes).map(Self::Commit),
            7 => miss(&bytes),
            8 => parse(&bytes).map(|(port, address)| Self::Sighting(port, address)),
            9 => bytes.is_empty().then_some(Self::CountersRequest),
            10 => match bytes.as_chunks() {
                (entries, []) => {
                    entries.iter().map(counter).collect::<Option<_>>().map(Self::Counters)
                }
                _ => None,
            },
            11 => parse(&bytes).map(Self::Refusal),
            12 => parse(&bytes).map(Self::Amend),
            13 => parse(&bytes).map(|(id, first, count)| Self::Reuse(ModuleId(id), first, count)),
            20 => parse(&bytes).map(Self::Changed),
            14 => parse(&bytes).map(Self::Hosts),
            32 => bytes.is_empty().then_some(Self::CacheRequest),
            33 => parse(&bytes).map(Self::Cache),
            40 => parse(&bytes).map(Self::Term),
            41 => Some(Self::Wiring(bytes)),
            42 => parse(&bytes).map(Self::Rewire),
            43 => parse(&bytes).map(Self::Report),
            _ => return Err(ErrorCode::BAD_EXPERIMENTER_TYPE),
        };
        extension.ok_or(ErrorCode::BAD_LENGTH)
    }
}
