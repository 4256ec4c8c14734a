//! The header between the underlay's and the payload.

use std::ops::Range;

use engine::Reason;
use wire::{checksum, gre, gtp, vxlan};

use super::endpoint::Peer;
use super::{BAD_CHECKSUM, MALFORMED, SIGNALLING};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Vxlan,
    Gre { has_checksum: bool },
    Gtp { is_uplink: bool },
}

/// What a tunnel's header says.
pub enum Heard {
    Data {
        id: Option<u32>,
        /// The payload's EtherType, if the header has it.
        kind: Option<u16>,
        payload: Range<usize>,
    },
    Echo {
        sequence: u16,
    },
}

impl Format {
    /// What its tunnels' identifier is called.
    pub fn id_name(self) -> &'static str {
        match self {
            Self::Vxlan => "vni",
            Self::Gre { .. } => "key",
            Self::Gtp { .. } => "teid",
        }
    }

    pub fn is_gtp(self) -> bool {
        matches!(self, Self::Gtp { .. })
    }

    #[inline(always)]
    pub fn size(self, peer: &Peer) -> usize {
        match self {
            Self::Vxlan => vxlan::HEADER,
            Self::Gre { has_checksum } => {
                gre::Header { has_checksum, key: peer.id, ..Default::default() }.size()
            }
            Self::Gtp { .. } => gtp::data_header_size(peer.qfi.is_some()),
        }
    }

    /// Writes the header at the start of `bytes`, in front of a payload of this EtherType.
    #[inline(always)]
    pub fn write(self, bytes: &mut [u8], peer: &Peer, protocol: u16) {
        let id = peer.remote_id.or(peer.id);
        match self {
            Self::Vxlan => bytes[..vxlan::HEADER].copy_from_slice(&vxlan::header(id.unwrap_or(0))),
            Self::Gre { has_checksum } => {
                gre::Header { protocol, has_checksum, key: id, sequence: None }.write(bytes);
            }
            Self::Gtp { is_uplink } => {
                let session = peer.qfi.map(|qfi| gtp::Session { qfi, is_uplink });
                gtp::write_data(bytes, id.unwrap_or(0), session);
            }
        }
    }

    #[inline(always)]
    pub fn read(self, bytes: &[u8]) -> Result<Heard, Reason> {
        match self {
            Self::Vxlan => {
                let id = Some(vxlan::parse(bytes).map_err(|_| MALFORMED)?);
                Ok(Heard::Data { id, kind: None, payload: vxlan::HEADER..bytes.len() })
            }
            Self::Gre { .. } => {
                let header = gre::Header::parse(bytes).map_err(|_| MALFORMED)?;
                if header.has_checksum && checksum::of(bytes) != 0 {
                    return Err(BAD_CHECKSUM);
                }
                let payload = header.size()..bytes.len();
                Ok(Heard::Data { id: header.key, kind: Some(header.protocol), payload })
            }
            Self::Gtp { .. } => {
                let gtp::Message { kind, teid, sequence, payload } =
                    gtp::Message::parse(bytes).map_err(|_| MALFORMED)?;
                match kind {
                    gtp::DATA => Ok(Heard::Data { id: Some(teid), kind: None, payload }),
                    gtp::ECHO_REQUEST => Ok(Heard::Echo { sequence }),
                    _ => Err(SIGNALLING),
                }
            }
        }
    }
}
