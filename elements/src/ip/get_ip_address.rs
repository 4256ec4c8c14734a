use engine::prelude::*;
use engine::value::Anno;

use super::address_place::Place;

arguments! {
    pub struct Args {
        /// Where the address is, from the start of the data.
        positional offset: Option<Place>,
        /// The annotation to set.
        positional anno: Anno = "DST_IP",
        /// Instead of OFFSET: `src` or `dst`, for that field of the marked IP header.
        keyword ip: Option<Place>,
    }
}

#[derive(Clone)]
pub struct GetIpAddress {
    place: Place,
    anno: usize,
}

impl Element for GetIpAddress {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new(
            "GetIPAddress",
            "Copies an address from the packet to the next-hop annotation.",
        )
        .manual("A packet that is too short passes with its annotation unchanged.")
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let ((Some(place), None) | (None, Some(place @ Place::Header(_)))) = (args.offset, args.ip)
        else {
            return Err(Diagnostic::new("give either OFFSET, or IP with `src` or `dst`")
                .help("write `GetIPAddress(16)` or `GetIPAddress(IP dst)`"));
        };
        let anno = args.anno.offset_for(4).map_err(|error| error.at(setup.at("ANNO")))?;
        Ok(Self { place, anno })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, _: &mut Context) {
        for packet in batch {
            if let Some(&mut address) = self.place.of(packet) {
                packet.set_anno(self.anno, address);
            }
        }
    }
}
