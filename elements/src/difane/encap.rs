use std::net::Ipv4Addr;

use control::Tunnel;
use engine::Peer;
use engine::prelude::*;
use engine::value::{FromArg, Scope};
use wire::EtherAddr;
use wire::tunnel::{
    Header, Kind, MAX_HOPS, MAX_PAYLOAD, OVERHEAD, Sender, Tag, Template, ether_address,
};

use super::journey::{Journey, Step, flag, state};
use super::remark::{Remark, remark_on_journey};
use super::tcam::Tcam;
use super::tunnel;

const UNDECIDED: Reason = Reason("not decided by the TCAM");

pub struct KindName(Kind);

impl FromArg for KindName {
    const TYPE: &'static str = "`redirect`, `deliver` or `cache`";

    fn from_arg(text: &str, _: &Scope) -> Result<Self> {
        match text.to_ascii_lowercase().as_str() {
            "redirect" => Ok(Self(Kind::Redirect)),
            "deliver" => Ok(Self(Kind::Deliver)),
            "cache" => Ok(Self(Kind::Cache)),
            _ => Err(Diagnostic::new(format!("expected {}", Self::TYPE))
                .suggest(text, ["redirect", "deliver", "cache"])),
        }
    }
}

arguments! {
    pub struct Args {
        /// What the tunnel carries.
        positional kind: KindName,
        /// The TCAM; by default the graph's only one.
        keyword tcam: Option<String>,
        /// The switch's tunnel address, if it is in no network.
        keyword src: Ipv4Addr = "198.18.0.1",
        /// Where packets with no tunnel address of their own go, if the switch is in no network.
        keyword dst: Ipv4Addr = "198.18.0.2",
        /// The outer Ethernet source. The default is 02:de and then the bytes of SRC.
        keyword src_ether: Option<EtherAddr>,
        /// The outer Ethernet destination. The default is 02:de and then the bytes of DST.
        keyword dst_ether: Option<EtherAddr>,
    }
}

#[derive(Clone)]
pub struct Encap {
    tcam: Peer<Tcam>,
    kind: Kind,
    template: Template,
    /// Kept here, the headers are copied whole; as a local they are taken apart.
    sender: Sender,
    source: Ipv4Addr,
    destination: Ipv4Addr,
    count: u64,
}

impl Element for Encap {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("Encap", "Tunnels a packet to the switch that its rule names.")
            .manual(
                "`redirect` takes output 2 of `Classifier(TCAM)`, `deliver` takes output 1 of `ModuleIdStage` or of `Egress`, \
                 and `cache` takes the output of `TCAM`. The tunnel is Geneve over UDP and IPv4, which adds 62 bytes; a network \
                 may choose VLAN tags, which add 16. `Underlay` sets the outer Ethernet addresses anew.",
            )
            .ports("1/1", "h/h")
            .drops(&[UNDECIDED])
            .sum("count", "Packets tunnelled.", |this| this.count)
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let KindName(kind) = args.kind;
        let (from, to) = (
            args.src_ether.unwrap_or(ether_address(args.src)),
            args.dst_ether.unwrap_or(ether_address(args.dst)),
        );
        let template = Template::new(kind, from, to);
        Ok(Self {
            tcam: Tcam::find(args.tcam, setup)?,
            kind,
            sender: template.sender(args.src, MAX_HOPS, 0),
            template,
            source: args.src,
            destination: args.dst,
            count: 0,
        })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn explain(&mut self, packet: &mut Packet, cx: &mut Context) {
        remark_on_journey(packet, cx, |journey| Remark::Tunnelled {
            to: Some(journey.step.address).filter(|&to| to != [0; 4]).map(Into::into),
        });
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        Tcam::with(self.tcam, cx, |tcam, cx| {
            let around = tcam.surroundings();
            let (form, version, kind) = (around.config.tunnel, around.version.0, self.kind);
            let is_alone = around.config.address.is_unspecified();
            let (own, default) = if is_alone {
                (self.source, self.destination.octets())
            } else {
                (around.config.address, [0; 4])
            };
            // The usual packet is a host's, to be delivered, and its rule names where.
            self.sender = self.template.sender(own, MAX_HOPS, version);
            let is_usual = kind == Kind::Deliver && form == Tunnel::Geneve;
            let wrapped = if is_usual { wrap_usual(batch, &self.sender, default) } else { 0 };
            if wrapped == batch.len() {
                return;
            }
            let mut position = 0;
            cx.filter(batch, |packet| {
                position += 1;
                if position <= wrapped
                    || is_usual && wrap_one(packet, &self.sender, default).is_some()
                {
                    return Ok(());
                }
                // A host's packet must never pass for a message, however the graph is wired.
                let journey = Journey::in_state(packet, state::LEAVING)
                    .filter(|journey| journey.has(flag::MESSAGE) == (kind == Kind::Cache));
                let journey = journey.ok_or(UNDECIDED)?;
                journey.state = state::WRAPPED;
                let destination =
                    if journey.step.address == [0; 4] { default } else { journey.step.address };
                let (module, port) = if kind == Kind::Redirect {
                    (journey.module, journey.port)
                } else {
                    (u8::from(journey.step.kind == Step::OUTPUT) * Tag::TO_PORT, journey.step.port)
                };
                let header = Header {
                    source: journey.ingress(own),
                    destination: destination.into(),
                    hops_left: journey.hops_left,
                    hash: journey.hash as u16,
                    tag: Tag { kind, module, port, version },
                };
                tunnel::wrap(form, &self.template, packet, &header).ok_or(Reason::NO_BUFFER)
            });
        });
        self.count += batch.len() as u64;
    }
}

/// Tunnels the leading packets that [`wrap_one`] takes, and returns their number.
#[inline(never)]
fn wrap_usual(packets: &mut [Packet], sender: &Sender, default: [u8; 4]) -> usize {
    let unusual = packets.iter_mut().position(|packet| wrap_one(packet, sender, default).is_none());
    unusual.unwrap_or(packets.len())
}

/// Tunnels a packet of this switch's own hosts that has the headroom, and leaves any other alone.
#[inline(always)]
fn wrap_one(packet: &mut Packet, sender: &Sender, default: [u8; 4]) -> Option<()> {
    let payload = Some(packet.len())
        .filter(|&length| length <= MAX_PAYLOAD && packet.headroom() >= OVERHEAD)?;
    let journey = Journey::in_state(packet, state::LEAVING)?;
    if journey.flags & (flag::FROM_HOST | flag::MESSAGE) != flag::FROM_HOST
        || journey.step.kind != Step::DELIVER
    {
        return None;
    }
    journey.state = state::WRAPPED;
    let destination =
        if journey.step.address == [0; 4] { default } else { journey.step.address }.into();
    let tag = Tag { kind: Kind::Deliver, module: 0, port: journey.step.port, version: 0 };
    let header = Header {
        source: Ipv4Addr::UNSPECIFIED,
        destination,
        hops_left: MAX_HOPS,
        hash: journey.hash as u16,
        tag,
    };
    sender.write(packet.prepend(OVERHEAD)?.try_into().ok()?, &header, payload as u16);
    Some(())
}
