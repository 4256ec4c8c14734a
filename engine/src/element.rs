//! The trait that every element implements.

use std::any::Any;

use crate::{Ahead, Arguments, Batch, Context, Declaration, Fused, Packet, Result, Setup};

/// A node of a graph.
///
/// Only [`declare`](Self::declare) and [`new`](Self::new) are required. An element is called by one
/// worker, and never while it is already running: packets that it sends move on after it returns,
/// depth first, so a graph may have cycles.
///
/// Wherever a method is given a batch, **what it leaves there goes to output 0**, after anything
/// that it sent explicitly.
#[expect(unused_variables, reason = "the default methods name their parameters for the reader")]
pub trait Element: Any + Send {
    /// The configuration, declared with [`arguments!`](crate::arguments); `()` for none.
    type Args: Arguments
    where
        Self: Sized;

    /// The class's name, manual, ports, handlers and drop reasons.
    fn declare() -> Declaration<Self>
    where
        Self: Sized;

    /// Checks the configuration and builds the element. `detent check` runs this too, so it may
    /// read files but changes nothing, and DPDK may not be running.
    fn new(args: Self::Args, setup: &mut Setup) -> Result<Self>
    where
        Self: Sized;

    /// Another instance, for a second worker that reaches this element. Called before
    /// [`start`](Self::start). With `None`, such a graph is refused.
    fn replicate(&mut self) -> Option<Self>
    where
        Self: Sized,
    {
        None
    }

    /// Takes state from the element of the same name and class that a reload replaces. Called
    /// after [`start`](Self::start). An element whose configuration is unchanged is simply kept.
    fn inherit(&mut self, old: &mut Self, cx: &mut Context)
    where
        Self: Sized,
    {
    }

    /// Opens files, sets timers and so on, before any packet moves. Runs for every replica.
    fn start(&mut self, cx: &mut Context) -> Result<()> {
        Ok(())
    }

    /// Handles packets that arrived on `input`. The batch is never empty.
    fn process(&mut self, input: usize, batch: &mut Batch, cx: &mut Context) {}

    /// A shortcut for packets pushed to input 0, offered before [`process`](Self::process) while
    /// nothing [watches](Context::is_watched): does the work of this element and of some `ahead`,
    /// exactly as they would, and says up to where. Every packet must be one that they all send on by
    /// output 0. With `None`, `process` is called as usual.
    fn fuse(&mut self, packets: &mut [Packet], ahead: &mut Ahead) -> Option<Fused> {
        None
    }

    /// Fills the empty `batch` with up to `most` packets for the pull output `output`. The default
    /// suits agnostic elements: it pulls from input 0 and calls [`process`](Self::process).
    fn pull(&mut self, output: usize, most: usize, batch: &mut Batch, cx: &mut Context) {
        cx.pull(0, most, batch);
        if !batch.is_empty() {
            self.process(0, batch, cx);
        }
    }

    /// Does a bounded piece of work, and says whether there was any. Called over and over, if the
    /// element asked for a [task](Setup::task). A task that waits for a time sets a timer, so that
    /// an idle worker or a virtual clock knows how far it may skip.
    fn run_task(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        false
    }

    /// Called when the time given to [`Context::wake_at`] has come.
    fn on_timer(&mut self, batch: &mut Batch, cx: &mut Context) {}

    /// Called when the [run count](Context::adjust_run_count) has fallen to zero. Raising it keeps
    /// the driver going.
    fn on_stop(&mut self, cx: &mut Context) {}

    /// Called on the first replica for a signal that it [catches](Setup::catch_signal). If no element
    /// returns true, the signal has its usual effect.
    fn on_signal(&mut self, cx: &mut Context) -> bool {
        false
    }

    /// Called for a traced packet that the element has just sent on, so that it may
    /// [remark](Context::remark) on it. Nothing is called for other packets.
    fn explain(&mut self, packet: &mut Packet, cx: &mut Context) {}

    /// How many packets this instance holds. Of replicas that share a store, one reports it.
    fn held(&self) -> usize {
        0
    }

