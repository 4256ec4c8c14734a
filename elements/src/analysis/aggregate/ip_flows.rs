use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::time::Duration;

use engine::flows::{Datagram, Family, Refusal};
use engine::prelude::*;
use wire::ipv4::{ICMP, TCP, UDP};
use wire::tcp::{FIN, RST, SYN};

use super::numbering::{Conversation, Entry, Numbering, label, time_of};
use super::trace_info::TraceInfo;
use super::{find, find_or_add};

const NO_PORTS: Reason = Reason("not TCP or UDP");
const ORPHAN: Reason = Reason("no first fragment");
/// Set in the key of an entry that leads a datagram's later fragments to their flow.
const FRAGMENTS: u64 = 1 << 48;
const MAX_WAITING: usize = 256;
const BOTH_ENDS: u8 = 3;
/// Added to the paint of an ICMP error.
const ERROR_PAINT: u8 = 2;

arguments! {
    #[derive(Clone)]
    pub struct Args {
        /// How long an open TCP flow may be silent.
        keyword tcp_timeout: Duration = "24h",
        /// The same after a reset, or a FIN each way. A SYN then begins a new flow at once.
        keyword tcp_done_timeout: Duration = "30s",
        /// The same for UDP.
        keyword udp_timeout: Duration = "60s",
        /// How long the fragments of a datagram wait for each other.
        keyword fragment_timeout: Duration = "30s",
        /// How often flows that have ended are removed.
        keyword reap: Duration = "20min",
        /// Whether an ICMP error gets the number of the packet that it quotes, and 2 more than its paint.
        keyword icmp: bool = "false",
        /// Whether later fragments get numbers. It needs push, and is then the default.
        keyword fragments: Option<bool>,
        /// Whether a flow has both directions.
        keyword symetric: bool = "true",
        /// An XML file in which to describe each flow as it ends; `-` is standard output.
        keyword traceinfo: Option<PathBuf>,
        /// The element whose `filename` and `packet_filepos` go there too.
        keyword source: Option<String>,
        /// The most flows.
        keyword capacity: usize = "4194304",
    }
}

pub struct AggregateIpFlows {
    args: Args,
    flows: Numbering,
    trace_info: Option<TraceInfo>,
    /// Fragments that came before their first.
    waiting: Batch,
}

/// Why a packet has no number here and now.
enum Unnumbered {
    Refused(Refusal),
    Rejected(Reason),
    Early,
}

impl From<Refusal> for Unnumbered {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}

impl Args {
    fn has_ended(&self, entry: &Entry, time: Time) -> bool {
        let rest = entry.keys()[0][1];
        let timeout = match (rest >> 32) as u8 {
            _ if rest & FRAGMENTS != 0 => self.fragment_timeout,
            UDP => self.udp_timeout,
            _ if entry.value.closed == BOTH_ENDS => self.tcp_done_timeout,
            _ => self.tcp_timeout,
        };
        time - entry.value.last > timeout
    }
}

fn describe(trace_info: &Option<TraceInfo>, entry: &Entry, cx: &mut Context) {
    if let Some(trace_info) = trace_info.as_ref().filter(|_| entry.keys()[0][1] & FRAGMENTS == 0) {
        trace_info.describe(entry, cx);
    }
}

