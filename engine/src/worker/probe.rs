//! A worker's side of [watching](crate::watch).
//!
//! While nobody watches, it costs one predictable branch for each call of an element, and one where
//! a batch leaves the graph. Connections cost nothing: a probe unplugs them all, so that packets take
//! the cold path for a port that leads nowhere, and are passed on from there.

use std::mem::{replace, take};
use std::sync::Arc;

use serde_json::Value;

use super::Context;
use super::dispatch::{Link, Work};
use crate::watch::{Event, Log, Profile, TapPoint, digest};
use crate::{Batch, DeviceHandle, Element, Mode, Packet, Reason};

/// What is known of the call that is under way.
#[derive(Default)]
struct Call {
    is_push: bool,
    /// The traced packet that was pushed in. It came alone, so all that leaves is due to it.
    cause: Option<u32>,
    taken: usize,
    given: usize,
    /// The traced packets among those given.
    traced: Vec<u32>,
    /// The cycles of the calls within it.
    nested: u64,
}

pub(super) struct Probe {
    /// For each element's push outputs, and for its pull inputs, the connection.
    outputs: Vec<Vec<Option<usize>>>,
    inputs: Vec<Vec<Option<usize>>>,
    profile: Option<Profile>,
    taps: Vec<TapPoint>,
    call: Call,
    /// `packets_in` when a call last began or ended. More than that means new packets.
    entered: u64,
}

impl Context {
    /// Sets what this worker records. Called between rounds.
    pub(crate) fn watch(&mut self, profile: bool, taps: Vec<TapPoint>, log: Option<Arc<Log>>) {
        let is_watched = profile || !taps.is_empty() || log.is_some();
        let ports = |count: fn(&super::Node) -> usize| {
            self.nodes.iter().map(|node| vec![None; count(node)]).collect::<Vec<_>>()
        };
        let (mut outputs, mut inputs) = (ports(|it| it.outputs.len()), ports(|it| it.inputs.len()));
        for (edge, connection) in self.plan.flat.connections.iter().enumerate() {
            let (from, to) = (connection.from, connection.to);
            let link = |end| if is_watched { Link::NOWHERE } else { Link::from(end) };
            if self.plan.vertices[from.element].outputs[from.port].mode == Mode::Push {
                self.nodes[from.element].outputs[from.port] = link(to);
                outputs[from.element][from.port] = Some(edge);
            } else {
                self.nodes[to.element].inputs[to.port] = link(from);
                inputs[to.element][to.port] = Some(edge);
            }
        }
        let (profile, entered) = (profile.then(|| Profile::new(&self.plan)), self.packets_in);
        let probe = Probe { outputs, inputs, profile, taps, call: Call::default(), entered };
        self.probe = is_watched.then(|| Box::new(probe));
        self.trash_limit = if log.is_some() { 1 } else { super::packets::TRASH_LIMIT };
        self.log = log;
    }

    pub(crate) fn take_profile(&mut self) -> Option<Profile> {
        let profile = self.probe.as_mut()?.profile.as_mut()?;
        Some(replace(profile, Profile::new(&self.plan)))
    }

    /// Whether any packet may be traced. Ask once for a batch, before [`Context::remark`].
    #[inline(always)]
    pub fn is_tracing(&self) -> bool {
        self.log.is_some()
    }

    /// Has the running element say something of a packet, if that is traced: a string, or an object.
    /// `format` runs later and on another thread, so it should hold only raw facts.
    pub fn remark(&mut self, packet: &mut Packet, format: impl FnOnce() -> Value + Send + 'static) {
        if let Some(number) = self.follow(self.current, packet) {
            self.record(number, Event::Remark(self.current, Box::new(format)));
        }
    }

    fn record(&self, number: u32, event: Event) {
        self.log.iter().zip([event]).for_each(|(log, event)| log.record(number, event));
    }

    /// The number of a packet at `element` that is traced, or that now comes to be.
    fn follow(&self, element: usize, packet: &mut Packet) -> Option<u32> {
        let (log, probe) = (self.log.as_ref()?, self.probe.as_ref()?);
        let is_new = !probe.call.is_push && self.packets_in > probe.entered;
        if log.number(packet).is_none()
            && (probe.call.cause.is_some()
                || is_new && log.admits(self.plan.vertices[element].class.name, packet))
        {
            log.begin(packet, element, probe.call.cause, self.clock().now());
        }
        log.number(packet)
    }

    /// Counts, copies and traces packets as they cross a connection.
    fn cross(&mut self, edge: usize, packets: &mut [Packet]) {
        let from = self.plan.flat.connections[edge].from.element;
        if self.is_tracing() {
            for packet in packets.iter_mut() {
                let Some(number) = self.follow(from, packet) else { continue };
                self.record(number, Event::crossed(edge, packet));
                self.probe.iter_mut().for_each(|probe| probe.call.traced.push(number));
            }
        }
        let Some(probe) = &mut self.probe else { return };
        probe.call.given += packets.len();
        if let Some(profile) = &mut probe.profile {
            let [count, bytes] = &mut profile.edges[edge];
            *count += packets.len() as u64;
            *bytes += packets.iter().map(|packet| packet.len() as u64).sum::<u64>();
        }
        for (_, tap) in probe.taps.iter().filter(|(tapped, _)| *tapped == edge) {
            tap.copy(self.plan.vertices[from].class.name, packets, self.shared.clock.now());
        }
    }

