//! The sockets that the af_packet and pcap drivers hold. The drivers give no way to them, so they are
//! looked for among the process's descriptors.

use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};

use crate::Interface;

const PACKET_IGNORE_OUTGOING: libc::c_int = 23;
/// More than a queueing discipline holds, so that it refuses a packet before the sender must wait.
const SEND_BUFFER: libc::c_int = 16 << 20;

/// Another descriptor for a packet socket.
#[derive(Debug)]
pub(crate) struct PacketSocket(OwnedFd);

fn is_bound_to(descriptor: RawFd, index: u32) -> bool {
    // SAFETY: zeros are a valid address, of the length that is passed. The call only reads the
    // descriptor, and fails for one that is no socket.
    unsafe {
        let mut address: libc::sockaddr_ll = std::mem::zeroed();
        let mut length = size_of_val(&address) as libc::socklen_t;
        libc::getsockname(descriptor, (&raw mut address).cast(), &mut length) == 0
            && i32::from(address.sll_family) == libc::AF_PACKET
            && address.sll_ifindex as u32 == index
    }
}

impl PacketSocket {
    /// This process's sockets on an interface.
    pub fn all_on(interface: &Interface) -> Vec<Self> {
        let (Ok(index), Ok(entries)) = (interface.index(), std::fs::read_dir("/proc/self/fd"))
        else {
            return Vec::new();
        };
        let numbers = entries.filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
        let numbers: Vec<RawFd> = numbers.filter(|&number| is_bound_to(number, index)).collect();
        let copies = numbers.into_iter().filter_map(|number| {
            // SAFETY: the call takes no pointer, and a descriptor that it returns is new.
            unsafe {
                let copy = libc::fcntl(number, libc::F_DUPFD_CLOEXEC, 0);
                (copy >= 0).then(|| OwnedFd::from_raw_fd(copy))
            }
        });
        // The number may have changed hands meanwhile.
        copies.filter(|copy| is_bound_to(copy.as_raw_fd(), index)).map(Self).collect()
    }

    /// Zeros if the socket does not answer.
    fn option<const N: usize>(&self, name: libc::c_int) -> [u32; N] {
        let mut value = [0; N];
        let (socket, mut length) = (self.0.as_raw_fd(), size_of_val(&value) as libc::socklen_t);
        // SAFETY: the kernel writes at most `length` bytes, and any bytes are valid numbers.
        unsafe {
            libc::getsockopt(socket, libc::SOL_PACKET, name, value.as_mut_ptr().cast(), &mut length)
        };
        value
    }

    fn set_option(&self, level: libc::c_int, name: libc::c_int, value: libc::c_int) -> bool {
        let (socket, length) = (self.0.as_raw_fd(), size_of_val(&value) as libc::socklen_t);
        // SAFETY: the kernel reads `length` bytes.
        unsafe { libc::setsockopt(socket, level, name, (&raw const value).cast(), length) == 0 }
    }

    /// Whether it is one of a group that shares the traffic, as af_packet's are and pcap's are not.
    pub fn is_in_fanout(&self) -> bool {
        self.option(libc::PACKET_FANOUT) != [0]
    }

    /// The packets that have found its ring full since anybody last asked.
    pub fn take_drops(&self) -> u64 {
        let [_, drops] = self.option(libc::PACKET_STATISTICS);
        drops.into()
    }

    /// Both drivers wait for a socket whose send buffer is full, so a slow link would stop a worker.
    pub fn avoid_waiting(&self) {
        let _ = self.set_option(libc::SOL_SOCKET, libc::SO_SNDBUFFORCE, SEND_BUFFER)
            || self.set_option(libc::SOL_SOCKET, libc::SO_SNDBUF, SEND_BUFFER);
    }

    /// Keeps what the interface sends out of its ring, where it would take room and count as dropped.
    pub fn ignore_outgoing(&self) {
        self.set_option(libc::SOL_PACKET, PACKET_IGNORE_OUTGOING, 1);
    }
}
