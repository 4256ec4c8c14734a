use std::net::{Ipv4Addr, SocketAddrV4};

use engine::prelude::*;
use wire::checksum::Sum;
use wire::ipv4::TCP;
use wire::{Ipv4, Tcp, tcp};

use super::flow::{Flow, Protocols, Space};
use super::lifetime::Direction;
use super::store::AnyRewriter;
use super::table::{direction_of, flows_of};

arguments! {
    pub struct Args {
        /// The rewriter that the packets go through next.
        positional control_rewriter: String,
        /// The rewriter that data connections go through. It may be the same.
        positional data_rewriter: String,
        /// The input of that one whose pattern maps them.
        positional data_rewriter_input: usize,
    }
}

#[derive(Clone)]
pub struct FtpPortMapper {
    control: AnyRewriter,
    data: AnyRewriter,
    input: usize,
    is_push: bool,
}

/// A `PORT` command at the start of a segment's data.
struct Command {
    connection: Flow,
    listener: SocketAddrV4,
    /// Where its six numbers are, from the network header.
    numbers: std::ops::Range<usize>,
    /// The sequence number after the segment.
    end: u32,
}

impl Command {
    fn of(packet: &Packet) -> Option<Self> {
        let ip = Ipv4::checked(packet.network()).ok().filter(|ip| !ip.is_fragment())?;
        let (connection, segment) =
            (Flow::of(ip, ip.payload(), Protocols::Tcp)?, Tcp::new(ip.payload()).ok()?);
        let data = ip
            .payload()
            .get(segment.header_len()..)
            .filter(|_| segment.header_len() >= tcp::HEADER)?;
        let rest = data.get(5..).filter(|_| data[..5].eq_ignore_ascii_case(b"PORT "))?;
        let line = &rest[..rest.iter().position(|byte| b"\r\n".contains(byte))?];
        let mut words = str::from_utf8(line).ok()?.split(',');
        let [a, b, c, d, high, low] = [(); 6].map(|()| words.next()?.trim().parse::<u8>().ok());
        let listener =
            SocketAddrV4::new(Ipv4Addr::new(a?, b?, c?, d?), u16::from_be_bytes([high?, low?]));
        let start = ip.header_len() + segment.header_len() + 5;
        let end = segment.sequence().wrapping_add(data.len() as u32);
        // A command that named another host would open a way to that one.
        (words.next().is_none() && listener.ip() == connection.source.ip()).then_some(Self {
            connection,
            listener,
            numbers: start..start + line.len(),
            end,
        })
    }

    /// Puts `public` in place of the listener, and says by how much the packet has grown.
    fn rewrite(&self, packet: &mut Packet, public: SocketAddrV4) -> Option<i32> {
        use std::io::Write;
        let ([a, b, c, d], [high, low]) = (public.ip().octets(), public.port().to_be_bytes());
        let mut text = std::io::Cursor::new([0; 23]);
        write!(text, "{a},{b},{c},{d},{high},{low}").ok()?;
        let text = &text.get_ref()[..text.position() as usize];
        let old = usize::from(Ipv4::new(packet.network()).ok()?.total_len());
        let new = old - self.numbers.len() + text.len();
        let total = u16::try_from(new).ok()?;
        let before = packet.len().checked_sub(packet.network().len())?;
        packet.append(new.saturating_sub(packet.network().len()))?;
        let bytes = packet.network_mut();
        bytes.copy_within(self.numbers.end..old, self.numbers.start + text.len());
        bytes[self.numbers.start..][..text.len()].copy_from_slice(text);
        packet.truncate(before + new);

        let mut ip = Ipv4::new(packet.network_mut()).ok()?;
        ip.set_total_len(total);
        ip.fill_checksum();
        let header = ip.header_len();
        let sum = Sum::pseudo_v4(ip.source(), ip.destination(), TCP, total - header as u16);
        let mut segment = Tcp::new(&mut packet.network_mut()[header..]).ok()?;
        segment.set_checksum(0);
        segment.set_checksum(sum.bytes(segment.bytes()).finish());
        Some(new as i32 - old as i32)
    }
}

