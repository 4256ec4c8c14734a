//! What a router can know of a TCP connection, and whether a segment fits it.
//!
//! Each end is known by how far it has sent, how far it has been acknowledged, and the largest window that it has
//! offered. The four bounds on a segment are those of van Rooij, *Real Stateful TCP Packet Filtering in IP Filter*.

use engine::Reason;
use wire::Tcp;
use wire::tcp::{ACK, FIN, HEADER, RST, SYN};

use super::{MALFORMED, OUT_OF_WINDOW, WRONG_STATE};

/// An acknowledgment may lag this far behind the data, however small the window.
const LEAST_LAG: u32 = 66_000;
const WINDOW_SCALE: u8 = 3;
const MAX_SCALE: u8 = 14;
/// Where windows are not known, a reset must lie this near to what the other end has acknowledged.
const RESET_REACH: u32 = 1 << 20;
/// The scale of an end that offered none.
const NO_SCALE: u8 = 15;

/// The fields of a segment that matter.
pub struct Segment<'a> {
    header: Tcp<&'a [u8]>,
    /// Of SYN, ACK, FIN and RST.
    flags: u8,
    /// The sequence numbers that it takes. `None` for a first fragment.
    length: Option<u32>,
}

impl<'a> Segment<'a> {
    #[inline(always)]
    pub fn read(payload: &'a [u8], is_fragment: bool) -> Result<Self, Reason> {
        let header = Tcp::new(payload).map_err(|_| MALFORMED)?;
        let flags = header.flags() & (SYN | ACK | FIN | RST);
        let is_sound = [ACK, SYN, SYN | ACK, FIN | ACK, RST, RST | ACK].contains(&flags);
        let data = payload.len().checked_sub(header.header_len());
        let data = data.filter(|_| is_sound && header.header_len() >= HEADER).ok_or(MALFORMED)?;
        let length = data as u32 + u32::from(flags & (SYN | FIN) != 0);
        Ok(Self { header, flags, length: (!is_fragment).then_some(length) })
    }

    pub fn opens(&self) -> bool {
        self.flags == SYN
    }

    pub fn has(&self, flag: u8) -> bool {
        self.flags & flag != 0
    }

    fn scale(&self) -> u8 {
        let mut options = self.header.options();
        loop {
            options = match *options {
                [WINDOW_SCALE, 3, scale, ..] => return scale.min(MAX_SCALE),
                [1, ..] => &options[1..],
                [2..=255, length @ 2..=255, ..] => options.get(length.into()..).unwrap_or_default(),
                _ => return NO_SCALE,
            };
        }
    }
}

/// How far a connection has come.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stage {
    #[default]
    SynSent,
    SynReceived,
    Established,
    /// One end has finished.
    Closing,
    /// Both have.
    Finished,
    Reset,
}

#[derive(Debug, Clone, Copy, Default)]
struct End {
    /// The number after the last that it has sent.
    sent: u32,
    /// The highest that the other end has acknowledged.
    acknowledged: u32,
    /// The largest that it has offered, in bytes.
    window: u32,
}

/// The arrays are by direction: the opener, and then the other end.
#[derive(Debug, Clone, Copy, Default)]
pub struct State {
    ends: [End; 2],
    scales: [u8; 2],
    pub stage: Stage,
    /// A bit for each end that has finished, and [`RETRIED`] with a scale above it.
    marks: u8,
}

/// The opener has sent a SYN since the last segment that fitted: it may have restarted.
const RETRIED: u8 = 4;

#[inline(always)]
fn is_within(number: u32, low: u32, high: u32) -> bool {
    number.wrapping_sub(low) <= high.wrapping_sub(low)
}

#[inline(always)]
fn later(a: u32, b: u32) -> u32 {
    if b.wrapping_sub(a) as i32 > 0 { b } else { a }
}

impl State {
    pub fn opened_by(syn: &Segment) -> Self {
        let mut state = Self::default();
        state.learn(0, syn);
        state
    }

