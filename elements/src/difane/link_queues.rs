//! Puts a link's control frames ahead of its data, on any driver.
//!
//! | What is full | What is done |
//! |---|---|
//! | The transmit ring | A refused control frame is kept, and no data is offered before it is taken. |
//! | The neighbour's receive ring | Control frames are repeated among the data, until their receipts come. |
//! | This switch's receive ring | Tunnels vouch for the neighbour. A slow worker reads ahead, for control frames. |
//!
//! A port that keeps up pays for this with a few comparisons for each burst.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use engine::DeviceHandle;
use engine::prelude::*;
use switch::Link;

use super::tunnel;

pub const FULL: Reason = Reason("transmit queue full");
pub const OVERLOADED: Reason = Reason("switch overloaded");

/// The most tunnels that are read ahead. That is a whole ring, so a lone burst loses none.
pub const BACKLOG: usize = 1024;

/// The data packets between two copies, and the most that some drivers give in one burst.
const RUN: usize = 32;
/// The time between two copies once the data has stopped, and how long they then go on.
const COPY_GAP: Duration = Duration::from_millis(5);
const AFTERMATH: Duration = Duration::from_millis(200);
const MOST_REFUSED: usize = 64;
/// How long a port may take nothing before its control frames are given up.
const PATIENCE: Duration = Duration::from_millis(100);
/// How often a tunnel is looked at, as a sign of life.
const SAMPLING: Duration = Duration::from_millis(1);
/// About the longest that a control frame waits in the receive ring.
const WINDOW: Duration = Duration::from_millis(10);
/// A worker that takes this many packets in that time turns a ring over without reading ahead.
const BRISK: usize = 2 * BACKLOG;
const MOST_READ_AHEAD: usize = 4 * BACKLOG;

/// One worker's end of one link.
pub struct LinkQueues {
    link: Arc<Link>,
    /// Control frames that the port has not taken, and when it last took one.
    refused: Batch,
    last_taken: Time,
    sent_since_copy: usize,
    next_copy: Time,
    busy_until: Time,
    backlog: VecDeque<Packet>,
    /// Since when the receive ring has not been empty, and what it has given since.
    window: (Time, usize),
    next_sample: Time,
}

impl LinkQueues {
    pub fn new(link: Arc<Link>, now: Time) -> Self {
        Self {
            link,
            refused: Batch::with_capacity(MOST_REFUSED),
            last_taken: now,
            sent_since_copy: 0,
            next_copy: now,
            busy_until: now,
            backlog: VecDeque::with_capacity(BACKLOG),
            window: (now, 0),
            next_sample: now,
        }
    }

    pub fn held(&self) -> usize {
        self.refused.len() + self.backlog.len()
    }

    fn is_tunnel(&self, packet: &Packet) -> bool {
        tunnel::peek(self.link.tunnel(), packet.data()).is_some()
    }

    /// Sends, keeps or drops all of `run`.
    #[inline]
    pub fn send(&mut self, port: DeviceHandle, run: &mut Batch, cx: &mut Context) {
        let now = cx.now();
        if self.sent_since_copy >= RUN && run.first().is_some_and(|it| self.is_tunnel(it)) {
            (self.sent_since_copy, self.busy_until) = (0, now + AFTERMATH);
            self.repeat(cx);
        }
        self.next_copy = now + COPY_GAP;
        if self.refused.is_empty() || self.offer_refused(port, cx) {
            self.sent_since_copy += cx.transmit(port, run);
        }
        if !run.is_empty() {
            self.keep_control_frames(run, cx);
        }
    }

    /// Sends the control frames that no data has come to make way for.
    #[inline]
    pub fn send_due(&mut self, port: DeviceHandle, cx: &mut Context) {
        let now = cx.now();
        if (self.next_copy..self.busy_until).contains(&now) {
            self.next_copy = now + COPY_GAP;
            self.repeat(cx);
        }
        if !self.refused.is_empty() {
            self.offer_refused(port, cx);
        }
    }

