//! Where in a packet an address is read or written.

use engine::prelude::*;
use engine::value::{FromArg, Scope};

#[derive(Clone, Copy)]
pub enum Place {
    /// At this offset from the start of the data.
    Data(usize),
    /// At this offset from the network header.
    Header(usize),
}

impl FromArg for Place {
    const TYPE: &'static str = "offset, `src` or `dst`";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        match text.to_ascii_lowercase().as_str() {
            "src" => Ok(Self::Header(12)),
            "dst" => Ok(Self::Header(16)),
            _ => match scope.parse::<u16>(text) {
                Ok(offset) => Ok(Self::Data(offset.into())),
                Err(error) => Err(error.help("or name a field of the IP header: `src` or `dst`")),
            },
        }
    }
}

impl Place {
    /// The four bytes, unless the packet ends before they do.
    #[inline(always)]
    pub fn of(self, packet: &mut Packet) -> Option<&mut [u8; 4]> {
        match self {
            Self::Data(offset) => packet.data_mut().get_mut(offset..)?.first_chunk_mut(),
            Self::Header(offset) => packet.network_mut().get_mut(offset..)?.first_chunk_mut(),
        }
    }
}