    /// Whether a SYN would begin another connection.
    pub fn is_over(&self) -> bool {
        matches!(self.stage, Stage::Finished | Stage::Reset)
    }

    fn learn(&mut self, from: usize, syn: &Segment) {
        let first = syn.header.sequence();
        let sent = first.wrapping_add(syn.length.unwrap_or(1));
        self.ends[from] = End { sent, acknowledged: first, window: syn.header.window().into() };
        self.scales[from] = syn.scale();
    }

    /// Takes in a segment from the end `from`, if it fits. One that does not changes nothing.
    #[inline(always)]
    pub fn follow(&mut self, from: usize, segment: &Segment) -> Result<(), Reason> {
        match (self.stage, segment.flags) {
            (Stage::Established, ACK) => self.advance(from, segment),
            _ => self.change(from, segment),
        }
    }

    #[inline(never)]
    fn change(&mut self, from: usize, segment: &Segment) -> Result<(), Reason> {
        use Stage::*;
        let (other, ack) = (self.ends[1 - from], segment.header.acknowledgment());
        let answers = segment.flags & ACK != 0
            && is_within(ack, other.acknowledged.wrapping_add(1), other.sent);
        let has = |flag: u8| segment.flags & flag != 0;
        match (self.stage, from) {
            (Reset, _) if has(RST) => {}
            (Reset, _) => return Err(WRONG_STATE),
            (SynSent, 0) if segment.opens() => self.learn(0, segment),
            // The opener does this on hearing from an older connection, with that one's numbers.
            (SynSent, 0) if has(RST) => self.stage = Reset,
            (SynSent, 0) => return Err(WRONG_STATE),
            (SynSent, _) if has(RST) && answers => self.stage = Reset,
            // The older connection's answer to the SYN (RFC 5961).
            (SynSent, _) if segment.flags == ACK && segment.length == Some(0) => {}
            // Without an ACK, both are opening at once.
            (SynSent | SynReceived, 1)
                if has(SYN) && (answers || self.stage == SynSent && !has(ACK)) =>
            {
                self.learn(1, segment);
                self.ends[0].acknowledged =
                    if answers { ack.wrapping_sub(1) } else { other.acknowledged };
                self.stage = SynReceived;
            }
            (SynSent, _) => return Err(if has(FIN) { WRONG_STATE } else { OUT_OF_WINDOW }),
            (_, 0) if segment.opens() => {
                self.marks = self.marks & 3 | RETRIED | segment.scale() << 4
            }
            (SynReceived, _)
                if segment.opens() && segment.header.sequence() == self.ends[1].acknowledged => {}
            _ if segment.opens() => return Err(WRONG_STATE),
            // The other end has forgotten the connection too, and takes the opener's SYN for a new one.
            (_, 1) if has(SYN) && self.marks & RETRIED != 0 => {
                let opener =
                    End { sent: ack, acknowledged: ack.wrapping_sub(1), window: other.window };
                *self = Self {
                    ends: [opener; 2],
                    scales: [self.marks >> 4; 2],
                    stage: SynReceived,
                    marks: 0,
                };
                self.learn(1, segment);
            }
            _ if has(RST) => {
                let End { sent, acknowledged, .. } = self.ends[from];
                let number = segment.header.sequence();
                // The other end heeds no reset beyond what was sent, but answers it, and so draws the true one.
                if is_within(number, acknowledged, sent) {
                    self.stage = Reset;
                } else if !is_within(number, acknowledged, acknowledged.wrapping_add(other.window))
                {
                    return Err(OUT_OF_WINDOW);
                }
            }
            _ => {
                self.advance(from, segment)?;
                self.marks |= u8::from(has(FIN)) << from;
                self.stage = match self.marks & 3 {
                    3 => Finished,
                    0 if self.stage == SynReceived && (from == 1 || !answers) => SynReceived,
                    0 => Established,
                    _ => Closing,
                };
            }
        }
        Ok(())
    }