    /// Where an output that seems to lead nowhere really does, once `packets` have crossed.
    #[cold]
    pub(super) fn unplugged_output(
        &mut self,
        output: usize,
        packets: &mut [Packet],
    ) -> Option<Link> {
        let edge = (*self.probe.as_ref()?.outputs[self.current].get(output)?)?;
        self.cross(edge, packets);
        Some(self.plan.flat.connections[edge].to.into())
    }

    /// Pulls into the empty `batch` from an input that seems to lead nowhere.
    #[cold]
    pub(super) fn pull_unplugged(&mut self, input: usize, most: usize, batch: &mut Batch) {
        let edge = self.probe.as_ref().and_then(|probe| *probe.inputs[self.current].get(input)?);
        let Some(edge) = edge else { return };
        let from = self.plan.flat.connections[edge].from;
        self.call_watched(from.element, Some(edge), batch, |element, batch, cx| {
            element.pull(from.port, most, batch, cx)
        });
        self.probe.iter_mut().for_each(|probe| probe.call.taken += batch.len());
    }

    /// Pushes a batch into an element. A traced packet goes alone, and the rest wait their turn.
    #[cold]
    pub(super) fn push_watched(&mut self, to: Link, hops: u32, batch: &mut Batch) {
        let is_traced = |packet| self.log.as_ref().is_some_and(|log| log.number(packet).is_some());
        let first = self.is_tracing().then(|| batch.iter().position(is_traced)).flatten();
        if let Some(end) = first.map(|first| first.max(1)).filter(|&end| end < batch.len()) {
            let mut rest = self.batch();
            rest.extend(batch.drain(end..));
            self.stack.push(Work { to, hops: hops - 1, batch: rest });
        }
        self.call_watched(to.element as usize, None, batch, |element, batch, cx| {
            element.process(to.port as usize, batch, cx)
        });
    }

    /// Calls an element, and accounts for the call. What it leaves in the batch crosses the
    /// connection that it is `pulled` by, or else is sent to its output 0.
    #[cold]
    #[inline(never)]
    pub(super) fn call_watched<T>(
        &mut self,
        index: usize,
        pulled: Option<usize>,
        batch: &mut Batch,
        call: impl FnOnce(&mut dyn Element, &mut Batch, &mut Self) -> T,
    ) -> Option<T> {
        let cause = self.log.as_ref().zip(batch.first()).and_then(|(log, first)| log.number(first));
        let own = Call { is_push: !batch.is_empty(), cause, taken: batch.len(), ..Call::default() };
        let probe = self.probe.as_mut()?;
        let outer = replace(&mut probe.call, own);
        probe.entered = self.packets_in;
        let (start, entered) = (dpdk::cycles(), self.packets_in);
        let result = self.enter(index, |element, cx| call(element, batch, cx));
        let spent = dpdk::cycles().saturating_sub(start);

        let caller = replace(&mut self.current, index);
        match pulled {
            Some(edge) if !batch.is_empty() => self.cross(edge, batch),
            _ => self.send_all(0, batch),
        }
        self.current = caller;
        self.explain(index, batch);

        let probe = self.probe.as_mut()?;
        let own = replace(&mut probe.call, outer);
        probe.entered = self.packets_in;
        if pulled.is_some() {
            probe.call.nested += dpdk::cycles().saturating_sub(start);
        }
        if let Some(profile) = &mut probe.profile {
            let made = own.given.max((self.packets_in - entered) as usize);
            let handled = if own.taken > 0 { own.taken } else { made };
            profile.loads[index].count(handled, spent.saturating_sub(own.nested));
        }
        result
    }

    /// Shows an element that has just returned the traced packets that it gave.
    fn explain(&mut self, index: usize, pulled: &mut Batch) {
        let traced = self.probe.as_mut().map(|probe| take(&mut probe.call.traced));
        let Some(traced) = traced.filter(|traced| !traced.is_empty()) else { return };
        let mut open = take(&mut self.open);
        for packet in open.iter_mut().flat_map(|work| &mut work.batch).chain(pulled) {
            let number = self.log.as_ref().and_then(|log| log.number(packet));
            if number.is_some_and(|number| traced.contains(&number)) {
                self.enter(index, |element, cx| element.explain(packet, cx));
            }
        }
        open.append(&mut self.open);
        self.open = open;
    }

    /// Notes the end of packets that are dropped for a reason, or else consumed.
    #[cold]
    pub(super) fn trace_end(&self, element: usize, packets: &mut [Packet], why: Option<Reason>) {
        for packet in packets {
            if let Some(number) = self.follow(element, packet) {
                self.record(number, Event::Ended(element, why));
                packet.set_mark(0);
            }
        }
    }

    /// Transmits on the queue at this position. Only the packets that stay keep their marks.
    #[cold]
    pub(super) fn transmit_traced(
        &mut self,
        device: DeviceHandle,
        queue: usize,
        batch: &mut Batch,
    ) -> usize {
        let (element, mut traced) = (self.current, Vec::new());
        for (position, packet) in batch.iter_mut().enumerate() {
            if let Some(number) = self.follow(element, packet) {
                traced.push((position, number, packet.mark(), digest(packet.data())));
                packet.set_mark(0);
            }
        }
        let sent = self.tx[queue].1.transmit(batch);
        for (position, number, mark, digest) in traced {
            match position.checked_sub(sent) {
                None => self.record(number, Event::Sent { element, device: device.0, digest }),
                Some(position) => batch[position].set_mark(mark),
            }
        }
        sent
    }
}