impl AggregateIpFlows {
    /// The number and the paint of a packet that has a transport header.
    fn join(
        &mut self,
        ip: &Datagram<Ipv4Addr>,
        time: Time,
        cx: &mut Context,
    ) -> Result<(u32, u8), Unnumbered> {
        let ports = ip.ports().filter(|_| matches!(ip.protocol, TCP | UDP));
        let (mut key, mut end) = ip.conversation(ports.ok_or(Unnumbered::Rejected(NO_PORTS))?);
        if !self.args.symetric && end == 1 {
            let ports = u64::from((key[1] as u32).rotate_left(16));
            (key, end) = ([key[0].rotate_left(32), key[1] >> 32 << 32 | ports], 0);
        }
        let flags = ip.payload.get(13).filter(|_| ip.protocol == TCP).copied().unwrap_or(0);
        let slot = find_or_add(&mut self.flows.table, key, cx)?;
        let (entry, mut flow) = (&self.flows.table[slot], self.flows.table[slot].value);
        let is_reopened = flow.closed == BOTH_ENDS && flags & SYN != 0;
        if flow.number == 0 || is_reopened || self.args.has_ended(entry, time) {
            if flow.number != 0 {
                describe(&self.trace_info, entry, cx);
            }
            flow = self.flows.begin(end, time);
            flow.position = self.trace_info.as_ref().and_then(|it| it.position(cx));
        }
        let paint = flow.opener ^ end as u8;
        flow.closed = match flags {
            _ if flags & RST != 0 => BOTH_ENDS,
            _ if flags & FIN != 0 => flow.closed | 1 << end,
            _ if flags & SYN != 0 => 0,
            _ => flow.closed,
        };
        flow.packets[usize::from(paint)] = flow.packets[usize::from(paint)].saturating_add(1);
        flow.last = time;
        self.flows.table[slot].value = flow;
        Ok((flow.number, paint))
    }

    fn number(&mut self, packet: &mut Packet, cx: &mut Context) -> Result<(), Unnumbered> {
        let ip = Ipv4Addr::read(packet.network()).ok_or(Unnumbered::Rejected(NO_PORTS))?;
        let time = time_of(packet, cx);
        let has_ports = matches!(ip.protocol, TCP | UDP);
        let datagram = ip.fragment.filter(|_| has_ports && self.args.fragments == Some(true));
        let datagram = datagram
            .map(|it| (Ipv4Addr::key(ip.addresses, FRAGMENTS | u64::from(it.id)), it.offset));
        let is_error = ip.protocol == ICMP
            && ip.ports().is_some()
            && (Ipv4Addr::is_error(ip.payload[0]) || matches!(ip.payload[0], 4 | 5));
        let (number, paint) = match datagram {
            Some((key, 1..)) => {
                let entry = find(&self.flows.table, key, cx)?.map(|slot| &self.flows.table[slot]);
                let first =
                    entry.filter(|it| !self.args.has_ended(it, time)).ok_or(Unnumbered::Early)?;
                (first.value.number, first.value.opener)
            }
            _ if is_error && self.args.icmp => {
                let quoted =
                    Ipv4Addr::read(&ip.payload[8..]).ok_or(Unnumbered::Rejected(NO_PORTS))?;
                // What it quotes of TCP's flags has been seen already.
                let quoted =
                    Datagram { payload: &quoted.payload[..quoted.payload.len().min(8)], ..quoted };
                self.join(&quoted, time, cx).map(|(number, paint)| (number, paint + ERROR_PAINT))?
            }
            _ => self.join(&ip, time, cx)?,
        };
        if let Some((key, 0)) = datagram
            && let Ok(slot) = find_or_add(&mut self.flows.table, key, cx)
        {
            self.flows.table[slot].value =
                Conversation { number, opener: paint, last: time, ..Conversation::default() };
        }
        label(packet, number, paint);
        Ok(())
    }

    fn place(&mut self, mut packet: Packet, out: &mut Batch, cx: &mut Context) {
        match self.number(&mut packet, cx) {
            Ok(()) => out.push(packet),
            Err(Unnumbered::Early) if self.waiting.len() < MAX_WAITING => self.waiting.push(packet),
            Err(Unnumbered::Early) => cx.reject(packet, ORPHAN),
            Err(Unnumbered::Rejected(reason)) => cx.reject(packet, reason),
            Err(Unnumbered::Refused(Refusal::Elsewhere(worker))) => cx.hand_over(worker, 0, packet),
            Err(Unnumbered::Refused(Refusal::Full)) => cx.drop(packet, Reason::FLOW_TABLE_FULL),
        }
    }

    /// Tries the waiting fragments again, and gives up those that have waited too long by `time`.
    fn retry(&mut self, time: Time, out: &mut Batch, cx: &mut Context) {
        let mut waiting = std::mem::replace(&mut self.waiting, cx.batch());
        for packet in waiting.drain(..) {
            match time - packet.timestamp() > self.args.fragment_timeout {
                true => cx.reject(packet, ORPHAN),
                false => self.place(packet, out, cx),
            }
        }
        cx.recycle(waiting);
    }

