use std::net::Ipv4Addr;

use control::Tunnel;
use engine::prelude::*;
use engine::value::{FromArg, Scope};
use rules::space::vector::dispatch;
use switch::{Kind as Ending, Places};
use tables::Reader;
use wire::EtherAddr;
use wire::tunnel::{
    Header, Kind, MAX_HOPS, MAX_PAYLOAD, OVERHEAD, Sender, Tag, Template, ether_address,
};

use super::packet_state::{Flags, PacketState, Phase};
use super::remark::{Remark, remark_on_state};
use super::tcam::TcamPeer;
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
    tcam: TcamPeer,
    places: Reader<Places>,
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
                 may choose VLAN tags, which add 16. Either adds 28 more for a packet with vias, or a redirected one \
                 with metadata or paint. `Underlay` sets the outer Ethernet addresses anew.",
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
            tcam: TcamPeer::find(args.tcam, setup)?,
            places: Reader::default(),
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
        remark_on_state(packet, cx, |state| Remark::Tunnelled {
            to: Some(state.decision.address()).filter(|&to| to != [0; 4]).map(Into::into),
        });
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        self.places = self.tcam.agent(cx)?.places();
        Ok(())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let places = self.places.latest();
        let (form, version, kind) = (places.tunnel, places.version.0, self.kind);
        let is_alone = places.address.is_unspecified();
        let (own, default) = if is_alone {
            (self.source, self.destination.octets())
        } else {
            (places.address, [0; 4])
        };
        // The usual packet is to be delivered, and its rule names where.
        self.sender = self.template.sender(own, MAX_HOPS, version);
        let is_usual = kind == Kind::Deliver && form == Tunnel::Geneve;
        let wrapped = if is_usual {
            dispatch(
                #[inline(always)]
                |_| {
                    let count = wrap_usual(batch, &self.sender, default);
                    count + wrap_redirected(&mut batch[count..], &self.template, version)
                },
            )
        } else {
            0
        };
        if wrapped == batch.len() {
            self.count += wrapped as u64;
            return;
        }
        let mut position = 0;
        cx.filter(batch, |packet| {
            position += 1;
            if position <= wrapped || is_usual && wrap_one(packet, &self.sender, default).is_some()
            {
                return Ok(());
            }
            // A host's packet must never pass for a message, however the graph is wired.
            let state = PacketState::in_phase(packet, Phase::Leaving)
                .filter(|state| state.flags.has(Flags::MESSAGE) == (kind == Kind::Cache));
            let state = state.ok_or(UNDECIDED)?;
            state.set_phase(Phase::Wrapped);
            let or_default = |address| if address == [0; 4] { default } else { address };
            let (module, port) = if kind == Kind::Redirect {
                (state.module, state.port)
            } else {
                (u8::from(state.decision.is(Ending::Output)) * Tag::TO_PORT, state.decision.port())
            };
            let extras = tunnel::extras(kind, packet, or_default);
            let state = PacketState::known(packet);
            let header = Header {
                source: state.ingress(own),
                destination: or_default(state.decision.address()).into(),
                hops_left: state.hops_left,
                hash: state.hash,
                tag: Tag { kind, module, port, version },
            };
            tunnel::wrap(form, &self.template, packet, &header, extras.as_ref())
                .ok_or(Reason::NO_BUFFER)
        });
        self.count += batch.len() as u64;
    }
}

/// Tunnels the leading packets that [`wrap_one`] takes, and returns their number.
#[inline(always)]
fn wrap_usual(packets: &mut [Packet], sender: &Sender, default: [u8; 4]) -> usize {
    for (position, packet) in packets.iter_mut().enumerate() {
        if wrap_one(packet, sender, default).is_none() {
            return position;
        }
    }
    packets.len()
}

/// Tunnels the leading packets that another switch redirected here, and returns their number.
#[inline(always)]
fn wrap_redirected(packets: &mut [Packet], template: &Template, version: u32) -> usize {
    let mask = Flags::FROM_HOST.and(Flags::MESSAGE);
    for (position, packet) in packets.iter_mut().enumerate() {
        let payload = packet.len();
        let is_plain = |it: &&PacketState| it.status().is_plain(Phase::Leaving, Flags::NONE, mask);
        let Some(state) = packet.extension().filter(is_plain) else { return position };
        let header = Header {
            source: state.ingress.into(),
            destination: state.decision.address().into(),
            hops_left: state.hops_left,
            hash: state.hash,
            tag: Tag { kind: Kind::Deliver, module: 0, port: state.decision.port(), version },
        };
        let is_usual = state.decision.is(Ending::Deliver) && !header.destination.is_unspecified();
        if !is_usual || payload > MAX_PAYLOAD {
            return position;
        }
        let Some(outer) = packet.prepend(OVERHEAD).and_then(|it| it.first_chunk_mut()) else {
            return position;
        };
        template.write(outer, &header, payload as u16);
        PacketState::known(packet).set_phase(Phase::Wrapped);
    }
    packets.len()
}

/// Tunnels a packet of this switch's own hosts that has the headroom, and leaves any other alone.
#[inline(always)]
fn wrap_one(packet: &mut Packet, sender: &Sender, default: [u8; 4]) -> Option<()> {
    let payload = Some(packet.len())
        .filter(|&length| length <= MAX_PAYLOAD && packet.headroom() >= OVERHEAD)?;
    let mask = Flags::FROM_HOST.and(Flags::MESSAGE);
    let is_usual = |state: &&PacketState| {
        state.status().is_plain(Phase::Leaving, Flags::FROM_HOST, mask)
            && state.decision.is(Ending::Deliver)
    };
    let state = packet.extension().filter(is_usual)?;
    let destination =
        if state.decision.address() == [0; 4] { default } else { state.decision.address() }.into();
    let tag = Tag { kind: Kind::Deliver, module: 0, port: state.decision.port(), version: 0 };
    let header = Header {
        source: Ipv4Addr::UNSPECIFIED,
        destination,
        hops_left: MAX_HOPS,
        hash: state.hash,
        tag,
    };
    sender.write(packet.prepend(OVERHEAD)?.try_into().ok()?, &header, payload as u16);
    PacketState::known(packet).set_phase(Phase::Wrapped);
    Some(())
}
