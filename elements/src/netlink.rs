//! Questions to the kernel's routing socket.

use std::io;

use netlink_packet_core::{
    NLM_F_REQUEST, NLMSG_DONE, NLMSG_ERROR, NetlinkBuffer, NetlinkHeader, NetlinkMessage,
    NetlinkPayload,
};
use netlink_packet_route::RouteNetlinkMessage as Message;
use netlink_sys::protocols::NETLINK_ROUTE;
use netlink_sys::{Socket, SocketAddr};

/// A socket of the routing family.
pub fn open() -> io::Result<Socket> {
    let mut socket = Socket::new(NETLINK_ROUTE)?;
    socket.bind_auto()?;
    Ok(socket)
}

/// The messages of one datagram, each with its header.
pub fn split(mut datagram: &[u8]) -> impl Iterator<Item = NetlinkBuffer<&[u8]>> {
    std::iter::from_fn(move || {
        let message = NetlinkBuffer::new_checked(datagram).ok()?;
        let length = (message.length() as usize).next_multiple_of(4);
        datagram = datagram.get(length..).unwrap_or_default();
        Some(message)
    })
}

/// What a message says.
pub fn decode(message: NetlinkBuffer<&[u8]>) -> io::Result<Message> {
    match NetlinkMessage::deserialize(message.into_inner()).map_err(io::Error::other)?.payload {
        NetlinkPayload::InnerMessage(message) => Ok(message),
        _ => Err(io::ErrorKind::InvalidData.into()),
    }
}

/// Sends a request, and shows `each` the answers. `flags` must ask for a dump or an
/// acknowledgment. Each request has a socket of its own, so one that fails leaves no answers behind.
pub fn ask(
    message: Message,
    flags: u16,
    mut each: impl FnMut(NetlinkBuffer<&[u8]>) -> io::Result<()>,
) -> io::Result<()> {
    let mut header = NetlinkHeader::default();
    header.flags = NLM_F_REQUEST | flags;
    let mut request = NetlinkMessage::new(header, message.into());
    request.finalize();
    let mut bytes = vec![0; request.buffer_len()];
    request.serialize(&mut bytes);
    let socket = open()?;
    socket.send_to(&bytes, &SocketAddr::new(0, 0), 0)?;
    loop {
        for answer in split(&socket.recv_from_full()?.0) {
            if matches!(answer.message_type(), NLMSG_DONE | NLMSG_ERROR) {
                return match answer.payload().first_chunk().map(|&it| i32::from_ne_bytes(it)) {
                    Some(code @ ..0) => Err(io::Error::from_raw_os_error(-code)),
                    _ => Ok(()),
                };
            }
            each(answer)?;
        }
    }
}
