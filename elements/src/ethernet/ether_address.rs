//! Moving one Ethernet address between an argument, an annotation and the data.

use engine::prelude::*;
use engine::value::{Anno, FromArg, Scope};
use wire::EtherAddr;

use super::frame::Shown;

const NO_ROOM: Reason = Reason("too short for the address");

pub struct Offset(usize);

impl FromArg for Offset {
    const TYPE: &'static str = "integer, `src` or `dst`";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        match text.to_ascii_lowercase().as_str() {
            "dst" => Ok(Self(0)),
            "src" => Ok(Self(6)),
            _ => scope.parse(text).map(Self),
        }
    }
}

fn address_at(packet: &mut Packet, offset: usize) -> Result<&mut [u8; 6], Reason> {
    packet.data_mut().get_mut(offset..).and_then(<[u8]>::first_chunk_mut).ok_or(NO_ROOM)
}

arguments! {
    pub struct StoreArgs {
        /// The address.
        positional addr: Option<Shown>,
        /// Where to write it.
        positional offset: Offset,
        /// A six-byte annotation that has the address, in place of ADDR.
        keyword anno: Option<Anno>,
    }
}

#[derive(Clone)]
pub struct StoreEtherAddress {
    address: Shown,
    anno: Option<usize>,
    offset: usize,
}

impl Element for StoreEtherAddress {
    type Args = StoreArgs;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new(
            "StoreEtherAddress",
            "Writes an Ethernet address into each packet.",
        )
        .manual("A packet that is too short leaves by output 1, or is dropped.")
        .ports("1/1-2", "a/ah")
        .drops(&[NO_ROOM])
        .all_deliberate()
        .field("addr", "The ADDR argument.", |this| &mut this.address)
    }

    fn new(args: StoreArgs, _: &mut Setup) -> Result<Self> {
        if args.addr.is_some() == args.anno.is_some() {
            return Err(Diagnostic::new("there must be one address to store")
                .help("give either ADDR or ANNO"));
        }
        let anno = args.anno.map(|anno| anno.offset_for(6)).transpose()?;
        Ok(Self {
            address: args.addr.unwrap_or(Shown(EtherAddr([0; 6]))),
            anno,
            offset: args.offset.0,
        })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.filter(batch, |packet| {
            let address = self.anno.map_or(self.address.0.0, |anno| packet.anno(anno));
            address_at(packet, self.offset).map(|place| *place = address)
        });
    }
}

arguments! {
    pub struct GetArgs {
        /// A six-byte annotation.
        positional anno: Anno,
        /// Where the address is.
        positional offset: Offset,
    }
}

#[derive(Clone)]
pub struct GetEtherAddress {
    anno: usize,
    offset: usize,
}

impl Element for GetEtherAddress {
    type Args = GetArgs;

    fn declare() -> Declaration<Self> {
        Declaration::new(
            "GetEtherAddress",
            "Copies an Ethernet address from each packet to an annotation.",
        )
        .manual("A packet that is too short leaves by output 1, or is dropped.")
        .ports("1/1-2", "a/ah")
        .drops(&[NO_ROOM])
        .all_deliberate()
    }

    fn new(args: GetArgs, _: &mut Setup) -> Result<Self> {
        Ok(Self { anno: args.anno.offset_for(6)?, offset: args.offset.0 })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.filter(batch, |packet| {
            let address = *address_at(packet, self.offset)?;
            packet.set_anno(self.anno, address);
            Ok(())
        });
    }
}

arguments! {
    pub struct SetArgs {
        /// The address.
        positional addr: Shown,
        /// A six-byte annotation.
        positional anno: Anno,
    }
}

#[derive(Clone)]
pub struct SetEtherAddress {
    address: Shown,
    anno: usize,
}

impl Element for SetEtherAddress {
    type Args = SetArgs;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new(
            "SetEtherAddress",
            "Sets an annotation to a fixed Ethernet address.",
        )
        .field("addr", "The ADDR argument.", |this| &mut this.address)
    }

    fn new(args: SetArgs, _: &mut Setup) -> Result<Self> {
        Ok(Self { address: args.addr, anno: args.anno.offset_for(6)? })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, _: &mut Context) {
        batch.iter_mut().for_each(|packet| packet.set_anno(self.anno, self.address.0.0));
    }
}