    /// How many more packets it can take, for a class that [signals room](Declaration::signals_room).
    fn room(&self) -> usize {
        usize::MAX
    }

    /// Flushes and closes. Called once if [`start`](Self::start) succeeded, when the router ends or
    /// a reload removes the element. Packets that it still holds are counted as dropped.
    fn finish(&mut self, cx: &mut Context) -> Result<()> {
        Ok(())
    }
}

/// Why a packet was dropped, in a few lower-case words. A class declares those that it uses.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Reason(pub &'static str);

impl Reason {
    /// The pool was empty, or the packet would have outgrown the largest buffer.
    pub const NO_BUFFER: Self = Self("no buffer");
    /// The packet was sent to an output that does not exist, or that is not push.
    pub const NO_OUTPUT: Self = Self("no such output");
    /// The packet went round a cycle of push connections too often.
    pub const LOOP: Self = Self("loop");
    /// The element that held the packet was removed by a reload.
    pub const REMOVED: Self = Self("removed by reload");
    /// The element let go of the packet, as `batch.retain` does, and gave no reason.
    pub const DISCARDED: Self = Self("discarded by the element");

    /// The packet found a port's receive ring full, because the worker had not kept up.
    pub const MISSED: Self = Self("receive queue full");
    /// The port took the packet for damaged, or for too long.
    pub const RECEIVE_ERROR: Self = Self("receive error");
    /// The port's driver discarded the packet, because the pool was empty.
    pub const NO_RECEIVE_BUFFER: Self = Self("no receive buffer");
    /// The port took the packet, and then could not send it.
    pub const TRANSMIT_ERROR: Self = Self("transmit error");

    /// The reasons for which a port drops packets by itself. They count for its element.
    pub const INSIDE_PORTS: [Self; 4] =
        [Self::MISSED, Self::RECEIVE_ERROR, Self::NO_RECEIVE_BUFFER, Self::TRANSMIT_ERROR];

    /// The reasons that any element may have, without declaring them.
    pub const BUILT_IN: [Self; 4] = [Self::NO_BUFFER, Self::NO_OUTPUT, Self::LOOP, Self::REMOVED];

    /// The frame was for a NIC, and longer than its MTU allows.
    pub const OVER_MTU: Self = Self("frame over the port's MTU");
    /// The frame was for a NIC, and had no whole Ethernet header.
    pub const RUNT: Self = Self("frame too short");
    /// The frame's length changed between the request for its checksums and its sending.
    pub const RESIZED: Self = Self("frame resized after a checksum request");

    /// The reasons that any element that transmits may have, without declaring them.
    pub const OF_PORTS: [Self; 3] = [Self::OVER_MTU, Self::RUNT, Self::RESIZED];

    /// The packet was to go to the worker that has its flow, and there was no room.
    pub const WORKER_BUSY: Self = Self("other worker busy");
    /// The packet would have begun a flow in a [table](crate::flows) that had no room.
    pub const FLOW_TABLE_FULL: Self = Self("flow table full");
    /// The packet has no IP header marked, to say which [flow](crate::flows::Flows) it is of.
    pub const NO_FLOW: Self = Self("not of any flow");

    /// Those that come with flow state, and need no declaring either.
    pub const OF_FLOWS: [Self; 3] = [Self::WORKER_BUSY, Self::FLOW_TABLE_FULL, Self::NO_FLOW];

    /// All that an element may give without declaring them.
    pub fn undeclared() -> impl Iterator<Item = Self> {
        let of_any = Self::BUILT_IN.into_iter().chain([Self::DISCARDED]);
        of_any.chain(Self::OF_PORTS).chain(Self::OF_FLOWS)
    }
}

/// Where [`Context::route`] sends one packet.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Next {
    /// To this output.
    Output(usize),
    /// Nowhere.
    Drop(Reason),
    /// To output 1 if the element has one, and otherwise nowhere: Click's way with failures.
    Reject(Reason),
}