    /// Checks a segment with an ACK against the windows, and moves them on.
    #[inline(always)]
    fn advance(&mut self, from: usize, segment: &Segment) -> Result<(), Reason> {
        let (own, other) = (self.ends[from & 1], self.ends[!from & 1]);
        let (first, ack) = (segment.header.sequence(), segment.header.acknowledgment());
        // A closed window is probed with one byte, and a FIN needs no room.
        let limit = own.acknowledged.wrapping_add(other.window).wrapping_add(1);
        let next = segment.length.map_or(limit, |length| first.wrapping_add(length));
        let oldest = own.sent.wrapping_sub(other.window).wrapping_sub(1);
        let fits = (later(limit, own.sent).wrapping_sub(first) as i32 >= 0)
            & (next.wrapping_sub(oldest) as i32 >= 0)
            & is_within(ack, other.sent.wrapping_sub(own.window.max(LEAST_LAG)), other.sent);
        if !fits {
            return Err(OUT_OF_WINDOW);
        }
        let is_scaled = !self.scales.contains(&NO_SCALE) & (segment.flags & SYN == 0);
        let window =
            u32::from(segment.header.window()) << if is_scaled { self.scales[from & 1] } else { 0 };
        self.ends[from & 1] =
            End { sent: later(own.sent, next), window: own.window.max(window), ..own };
        self.ends[!from & 1].acknowledged = later(other.acknowledged, ack);
        self.marks &= 3;
        Ok(())
    }
}

/// For a tracker that may not have seen the handshake, and so knows no windows. An end's window is 1 once it has been
/// acknowledged. To take in a segment twice changes nothing.
impl State {
    pub fn at(stage: Stage) -> Self {
        Self { stage, ..Self::default() }
    }

    /// All that one segment from the end `from` says of its connection; `None` if it ends that.
    pub fn joined_at(from: usize, segment: &Segment) -> Option<Self> {
        let stage = if segment.has(SYN) { Stage::SynSent } else { Stage::Established };
        let mut state = Self::at(stage);
        (!segment.has(RST) && state.follow_flags(from, segment)).then_some(state)
    }

    /// Notes the number that the end `from` has acknowledged.
    #[inline(always)]
    pub fn acknowledge(&mut self, from: usize, number: u32) {
        let other = &mut self.ends[!from & 1];
        (other.acknowledged, other.window) = (number, 1);
    }

    /// Takes in a segment from the end `from`, and says whether it suits the stage. If not, nothing changes.
    pub fn follow_flags(&mut self, from: usize, segment: &Segment) -> bool {
        use Stage::*;
        let End { acknowledged, window, .. } = self.ends[from];
        let (low, high) =
            (acknowledged.wrapping_sub(RESET_REACH), acknowledged.wrapping_add(RESET_REACH));
        self.stage = match (self.stage, from, segment.flags) {
            // It cannot be checked, so it may be a stranger's guess: the connection must go on if its ends do.
            (stage @ (Established | Closing | Finished), ..) if segment.has(RST) && window == 0 => {
                stage.max(Closing)
            }
            _ if segment.has(RST)
                && (window == 0 || is_within(segment.header.sequence(), low, high)) =>
            {
                Reset
            }
            _ if segment.has(RST) => return false,
            (SynSent | SynReceived | Established, 0, SYN) => return true,
            (SynSent | SynReceived, 1, flags) if flags == SYN | ACK => SynReceived,
            (Established, 1, flags) if flags == SYN | ACK => Established,
            // An older connection's answer to the SYN (RFC 5961).
            (SynSent, 1, ACK) if segment.length == Some(0) => return true,
            (SynSent | Reset, ..) => return false,
            _ if segment.has(SYN) => return false,
            (stage, ..) => {
                self.marks |= u8::from(segment.has(FIN)) << from;
                match self.marks {
                    3 => Finished,
                    0 if from == 1 => stage,
                    0 => stage.max(Established),
                    _ => Closing,
                }
            }
        };
        if !segment.has(RST) {
            self.acknowledge(from, segment.header.acknowledgment());
        }
        true
    }
}
