//! Where a route leads, and which of several ways a flow takes.
//!
//! Each path draws a number from the flow's hash and its own name, and the highest wins (rendezvous
//! hashing). A path that comes therefore takes only the flows that it wins, and one that goes gives
//! up only its own. That needs no state, so it holds across reloads, restarts and routers.

use std::fmt;
use std::sync::Arc;

use engine::lang::words::words;
use engine::prelude::*;
use engine::value::{FromArg, Scope};

use super::address::Address;
use crate::ip::flow_hash::{self, mix};

pub const FORM: &str = "write `ADDRESS/LENGTH [GATEWAY] OUTPUT`, as in `10.0.0.0/8 192.0.2.1 0`, with `+` before each further path";
const MAX_PATHS: usize = 256;

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Path<A> {
    pub output: u16,
    /// [`Address::NONE`] if the destination is a neighbour.
    pub gateway: A,
    /// At least 1.
    pub weight: u32,
}

impl<A: Address> Path<A> {
    pub fn to(output: u16) -> Self {
        Self { output, gateway: A::NONE, weight: 1 }
    }

    pub fn is_same_way(&self, other: &Self) -> bool {
        (self.output, self.gateway) == (other.output, other.gateway)
    }

    #[inline(always)]
    fn draw(&self, flow: u64) -> u64 {
        let gateway = self.gateway.bits();
        let name = gateway as u64 ^ ((gateway >> 64) as u64).rotate_left(24);
        mix(flow ^ name ^ u64::from(self.output) << 48)
    }

    /// Orders as the draw does, but wins in proportion to the weight.
    fn weighted_draw(&self, flow: u64) -> f64 {
        (self.draw(flow) as f64 / u64::MAX as f64).ln() / f64::from(self.weight)
    }

    pub fn gateway_or_dash(&self) -> String {
        if self.gateway == A::NONE { "-".into() } else { self.gateway.to_string() }
    }

    fn parse(words: &[&str], scope: &Scope) -> Result<Self> {
        let (words, weight) = match *words {
            [ref way @ .., "weight", weight] => (way, scope.parse::<u16>(weight)?),
            _ => (words, 1),
        };
        let (gateway, output) = match *words {
            [output] | ["-", output] => (A::NONE, output),
            [gateway, output] => (scope.parse(gateway)?, output),
            _ => {
                let error = format!("expected a route's path, found `{}`", words.join(" "));
                return Err(Diagnostic::new(error).help(FORM));
            }
        };
        if weight == 0 {
            return Err(Diagnostic::new("a path's weight cannot be 0").help("remove the path"));
        }
        let output = scope.parse(output).map_err(|error| error.help(FORM))?;
        Ok(Self { output, gateway, weight: weight.into() })
    }
}

/// The paths of one route, in order of output and gateway. A route with none drops its packets.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Paths<A>(Arc<[Path<A>]>);

impl<A> Default for Paths<A> {
    fn default() -> Self {
        Self(Arc::default())
    }
}

impl<A> std::ops::Deref for Paths<A> {
    type Target = [Path<A>];

    #[inline(always)]
    fn deref(&self) -> &[Path<A>] {
        &self.0
    }
}

impl<A> From<Path<A>> for Paths<A> {
    fn from(path: Path<A>) -> Self {
        Self(Arc::new([path]))
    }
}

impl<A: Address> Paths<A> {
    /// A way that is given twice gets both weights.
    pub fn new(mut paths: Vec<Path<A>>) -> Result<Self> {
        paths.sort_unstable();
        paths.dedup_by(|again, first| {
            let is_same = again.is_same_way(first);
            if is_same {
                first.weight = first.weight.saturating_add(again.weight);
            }
            is_same
        });
        if paths.len() > MAX_PATHS {
            return Err(format!("the route has more than the limit of {MAX_PATHS} paths").into());
        }
        Ok(Self(paths.into()))
    }

    /// The path of a packet, whose network header is marked.
    #[inline(always)]
    pub fn choose(&self, packet: &Packet) -> Option<&Path<A>> {
        let [first, _, ..] = &**self else { return self.first() };
        let flow = flow_hash::of_packet(packet.network());
        if self.iter().all(|path| path.weight == first.weight) {
            return self.iter().max_by_key(|path| path.draw(flow));
        }
        let draws = self.iter().map(|path| (path.weighted_draw(flow), path));
        draws.max_by(|one, other| one.0.total_cmp(&other.0)).map(|(_, path)| path)
    }

    /// The paths as `each` words them, with their weights.
    pub fn listed(&self, each: impl Fn(&Path<A>) -> String) -> String {
        let weighted = |path: &Path<A>| match path.weight {
            1 => each(path),
            weight => format!("{} weight {weight}", each(path)),
        };
        if self.is_empty() {
            return "drop".into();
        }
        Vec::from_iter(self.iter().map(weighted)).join(" + ")
    }
}

impl<A: Address> FromArg for Paths<A> {
    const TYPE: &'static str = "paths";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        if text == "drop" {
            return Ok(Self::default());
        }
        let words = Vec::from_iter(words(text));
        let paths = words.split(|&word| word == "+").map(|words| Path::parse(words, scope));
        Self::new(paths.collect::<Result<_>>()?)
    }
}

impl<A: Address> fmt::Display for Paths<A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.listed(|path| format!("{} {}", path.gateway_or_dash(), path.output)))
    }
}