    fn repeat(&mut self, cx: &mut Context) {
        if self.refused.is_empty()
            && let Some(copy) = self.link.next_copy(cx.now().since_epoch())
        {
            self.refused.extend(cx.packet(&copy));
            self.last_taken = cx.now();
        }
    }

    /// Says whether none is left.
    #[cold]
    fn offer_refused(&mut self, port: DeviceHandle, cx: &mut Context) -> bool {
        if cx.transmit(port, &mut self.refused) > 0 {
            self.last_taken = cx.now();
        } else if cx.now() - self.last_taken > PATIENCE {
            cx.drop_all(&mut self.refused, FULL);
        }
        self.refused.is_empty()
    }

    /// Control frames and tunnels come from different elements, and so in different batches.
    #[cold]
    fn keep_control_frames(&mut self, run: &mut Batch, cx: &mut Context) {
        if !self.is_tunnel(&run[0]) {
            if self.refused.is_empty() {
                self.last_taken = cx.now();
            }
            let room = MOST_REFUSED - self.refused.len();
            self.refused.extend(run.drain(..room.min(run.len())));
        }
        cx.drop_all(run, FULL);
    }

    /// Fills the empty `batch` with up to `burst` tunnels, and any control frames. A switch that
    /// is not `listening` takes no signs of life.
    #[inline]
    pub fn receive(
        &mut self,
        port: DeviceHandle,
        batch: &mut Batch,
        (burst, listening): (usize, bool),
        cx: &mut Context,
    ) {
        let (count, now) = (cx.receive(port, batch, burst), cx.now());
        if count > 0 && listening && now >= self.next_sample {
            self.look_for_life(batch, now);
        }
        let mut is_behind = false;
        self.window.1 += count;
        if count < burst.min(RUN) {
            self.window = (now, 0);
        } else if now - self.window.0 >= WINDOW {
            is_behind = self.window.1 < BRISK;
            self.window = (now, 0);
        }
        if is_behind || !self.backlog.is_empty() {
            self.pass_through_backlog(is_behind.then_some(port), batch, burst, cx);
        }
    }

    #[cold]
    fn look_for_life(&mut self, batch: &Batch, now: Time) {
        let is_sign =
            |it: &Packet| self.is_tunnel(it) && self.link.note_tunnel(it.data(), now.since_epoch());
        if batch.iter().any(is_sign) {
            self.next_sample = now + SAMPLING;
        }
    }

    /// Reads ahead in the ring of `port`, if one is given. It drops tunnels to do so only if the
    /// last reading has not been worked off.
    #[cold]
    fn pass_through_backlog(
        &mut self,
        port: Option<DeviceHandle>,
        batch: &mut Batch,
        burst: usize,
        cx: &mut Context,
    ) {
        let may_drop = !self.backlog.is_empty();
        let mut arrived = std::mem::replace(batch, cx.batch());
        // These make room for those that have just arrived.
        let mut oldest = cx.batch();
        oldest.extend(self.backlog.drain(..burst.min(self.backlog.len())));
        self.sort(&mut arrived, batch, cx);
        let mut read = 0;
        while let Some(port) = port
            && read < MOST_READ_AHEAD
            && (may_drop || self.backlog.len() + RUN <= BACKLOG)
            && let count @ 1.. = cx.receive(port, &mut arrived, RUN)
        {
            read += count;
            self.sort(&mut arrived, batch, cx);
        }
        let more = (burst - oldest.len()).min(self.backlog.len());
        batch.append(&mut oldest);
        batch.extend(self.backlog.drain(..more));
        cx.recycle(arrived);
        cx.recycle(oldest);
    }

    fn sort(&mut self, arrived: &mut Batch, control: &mut Batch, cx: &mut Context) {
        for packet in arrived.drain(..) {
            if !self.is_tunnel(&packet) {
                control.push(packet);
            } else if self.backlog.len() < BACKLOG {
                self.backlog.push_back(packet);
            } else {
                cx.drop(packet, OVERLOADED);
            }
        }
    }
}
