use engine::prelude::*;
use engine::value::Anno;
use wire::{Icmp, Ipv4, icmp, ipv4};

use super::edit;
use super::flow::{Flow, Protocols};
use super::lifetime::Direction;
use super::store::AnyRewriter;
use super::table::{Mapping, direction_of, flows_of};
use super::translator::{Annotations, UNMAPPED, UNTRANSLATABLE};

arguments! {
    pub struct Args {
        /// The rewriters to ask, in order, with blanks between them.
        positional maps: engine::value::Raw,
        /// Whether to set the destination annotation to the new destination.
        keyword dst_anno: bool = "true",
        /// Whether an error from the flow's own end takes that end's translated address, as a load balancer's
        /// clients expect.
        keyword hide_source: bool = "false",
        /// A one-byte annotation, set as the rewriter's REPLY_ANNO sets it.
        keyword reply_anno: Option<Anno>,
    }
}

#[derive(Clone)]
pub struct IcmpRewriter {
    rewriters: Vec<AnyRewriter>,
    annotations: Annotations,
    is_push: bool,
    hides_source: bool,
}

/// The packet that an ICMP error quotes.
fn quoted(packet: &Packet) -> Option<Ipv4<&[u8]>> {
    let (ip, message) = (Ipv4::new(packet.network()).ok()?, Icmp::new(packet.transport()).ok()?);
    // The checksum is computed anew, which takes the whole message.
    let is_error =
        ip.protocol() == ipv4::ICMP && !ip.is_fragment() && icmp::is_error(message.kind());
    let quoted = Ipv4::new(&packet.transport()[icmp::HEADER..]).ok()?;
    (is_error && quoted.header_len() >= ipv4::HEADER).then_some(quoted)
}

fn flow_of(quoted: Ipv4<&[u8]>, protocols: Protocols) -> Option<Flow> {
    Flow::of(quoted, quoted.bytes().get(quoted.header_len()..)?, protocols)
}

impl IcmpRewriter {
    /// An error travels against the packet that it quotes, so it takes the mapping of the answers. The error is
    /// what to do with the packet instead.
    fn find(
        &self,
        quoted: Ipv4<&[u8]>,
        cx: &mut Context,
    ) -> Result<(Mapping, [Flow; 2], Direction), Next> {
        let mut search = |rewriter: &AnyRewriter| {
            rewriter.with(cx, |core, cx| {
                let protocols = Some(core.translator.protocols).filter(|it| it.has_ports())?;
                let answers = flow_of(quoted, protocols)?.reversed();
                let found = core.with_table(cx, |translator, table, cx| {
                    let found = translator.locate(answers, table, cx)?;
                    Some(found.map(|found| {
                        let flow = &table[found.slot];
                        (flow.value, flows_of(flow, direction_of(found)), direction_of(found))
                    }))
                });
                found
                    .ok()?
                    .filter(|found| !found.is_ok_and(|it| it.0.protocol != quoted.protocol()))
            })?
        };
        let found = self.rewriters.iter().find_map(&mut search).ok_or(Next::Reject(UNMAPPED))?;
        found.map_err(|worker| Next::hand_over(worker, 0))
    }

    fn translate(&self, packet: &mut Packet, cx: &mut Context) -> Result<(), Next> {
        const BAD: Next = Next::Reject(UNTRANSLATABLE);
        let quoted = quoted(packet).ok_or(BAD)?;
        let (mapping, [old, new], direction) = self.find(quoted, cx)?;
        let (protocol, header_len) = (quoted.protocol(), quoted.header_len());

        let ip = Ipv4::new(packet.network()).map_err(|_| BAD)?;
        let length = usize::from(ip.total_len()).saturating_sub(ip.header_len());
        let (mut source, mut destination) = (ip.source(), ip.destination());
        if self.hides_source && source == *old.source.ip() {
            source = *new.source.ip();
        }
        if destination == *old.destination.ip() {
            destination = *new.destination.ip();
            if self.annotations.destination {
                packet.set_dst_ip(destination);
            }
        }
        edit::addresses(packet.network_mut(), source, destination);
        self.annotations.restore(packet, &mapping, direction);

        let (old, new, message) = (old.reversed(), new.reversed(), packet.transport_mut());
        let (header, transport) = message[icmp::HEADER..].split_at_mut(header_len);
        edit::addresses(header, *new.source.ip(), *new.destination.ip());
        edit::transport(transport, protocol, &old, &new);
        let length = length.min(message.len());
        Icmp::new(&mut message[..length]).map_err(|_| BAD)?.fill_checksum();
        Ok(())
    }
}

impl Element for IcmpRewriter {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("ICMPRewriter", "Translates ICMP errors about translated packets.")
            .manual("Finds the mapping of the packet that an error quotes, and rewrites both so that the error reaches, and makes sense to, that packet's sender. The error's own source address stays, but for HIDE_SOURCE, so follow with `StoreIPAddress` to hide an inside one. Needs the network header to be marked. Errors with no mapping, fragments and all other packets leave unchanged by output 1, or are dropped.")
            .ports("1/1-2", "a/ah")
            .drops(&[UNTRANSLATABLE, UNMAPPED])
            .all_deliberate()
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let rewriters = args.maps.0.split_whitespace().map(|name| AnyRewriter::find(name, setup));
        let rewriters =
            rewriters.collect::<Result<_>>().map_err(|error| error.at(setup.at("MAPS")))?;
        let is_push = !setup.input_is_pull(0);
        if is_push {
            setup.follow_peers();
        }
        Ok(Self {
            rewriters,
            is_push,
            hides_source: args.hide_source,
            annotations: Annotations::new(args.dst_anno, args.reply_anno, setup)?,
        })
    }

    fn replicate(&mut self) -> Option<Self> {
        self.is_push.then(|| self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.route(batch, |packet, cx| self.translate(packet, cx).err().unwrap_or(Next::Output(0)));
    }
}
