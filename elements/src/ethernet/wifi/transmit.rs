//! Telling a wireless interface in monitor mode how to send a frame.

use engine::prelude::*;
use wire::Ethernet;

use super::extra::{EXTRA, FLAGS, MAGIC, NO_ACK, POWER, RATE, TRIES};

const USUAL_TRIES: u8 = 12;
/// 1 Mbit/s.
const LOWEST_RATE: u8 = 2;

arguments! {
    #[derive(Clone)]
    pub struct Args {
        /// The bit rate, in units of 500 kbit/s; 0 for 1 Mbit/s.
        positional rate: u8 = "0",
        /// How often to try.
        keyword tries: u8 = "12",
        /// Only frames of this EtherType are concerned; 0 for all.
        keyword ethtype: u16 = "0",
        /// Where their Ethernet header starts.
        keyword offset: u16 = "0",
    }
}

#[derive(Clone)]
pub struct SetTxRate(Args);

impl Element for SetTxRate {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new(
            "SetTXRate",
            "Sets the bit rate and the tries in the WIFI_EXTRA annotation.",
        )
        .field("rate", "The RATE argument.", |this| &mut this.0.rate)
        .field("tries", "The TRIES argument.", |this| &mut this.0.tries)
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self(args))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, _: &mut Context) {
        let Args { rate, tries, ethtype, offset } = self.0;
        for packet in batch {
            let frame = Ethernet::new(packet.data().get(offset.into()..).unwrap_or_default());
            if ethtype == 0 || frame.is_ok_and(|frame| frame.ether_type() == ethtype) {
                packet.set_anno(EXTRA.start, MAGIC);
                packet.set_anno(RATE, if rate == 0 { LOWEST_RATE } else { rate });
                packet.set_anno(TRIES, tries);
            }
        }
    }
}

#[derive(Clone)]
pub struct ExtraEncap;

impl Element for ExtraEncap {
    type Args = ();

    fn declare() -> Declaration<Self> {
        Declaration::new(
            "ExtraEncap",
            "Puts the 24 bytes of the WIFI_EXTRA annotation in front of each packet.",
        )
    }

    fn new((): (), _: &mut Setup) -> Result<Self> {
        Ok(Self)
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.filter(batch, |packet| {
            packet.set_anno(EXTRA.start, MAGIC);
            let annotations = *packet.annotations();
            packet
                .prepend(EXTRA.len())
                .ok_or(Reason::NO_BUFFER)?
                .copy_from_slice(&annotations[EXTRA]);
            Ok(())
        });
    }
}

#[derive(Clone)]
pub struct RadiotapEncap;

impl Element for RadiotapEncap {
    type Args = ();

    fn declare() -> Declaration<Self> {
        Declaration::new(
            "RadiotapEncap",
            "Puts a radiotap header in front of each packet, from the WIFI_EXTRA annotation.",
        )
        .manual("It has the rate, the power, the transmit flags and the retries.")
        .hints(&["DEBUG"])
    }

    fn new((): (), _: &mut Setup) -> Result<Self> {
        Ok(Self)
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.filter(batch, |packet| {
            let flags = if packet.anno::<u32>(FLAGS) & NO_ACK != 0 { 0x08 } else { 0 };
            let retries = packet.anno::<u8>(TRIES).checked_sub(1).unwrap_or(USUAL_TRIES);
            let (rate, power) = (packet.anno(RATE), packet.anno(POWER));
            // The version and length, then a bit for each field that follows: 2, 10, 15 and 17.
            let header = [0, 0, 14, 0, 0x04, 0x84, 0x02, 0, rate, power, flags, 0, retries, 0];
            packet.prepend(header.len()).ok_or(Reason::NO_BUFFER)?.copy_from_slice(&header);
            Ok(())
        });
    }
}

arguments! {
    pub struct PowerArgs {
        /// The power, in the radio's units.
        positional power: u8 = "0",
    }
}

#[derive(Clone)]
pub struct SetTxPower(u8);

impl Element for SetTxPower {
    type Args = PowerArgs;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("SetTXPower", "Sets the power in the WIFI_EXTRA annotation.")
            .field("power", "The POWER argument.", |this| &mut this.0)
    }

    fn new(args: PowerArgs, _: &mut Setup) -> Result<Self> {
        Ok(Self(args.power))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, _: &mut Context) {
        for packet in batch {
            packet.set_anno(EXTRA.start, MAGIC);
            packet.set_anno(POWER, self.0);
        }
    }
}