    fn remove_ended(&mut self, time: Time, cx: &mut Context) {
        self.flows.table.retain(|entry| {
            let has_ended = self.args.has_ended(entry, time);
            if has_ended {
                describe(&self.trace_info, entry, cx);
            }
            !has_ended
        });
    }
}

impl Element for AggregateIpFlows {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("AggregateIPFlows", "Numbers each TCP or UDP flow of IPv4, in the aggregate annotation.")
            .manual(
                "Numbers start at 1. The paint is 0 in the direction of the flow's first packet, and 1 in the other. \
                 Time is that of the timestamps; a packet with none is stamped. Up to 256 fragments on each worker \
                 wait for their first, and follow it. Packets that get no number leave by output 1, if it is connected.",
            )
            .ports("1/1-2", "a/ah")
            .drops(&[NO_PORTS, ORPHAN])
            .all_deliberate()
            .read("next", "The number of the next flow.", |this| this.flows.next_number())
            .action("clear", "Forgets all flows, and rejects the fragments that wait.", |this, cx| {
                this.waiting.drain(..).for_each(|packet| cx.reject(packet, ORPHAN));
                this.remove_ended(Time::NEVER, cx);
            })
    }

    fn new(mut args: Args, setup: &mut Setup) -> Result<Self> {
        let is_pull = setup.input_is_pull(0);
        if *args.fragments.get_or_insert(!is_pull) && is_pull {
            return Err(setup
                .at("FRAGMENTS")
                .error("FRAGMENTS needs a push input")
                .help("put it after the `Unqueue`"));
        }
        if let Some(name) = &args.source {
            setup
                .plan()
                .find(name, setup.scope().prefix)
                .map_err(|it| it.at(setup.at("SOURCE")))?;
        }
        Ok(Self {
            flows: Numbering::new(args.capacity, args.reap, setup)?,
            trace_info: args
                .traceinfo
                .clone()
                .map(|path| TraceInfo::new(path, args.source.clone())),
            waiting: Batch::new(),
            args,
        })
    }

    fn replicate(&mut self) -> Option<Self> {
        let (args, trace_info) = (self.args.clone(), self.trace_info.clone());
        Some(Self { args, flows: self.flows.replicate()?, trace_info, waiting: Batch::new() })
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        let own = self.trace_info.as_ref().filter(|_| cx.is_first_replica());
        own.map_or(Ok(()), |trace_info| trace_info.open(cx))
    }

    fn inherit(&mut self, old: &mut Self, cx: &mut Context) {
        self.flows.inherit(&mut old.flows, cx);
        self.waiting.append(&mut old.waiting);
        if let (Some(new), Some(before)) = (&self.trace_info, &old.trace_info)
            && new.output().path() == before.output().path()
        {
            if cx.is_first_replica() {
                new.output().inherit(&mut before.output(), cx);
            }
            old.trace_info = None;
        }
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let mut time = time_of(&batch[0], cx);
        if self.flows.is_time_to_reap(time) {
            self.remove_ended(time, cx);
        }
        let mut arrived = std::mem::replace(batch, cx.batch());
        for mut packet in arrived.drain(..) {
            time = time_of(&packet, cx);
            packet.set_timestamp(time);
            self.place(packet, batch, cx);
        }
        cx.recycle(arrived);
        if !self.waiting.is_empty() {
            self.retry(time, batch, cx);
        }
    }

    fn on_timer(&mut self, _: &mut Batch, cx: &mut Context) {
        self.trace_info.iter().for_each(|it| it.output().flush_or_fail(cx));
    }

    fn held(&self) -> usize {
        self.waiting.len()
    }

    fn finish(&mut self, cx: &mut Context) -> Result<()> {
        if self.trace_info.is_some() {
            self.remove_ended(Time::NEVER, cx);
        }
        self.trace_info.take().map_or(Ok(()), |it| it.close(cx))
    }
}
