use std::net::Ipv4Addr;

use control::{Endpoint, Tunnel};
use engine::prelude::*;
use engine::value::{FromArg, Scope};
use rules::space::vector::dispatch;
use switch::{Kind as Ending, Places};
use tables::Reader;
use wire::tunnel::{
    Header, Kind, MAX_HOPS, MAX_PAYLOAD, OVERHEAD, Sender, Tag, Template, ether_address,
};
use wire::{EtherAddr, traffic_class};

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
                 with metadata or paint. Geneve's IPv4 header takes its DSCP and ECN bits from the packet, as the rules have left it. \
                 `Underlay` sets the outer Ethernet addresses anew.",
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
        let origin = if places.address.is_unspecified() {
            Origin { address: self.source, default: self.destination.octets(), version }
        } else {
            Origin { address: places.address, default: [0; 4], version }
        };
        // The usual packet is to be delivered, and its rule names where.
        self.sender = self.template.sender(origin.address, MAX_HOPS, version);
        let is_usual = kind == Kind::Deliver && form == Tunnel::Geneve;
        let wrapped = if is_usual {
            dispatch(
                #[inline(always)]
                |_| {
                    let count = wrap_leading(batch, origin, &self.sender);
                    count + wrap_leading(&mut batch[count..], origin, &self.template)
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
            if position <= wrapped || is_usual && wrap_usual(packet, origin, &self.sender).is_some()
            {
                return Ok(());
            }
            // A host's packet must never pass for a message, however the graph is wired.
            let state = PacketState::in_phase(packet, Phase::Leaving)
                .filter(|state| state.flags.has(Flags::MESSAGE) == (kind == Kind::Cache));
            let state = state.ok_or(UNDECIDED)?;
            state.set_phase(Phase::Wrapped);
            // After its vias, a flood must still be known by the port that it came in by.
            if kind == Kind::Deliver && state.decision.address() == Endpoint::EVERYONE.octets() {
                state.decision = state.decision.with_port(state.port);
            }
            let extras = tunnel::extras(kind, packet, |address| origin.or_default(address));
            let header = origin.header(kind, PacketState::known(packet));
            tunnel::wrap(form, &self.template, packet, &header, extras.as_ref())
                .ok_or(Reason::NO_BUFFER)
        });
        self.count += batch.len() as u64;
    }
}

/// What this switch puts into all its tunnels.
#[derive(Clone, Copy)]
struct Origin {
    address: Ipv4Addr,
    /// The destination of packets that have none.
    default: [u8; 4],
    version: u32,
}

impl Origin {
    #[inline(always)]
    fn or_default(self, address: [u8; 4]) -> [u8; 4] {
        if address == [0; 4] { self.default } else { address }
    }

    #[inline(always)]
    fn header(self, kind: Kind, state: &PacketState) -> Header {
        let (module, port) = if kind == Kind::Redirect {
            (state.module, state.port)
        } else {
            (u8::from(state.decision.is(Ending::Output)) * Tag::TO_PORT, state.decision.port())
        };
        Header {
            source: state.ingress(self.address),
            destination: self.or_default(state.decision.address()).into(),
            hops_left: state.hops_left,
            hash: state.hash,
            tag: Tag { kind, module, port, version: self.version },
        }
    }
}

/// Geneve headers that are ready for one class of packets.
trait Prepared {
    /// Whether those come from this switch's hosts, or were redirected here.
    const FLAGS: Flags;

    fn fill(&self, outer: &mut [u8; OVERHEAD], header: &Header, payload: u16, class: u8);
}

impl Prepared for Sender {
    const FLAGS: Flags = Flags::FROM_HOST;

    #[inline(always)]
    fn fill(&self, outer: &mut [u8; OVERHEAD], header: &Header, payload: u16, class: u8) {
        self.write_with_class(outer, header, payload, class);
    }
}

impl Prepared for Template {
    const FLAGS: Flags = Flags::NONE;

    #[inline(always)]
    fn fill(&self, outer: &mut [u8; OVERHEAD], header: &Header, payload: u16, class: u8) {
        self.write_with_class(outer, header, payload, class);
    }
}

/// Tunnels the leading packets that [`wrap_usual`] takes, and returns their number.
#[inline(always)]
fn wrap_leading(packets: &mut [Packet], origin: Origin, headers: &impl Prepared) -> usize {
    for (position, packet) in packets.iter_mut().enumerate() {
        if wrap_usual(packet, origin, headers).is_none() {
            return position;
        }
    }
    packets.len()
}

/// Tunnels a delivery to a host that needs no extras and has the headroom, and leaves any other alone.
#[inline(always)]
fn wrap_usual<P: Prepared>(packet: &mut Packet, origin: Origin, headers: &P) -> Option<()> {
    let class = traffic_class::of(packet.data());
    let payload = Some(packet.len())
        .filter(|&length| length <= MAX_PAYLOAD && packet.headroom() >= OVERHEAD)?;
    let mask = Flags::FROM_HOST.and(Flags::MESSAGE);
    let is_usual = |state: &&PacketState| {
        state.status().is_plain(Phase::Leaving, P::FLAGS, mask)
            && state.decision.is(Ending::Deliver)
    };
    let state = packet.extension().filter(is_usual)?;
    let (header, connection) = (origin.header(Kind::Deliver, state), state.connection);
    let outer: &mut [u8; OVERHEAD] = packet.prepend(OVERHEAD)?.try_into().ok()?;
    headers.fill(outer, &header, payload as u16, class);
    wire::tunnel::set_state(outer, Kind::Deliver, connection);
    PacketState::known(packet).set_phase(Phase::Wrapped);
    Some(())
}
