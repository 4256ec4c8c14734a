//! Places in a packet's annotation area.

use text::Diagnostic;

use super::{FromArg, Scope, expected, parse_integer};

/// An annotation, by Click's name for it or by its offset.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Anno {
    /// Its first byte within the area.
    pub offset: usize,
    /// Its bytes, known only when it was given by name.
    pub size: Option<usize>,
}

/// Name, offset and size. Annotations that no graph uses together overlap.
const NAMED: [(&str, usize, usize); 23] = [
    ("DST_IP", 0, 4),
    ("DST_IP6", 0, 16),
    ("PAINT", 16, 1),
    ("WIFI_EXTRA", 16, 24),
    ("ICMP_PARAMPROB", 17, 1),
    ("FIX_IP_SRC", 19, 1),
    ("VLAN", 20, 2),
    ("VLAN_TCI", 20, 2),
    ("AGGREGATE", 20, 4),
    ("FWD_RATE", 20, 4),
    ("MISC_IP", 20, 4),
    ("EXTRA_PACKETS", 24, 4),
    ("REV_RATE", 24, 4),
    ("GRID_ROUTE_CB", 27, 1),
    ("EXTRA_LENGTH", 28, 4),
    ("IPREASSEMBLER", 28, 4),
    ("FIRST_TIMESTAMP", 32, 8),
    ("IPSEC_SPI", 32, 4),
    ("PACKET_NUMBER", 32, 4),
    ("SEQUENCE_NUMBER", 36, 4),
    ("IPSEC_SA_DATA_REFERENCE", 40, 8),
    ("PERFCTR", 40, 8),
    ("FLOW_MARK", 44, 4),
];

impl Anno {
    /// The bytes of the annotation area.
    pub const AREA: usize = 48;

    pub(super) fn built_in(name: &str) -> Option<Self> {
        let found = NAMED.iter().find(|(known, ..)| *known == name);
        found.map(|&(_, offset, size)| Self { offset, size: Some(size) })
    }

    /// The offset, for an element that keeps `size` bytes there.
    pub fn offset_for(self, size: usize) -> Result<usize, Diagnostic> {
        let problem = match self.size {
            Some(own) if own != size => format!("this annotation has {own} bytes, not {size}"),
            _ if self.offset + size > Self::AREA => {
                format!("{size} bytes at offset {} pass the end of the annotations", self.offset)
            }
            _ => return Ok(self.offset),
        };
        let last = Self::AREA.saturating_sub(size);
        Err(Diagnostic::new(problem)
            .help(format!("name an annotation of {size} bytes, or give an offset up to {last}")))
    }
}

impl FromArg for Anno {
    const TYPE: &'static str = "annotation";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self, Diagnostic> {
        let defined = || parse_integer(text).is_err().then(|| scope.anno(text))?;
        if let Some(anno) = Self::built_in(text).or_else(defined) {
            return Ok(anno);
        }
        match parse_integer(text).map(usize::try_from) {
            Ok(Ok(offset @ ..Self::AREA)) => Ok(Self { offset, size: None }),
            _ => Err(expected("an annotation", text, "write a name, or an offset from 0 to 47")
                .suggest(text, NAMED.map(|(name, ..)| name))),
        }
    }
}
