//! ICMP for IPv4 (RFC 792).

/// Bytes in the header.
pub const HEADER: usize = 8;
/// The type of an answer to [`ECHO`].
pub const ECHO_REPLY: u8 = 0;
/// The type that says a destination cannot be reached.
pub const UNREACHABLE: u8 = 3;
/// The type that asks a sender to slow down.
pub const SOURCE_QUENCH: u8 = 4;
/// The type that names a better gateway.
pub const REDIRECT: u8 = 5;
/// The type of a ping.
pub const ECHO: u8 = 8;
/// The type that says a packet's time ran out.
pub const TIME_EXCEEDED: u8 = 11;
/// The type that points at a bad byte of a header.
pub const PARAMETER_PROBLEM: u8 = 12;
/// The code of [`UNREACHABLE`] for a packet that is too long and may not be fragmented.
pub const NEEDS_FRAGMENTATION: u8 = 4;

/// The types, by the names that graphs use.
#[rustfmt::skip]
pub const TYPE_NAMES: &[(&str, u8)] = &[
    ("echo-reply", ECHO_REPLY), ("unreachable", UNREACHABLE), ("sourcequench", SOURCE_QUENCH),
    ("redirect", REDIRECT), ("echo", ECHO), ("routeradvert", 9), ("routersolicit", 10),
    ("timeexceeded", TIME_EXCEEDED), ("parameterproblem", PARAMETER_PROBLEM), ("timestamp", 13),
    ("timestamp-reply", 14), ("inforeq", 15), ("inforeq-reply", 16), ("maskreq", 17),
    ("maskreq-reply", 18),
];

/// The names that graphs use for the codes of a type. A name's position is its code.
#[rustfmt::skip]
pub fn code_names(kind: u8) -> &'static [&'static str] {
    match kind {
        UNREACHABLE => &[
            "net", "host", "protocol", "port", "needfrag", "srcroutefail", "netunknown",
            "hostunknown", "isolated", "netprohibited", "hostprohibited", "tosnet", "toshost",
            "filterprohibited", "hostprecedence", "precedencecutoff",
        ],
        REDIRECT => &["net", "host", "tosnet", "toshost"],
        TIME_EXCEEDED => &["transit", "reassembly"],
        PARAMETER_PROBLEM => &["erroratptr", "missingopt", "length"],
        _ => &[],
    }
}

/// The type called `name`.
pub fn type_named(name: &str) -> Option<u8> {
    TYPE_NAMES.iter().find(|(known, _)| *known == name).map(|&(_, kind)| kind)
}

/// The name of a type.
pub fn type_name(kind: u8) -> Option<&'static str> {
    TYPE_NAMES.iter().find(|(_, known)| *known == kind).map(|&(name, _)| name)
}

/// The code of `kind` that is called `name`.
pub fn code_named(kind: u8, name: &str) -> Option<u8> {
    code_names(kind).iter().position(|known| *known == name).map(|code| code as u8)
}

/// The name of a code of `kind`.
pub fn code_name(kind: u8, code: u8) -> Option<&'static str> {
    code_names(kind).get(usize::from(code)).copied()
}

/// Whether messages of this type report an error, and so quote the packet that caused it.
#[inline]
pub fn is_error(kind: u8) -> bool {
    matches!(kind, UNREACHABLE | SOURCE_QUENCH | REDIRECT | TIME_EXCEEDED | PARAMETER_PROBLEM)
}

view! {
    /// An ICMP message. What bytes 4 to 7 mean depends on the type.
    Icmp, HEADER;
    /// The type.
    kind, set_kind: u8 = 0;
    /// The code.
    code, set_code: u8 = 1;
    /// The checksum of the whole message.
    checksum, set_checksum: u16 = 2;
    /// The identifier of a query or its answer.
    identifier, set_identifier: u16 = 4;
    /// The sequence number of a query or its answer.
    sequence, set_sequence: u16 = 6;
    /// The better gateway, in a [`REDIRECT`].
    gateway, set_gateway: std::net::Ipv4Addr = 4;
    /// The offset of the bad byte, in a [`PARAMETER_PROBLEM`].
    pointer, set_pointer: u8 = 4;
    /// The next hop's MTU, with [`NEEDS_FRAGMENTATION`].
    mtu, set_mtu: u16 = 6;
}

impl<B: AsRef<[u8]>> Icmp<B> {
    /// What follows the header: an echo's data, or the packet that an error quotes.
    #[inline]
    pub fn payload(&self) -> &[u8] {
        &self.bytes()[HEADER..]
    }
}

impl<B: AsRef<[u8]> + AsMut<[u8]>> Icmp<B> {
    /// Computes and stores the checksum of all the bytes that were viewed.
    #[inline]
    pub fn fill_checksum(&mut self) {
        self.set_checksum(0);
        self.set_checksum(crate::checksum::of(self.bytes()));
    }
}
