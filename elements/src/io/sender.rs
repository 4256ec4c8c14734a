//! Giving packets to a device that may not take them all.
//!
//! A device that is merely full takes more soon. One that has stalled, or that refuses one frame
//! for ever, looks the same at first. So a wait is short, and one that was in vain is not repeated
//! for a while: a dead port costs its worker a fiftieth of its time.

use std::time::Duration;

use engine::DeviceHandle;
use engine::prelude::*;

pub(super) const NOT_TAKEN: Reason = Reason("device full or refusing");

/// How long a device may take nothing before its packets are dropped.
const PATIENCE: Duration = Duration::from_millis(2);
const TIME_WITHOUT_WAITING: Duration = Duration::from_millis(100);

#[derive(Clone)]
pub(super) struct Sender {
    pub device: DeviceHandle,
    /// When it will next wait for a full device.
    waits_from: Time,
    pub sent: u64,
    pub dropped: u64,
}

impl Sender {
    /// Also asks for a task, if the element must pull its packets.
    pub fn new(device: DeviceHandle, waits: bool, setup: &mut Setup) -> Self {
        if setup.input_is_pull(0) {
            setup.task();
        }
        Self {
            device,
            waits_from: if waits { Time::ZERO } else { Time::NEVER },
            sent: 0,
            dropped: 0,
        }
    }

    /// Sends or drops all of `batch`. Nothing is kept back for a fuller burst.
    #[inline]
    pub fn send(&mut self, batch: &mut Batch, cx: &mut Context) {
        self.offer(batch, cx);
        if !batch.is_empty() {
            self.send_rest(batch, cx);
        }
    }

    /// Sends a burst from the pull input, if there is one, and says whether there were packets.
    pub fn pull_and_send(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        let busy = cx.pull(0, BURST, batch) > 0;
        if busy {
            self.send(batch, cx);
        }
        busy
    }

    pub fn reset_counts(&mut self) {
        (self.sent, self.dropped) = (0, 0);
    }

    #[inline]
    fn offer(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        let offered = batch.len();
        let taken = cx.transmit(self.device, batch);
        self.sent += taken as u64;
        self.dropped += (offered - taken - batch.len()) as u64;
        taken > 0
    }

    #[cold]
    fn send_rest(&mut self, batch: &mut Batch, cx: &mut Context) {
        if cx.now() >= self.waits_from && !cx.clock().is_virtual() {
            self.wait(batch, cx);
        }
        // The frame that was refused must not take those behind it along.
        while !batch.is_empty() {
            self.dropped += 1;
            cx.drop(batch.remove(0), NOT_TAKEN);
            if !batch.is_empty() {
                self.offer(batch, cx);
            }
        }
    }

    fn wait(&mut self, batch: &mut Batch, cx: &mut Context) {
        let mut deadline = cx.clock().now() + PATIENCE;
        while !batch.is_empty() {
            // Read before the offer, so that time spent descheduled is not held against the device.
            let now = cx.clock().now();
            if self.offer(batch, cx) {
                deadline = cx.clock().now() + PATIENCE;
            } else if now >= deadline {
                self.waits_from = now + TIME_WITHOUT_WAITING;
                return;
            }
        }
    }
}