impl FtpPortMapper {
    /// Returns the worker that must do this instead.
    fn map(&self, packet: &mut Packet, cx: &mut Context) -> Option<usize> {
        let command = Command::of(packet)?;
        let control = self.control.with(cx, |core, cx| {
            core.with_table(cx, |translator, table, cx| {
                translator.locate(command.connection, table, cx)
            })
        });
        let found = match control?.ok()?? {
            Ok(found) => Some(found).filter(|&found| direction_of(found) == Direction::Forward),
            Err(worker) => return Some(worker),
        };
        found?;
        let mut data = Flow { source: command.listener, ..command.connection };
        data.destination.set_port(data.destination.port().wrapping_sub(1));
        let public = self.data.with(cx, |core, cx| {
            core.with_table(cx, |translator, table, cx| {
                data.space = translator.protocols.spaces()[0].unwrap_or(Space::Tcp);
                let slot = match translator.locate(data, table, cx) {
                    Some(found) => found.ok().filter(|found| found.key == 0)?.slot,
                    None => translator.map(self.input, data, (TCP, 0), table, cx).ok()?,
                };
                Some(flows_of(&table[slot], Direction::Forward)[1].source)
            })
        });
        let growth = command.rewrite(packet, public?.ok()??).filter(|&growth| growth != 0)?;
        // Making the data connection's mapping may have evicted this one.
        self.control
            .with(cx, |core, cx| {
                core.with_table(cx, |translator, table, cx| {
                    let slot = translator.locate(command.connection, table, cx)?.ok()?.slot;
                    let key = table[slot].keys()[0];
                    table[slot].value.is_shifted = true;
                    table.ledger().shifts.entry(key).or_default().grow(command.end, growth);
                    None
                })
            })?
            .ok()?
    }
}

impl Element for FtpPortMapper {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("FTPPortMapper", "Lets active FTP through a rewriter.")
            .manual("Takes what FTP clients send on their control connections, with the network header marked. Where a segment starts with a whole `PORT` command, it maps the data connection from the port below the server's, and writes the new address into the command. CONTROL_REWRITER then keeps the connection's sequence numbers right, both ways. A command that names another host than its sender, or is of a connection with no mapping, passes unchanged.")
            .ports("1/1", "a/a")
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let mut find = |name: &str, keyword| {
            AnyRewriter::find(name, setup).map_err(|error| error.at(setup.at(keyword)))
        };
        let (control, data) = (
            find(&args.control_rewriter, "CONTROL_REWRITER")?,
            find(&args.data_rewriter, "DATA_REWRITER")?,
        );
        if !matches!(control, AnyRewriter::Ip(_) | AnyRewriter::Tcp(_)) {
            return Err(setup
                .at("CONTROL_REWRITER")
                .error("expected a TCPRewriter or an IPRewriter"));
        } else if !matches!(data, AnyRewriter::Ip(_) | AnyRewriter::Tcp(_) | AnyRewriter::Udp(_)) {
            return Err(setup.at("DATA_REWRITER").error("expected a rewriter of TCP's ports"));
        }
        let is_push = !setup.input_is_pull(0);
        if is_push {
            setup.follow_peers();
        }
        Ok(Self { control, data, input: args.data_rewriter_input, is_push })
    }

    fn replicate(&mut self) -> Option<Self> {
        self.is_push.then(|| self.clone())
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        match self.data.with(cx, |core, _| core.translator.inputs.len()) {
            Some(inputs) if self.input >= inputs => {
                Err(format!("DATA_REWRITER has no input {}", self.input).into())
            }
            _ => Ok(()),
        }
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.route(batch, |packet, cx| {
            self.map(packet, cx).map_or(Next::Output(0), |worker| Next::hand_over(worker, 0))
        });
    }
}
