use std::hash::BuildHasher;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use crossbeam_channel::Sender;
use engine::prelude::*;
use rules::space::ether_type;
use rules::{Field, Key, PortId, SwitchId};
use rustc_hash::FxBuildHasher;
use switch::Places;
use tables::Reader;

use super::packet_state::PacketState;
use super::tcam::TcamPeer;

/// How often a busy host is reported, which repairs any report that was lost or overtaken.
const REPEAT: Duration = Duration::from_millis(500);
const REMEMBERED: usize = 1024;

arguments! {
    pub struct Args {
        /// The TCAM; by default the graph's only one.
        positional tcam: Option<String>,
    }
}

#[derive(Clone)]
pub struct HostWatch {
    tcam: TcamPeer,
    places: Reader<Places>,
    sightings: Option<Sender<(PortId, IpAddr)>>,
    /// Recent reports, each with the time at which it is due again.
    recent: Vec<Option<((PortId, IpAddr), Time)>>,
    /// Counts batches, to pick a different packet of each.
    turn: usize,
    reports: u64,
}

/// The port and the source address of an IP or ARP packet.
fn origin(packet: &Packet) -> Option<(PortId, IpAddr)> {
    let port = PortId(packet.extension::<PacketState>()?.port);
    let key = Key::parse(packet.data(), SwitchId(0), port).ok()?;
    match key.get(Field::DlType) as u16 {
        ether_type::IPV4 | ether_type::ARP => {
            Some((port, Ipv4Addr::from_bits(key.get(Field::NwSrc) as u32).into()))
        }
        ether_type::IPV6 => Some((port, Ipv6Addr::from_bits(key.get(Field::Ipv6Src)).into())),
        _ => None,
    }
}

impl Element for HostWatch {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("HostWatch", "Tells the controller at which ports hosts are.")
            .manual(
                "Put it after output 0 of `SwitchPorts`. It looks at one packet of each batch, so at all of them while a \
                 port is quiet, and changes none. If the source of an IP or ARP packet is some host's address, that and \
                 the port are reported, at most twice a second. With no controller it does nothing.",
            )
            .read_only()
            .sum("count", "Reports made.", |this| this.reports)
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        Ok(Self {
            tcam: TcamPeer::find(args.tcam, setup)?,
            places: Reader::default(),
            sightings: None,
            recent: vec![None; REMEMBERED],
            turn: 0,
            reports: 0,
        })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        let agent = self.tcam.agent(cx)?;
        (self.places, self.sightings) = (agent.places(), Some(agent.sightings()));
        Ok(())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let watched = &self.places.latest().watched;
        if watched.is_empty() || batch.is_empty() {
            return;
        }
        self.turn = self.turn.wrapping_add(1);
        let sampled = origin(&batch[self.turn % batch.len()]);
        let Some(seen) = sampled.filter(|(_, address)| watched.contains(address)) else {
            return;
        };
        let (now, place) = (cx.now(), FxBuildHasher.hash_one(seen) as usize % REMEMBERED);
        let is_due = self.recent[place].is_none_or(|(last, due)| last != seen || due <= now);
        if is_due && self.sightings.as_ref().is_some_and(|it| it.try_send(seen).is_ok()) {
            self.recent[place] = Some((seen, now + REPEAT));
            self.reports += 1;
        }
    }
}
