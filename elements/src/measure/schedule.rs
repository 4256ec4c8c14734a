//! Which packet a generator makes next, and when.

use std::fmt;

use engine::value::{Bandwidth, FromArg, Scope};
use engine::{Result, Time};

use super::frames::{CRC, Frame};

const NANOS: u128 = 1_000_000_000;
/// The preamble and the gap that go with each frame on a wire, in bytes.
pub const FRAMING: usize = 20;

/// How fast to send. Zero is as fast as packets are taken.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Rate {
    Packets(u32),
    /// On the wire, so that a link's speed fills it.
    Wire(Bandwidth),
}

impl FromArg for Rate {
    const TYPE: &'static str = "unsigned integer or bandwidth";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        if text.ends_with("ps") || text.ends_with("/s") {
            return scope.parse(text).map(Self::Wire);
        }
        let help = "write packets a second as in `100000`, or bits a second as in `10Gbps`";
        scope.parse(text).map(Self::Packets).map_err(|error| error.help(help))
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Packets(rate) => rate.fmt(f),
            Self::Wire(Bandwidth(bytes)) => write!(f, "{}bps", u128::from(*bytes) * 8),
        }
    }
}

impl Rate {
    pub fn is_unlimited(self) -> bool {
        matches!(self, Self::Packets(0) | Self::Wire(Bandwidth(0)))
    }

    /// The nanoseconds between two of these frames, as a fraction.
    fn gap(self, frames: &[Frame]) -> (u128, u64) {
        const SCALE: u64 = 1 << 32;
        match self {
            _ if self.is_unlimited() => (0, 1),
            Self::Packets(rate) => (NANOS, rate.into()),
            Self::Wire(Bandwidth(rate)) => {
                let bytes: usize = frames.iter().map(|it| it.bytes.len() + CRC + FRAMING).sum();
                let scaled = NANOS * bytes as u128 * u128::from(SCALE);
                (scaled.div_ceil(u128::from(rate) * frames.len() as u128), SCALE)
            }
        }
    }
}

/// One worker's part of a generator's packets: number `nth`, and every `of`th after it.
#[derive(Debug, Clone, Copy)]
pub struct Share {
    pub nth: u32,
    pub of: u32,
}

impl Share {
    /// How many of the first `packets` are its own.
    pub fn among(self, packets: u64) -> u64 {
        packets.saturating_sub(self.nth.into()).div_ceil(self.of.into())
    }
}

/// When packets are due. It is exact: the nth is due n / rate seconds after the first.
#[derive(Clone, Copy)]
pub struct Timetable {
    pub next: Time,
    parts: u64,
    /// The gap, in nanoseconds and in `parts`ths of one.
    gap: (u64, u64),
    fraction: u64,
}

impl Timetable {
    pub fn new(start: Time, rate: Rate, frames: &[Frame], share: Share) -> Self {
        let (gap, parts) = rate.gap(frames);
        let gaps = |count: u32| {
            let (time, parts) = (gap * u128::from(count), u128::from(parts));
            ((time / parts) as u64, (time % parts) as u64)
        };
        let (wait, fraction) = gaps(share.nth);
        Self { next: Time(start.0 + wait), parts, gap: gaps(share.of), fraction }
    }

    #[inline(always)]
    pub fn advance(&mut self) {
        self.fraction += self.gap.1;
        let carry = self.fraction >= self.parts;
        self.fraction -= if carry { self.parts } else { 0 };
        self.next.0 += self.gap.0 + u64::from(carry);
    }
}

/// The sizes of a [`Position`]'s wheels.
#[derive(Clone, Copy)]
pub struct Wheels {
    pub frames: usize,
    pub flows: u32,
    /// 0 if flows never end.
    pub rounds: u32,
    /// How far the flows' numbers move on when they end.
    pub renewal: u32,
}

/// Which packet is next, as the wheels of an odometer: `frame` turns fastest.
#[derive(Clone, Copy, Default)]
pub struct Position {
    pub frame: usize,
    /// Which of the flows that take turns.
    turn: u32,
    /// How many packets those flows have had.
    round: u32,
    /// The number of the first of them.
    base: u32,
}

impl Position {
    /// A share's first packet, if the flows begin with number `base`.
    pub fn new(base: u32, wheels: Wheels, share: Share) -> Self {
        let mut position = Self { base, ..Self::default() };
        position.advance(share.nth, wheels);
        position
    }

    #[inline(always)]
    pub fn flow(self) -> u32 {
        self.base.wrapping_add(self.turn)
    }

    #[inline(always)]
    pub fn is_first_round(self) -> bool {
        self.round == 0
    }

    #[inline(always)]
    pub fn advance(&mut self, packets: u32, wheels: Wheels) {
        self.frame += packets as usize;
        while self.frame >= wheels.frames {
            (self.frame, self.turn) = (self.frame - wheels.frames, self.turn + 1);
            if self.turn == wheels.flows {
                (self.turn, self.round) = (0, self.round.saturating_add(1));
                if self.round == wheels.rounds {
                    (self.round, self.base) = (0, self.base.wrapping_add(wheels.renewal));
                }
            }
        }
    }
}
