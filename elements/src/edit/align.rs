use engine::prelude::*;

arguments! {
    pub struct Args {
        /// 2, 4 or 8.
        positional modulus: usize,
        /// The remainder that the address of the first byte must leave.
        positional offset: usize,
    }
}

#[derive(Clone)]
pub struct Align {
    modulus: usize,
    offset: usize,
}

/// Moves the bytes up in their buffer, those that were stripped included.
fn shift(packet: &mut Packet, distance: usize) -> Option<()> {
    let (mac, network, transport) =
        (packet.mac_offset(), packet.network_offset(), packet.transport_offset());
    packet.append(distance)?;
    let headroom = packet.headroom();
    packet.prepend(headroom)?;
    packet.data_mut().rotate_right(distance);
    packet.strip(headroom + distance);
    mac.into_iter().for_each(|offset| packet.set_mac(offset));
    network.into_iter().for_each(|offset| packet.set_network(offset));
    transport.into_iter().for_each(|offset| packet.set_transport(offset));
    Some(())
}

impl Element for Align {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("Align", "Moves each packet's bytes to an aligned address.")
            .read_only()
            .manual("No element of Detent needs this; it is for graphs that `click-align` wrote.")
    }

    fn new(Args { modulus, offset }: Args, _: &mut Setup) -> Result<Self> {
        if !matches!(modulus, 2 | 4 | 8) || offset >= modulus {
            return Err(Diagnostic::new(format!("cannot align to {offset} modulo {modulus}"))
                .help("write a MODULUS of 2, 4 or 8, and a smaller OFFSET"));
        }
        Ok(Self { modulus, offset })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.filter(batch, |packet| {
            match self.offset.wrapping_sub(packet.data().as_ptr().addr()) & (self.modulus - 1) {
                0 => Ok(()),
                distance => shift(packet, distance).ok_or(Reason::NO_BUFFER),
            }
        });
    }
}
