//! The Linux interfaces that virtual drivers attach to or create.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};

/// An interface of this process's network namespace, by name. It need not exist.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Interface(String);

impl Interface {
    /// `None` for a name that Linux refuses, or that a driver would read as more arguments.
    pub fn new(name: &str) -> Option<Self> {
        let is_plain = |byte: u8| byte.is_ascii_graphic() && !b"/:,=%[]".contains(&byte);
        let is_valid = (1..libc::IFNAMSIZ).contains(&name.len()) && name.bytes().all(is_plain);
        is_valid.then(|| Self(name.into()))
    }

    /// The name.
    pub fn name(&self) -> &str {
        &self.0
    }

    /// Fails unless this process may open packet sockets.
    pub fn may_capture() -> io::Result<()> {
        socket(libc::AF_PACKET).map(drop)
    }

    /// Fails unless this process may configure interfaces.
    pub fn may_configure() -> io::Result<()> {
        // Linux checks the privilege first, and then finds that no interface has no name.
        match Self(String::new()).set_mtu(0) {
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => Err(error),
            _ => Ok(()),
        }
    }

    /// Whether it is up; an error if it does not exist.
    pub fn is_up(&self) -> io::Result<bool> {
        self.has_flag(libc::IFF_UP)
    }

    /// Whether it is up and has a link; an error if it does not exist.
    pub fn has_carrier(&self) -> io::Result<bool> {
        self.has_flag(libc::IFF_RUNNING)
    }

    fn has_flag(&self, flag: i32) -> io::Result<bool> {
        let answer = self.request(libc::SIOCGIFFLAGS, |_| {})?;
        // SAFETY: the union was zeroed, and its members are plain data.
        Ok(i32::from(unsafe { answer.ifr_ifru.ifru_flags }) & flag != 0)
    }

    /// Its number.
    pub(crate) fn index(&self) -> io::Result<u32> {
        let answer = self.request(libc::SIOCGIFINDEX, |_| {})?;
        // SAFETY: as in `has_flag`.
        Ok(unsafe { answer.ifr_ifru.ifru_ifindex } as u32)
    }

    /// The MTU.
    pub fn mtu(&self) -> io::Result<usize> {
        let answer = self.request(libc::SIOCGIFMTU, |_| {})?;
        // SAFETY: as in `has_flag`.
        Ok(unsafe { answer.ifr_ifru.ifru_mtu } as usize)
    }

    /// The Ethernet address, or `None` if its packets have no Ethernet header.
    pub fn ether_address(&self) -> io::Result<Option<[u8; 6]>> {
        let answer = self.request(libc::SIOCGIFHWADDR, |_| {})?;
        // SAFETY: as in `has_flag`.
        let address = unsafe { answer.ifr_ifru.ifru_hwaddr };
        let is_ethernet = matches!(address.sa_family, libc::ARPHRD_ETHER | libc::ARPHRD_LOOPBACK);
        Ok(is_ethernet
            .then(|| std::array::from_fn(|index| address.sa_data[index].to_ne_bytes()[0])))
    }

    /// Sets the MTU.
    pub fn set_mtu(&self, mtu: u16) -> io::Result<()> {
        self.request(libc::SIOCSIFMTU, |request| request.ifr_ifru.ifru_mtu = mtu.into()).map(drop)
    }

    /// Sets the Ethernet address.
    pub fn set_ether_address(&self, address: [u8; 6]) -> io::Result<()> {
        let address = socket_address(libc::ARPHRD_ETHER, 0, &address);
        self.request(libc::SIOCSIFHWADDR, |request| request.ifr_ifru.ifru_hwaddr = address)
            .map(drop)
    }

    /// Sets the IPv4 address and mask, which also routes that network here.
    pub fn set_ipv4(&self, address: Ipv4Addr, mask: Ipv4Addr) -> io::Result<()> {
        self.request(libc::SIOCSIFADDR, |request| request.ifr_ifru.ifru_addr = ipv4(address))?;
        self.request(libc::SIOCSIFNETMASK, |request| request.ifr_ifru.ifru_addr = ipv4(mask))
            .map(drop)
    }

    /// Adds an IPv6 address, unless it is there.
    pub fn add_ipv6(&self, address: Ipv6Addr, prefix_len: u32) -> io::Result<()> {
        let answer = self.request(libc::SIOCGIFINDEX, |_| {})?;
        // SAFETY: as in `has_flag`; and this request takes an `in6_ifreq` on an IPv6 socket.
        unless_present(unsafe {
            let mut request = libc::in6_ifreq {
                ifr6_addr: libc::in6_addr { s6_addr: address.octets() },
                ifr6_prefixlen: prefix_len,
                ifr6_ifindex: answer.ifr_ifru.ifru_ifindex,
            };
            control(libc::AF_INET6, libc::SIOCSIFADDR, &mut request)
        })
    }

    /// Adds a default route through `gateway`, unless it is there. It goes with the interface.
    pub fn add_default_route(&self, gateway: Ipv4Addr) -> io::Result<()> {
        let mut name = self.blank_request().ifr_name;
        // SAFETY: zeros are a valid `rtentry`, which this request takes, and `name` outlives it.
        unless_present(unsafe {
            let mut route: libc::rtentry = std::mem::zeroed();
            (route.rt_dst, route.rt_genmask) =
                (ipv4(Ipv4Addr::UNSPECIFIED), ipv4(Ipv4Addr::UNSPECIFIED));
            route.rt_gateway = ipv4(gateway);
            route.rt_flags = libc::RTF_UP | libc::RTF_GATEWAY;
            route.rt_dev = name.as_mut_ptr();
            control(libc::AF_INET, libc::SIOCADDRT, &mut route)
        })
    }

    fn blank_request(&self) -> libc::ifreq {
        // SAFETY: zeros are a valid `ifreq`.
        let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
        for (to, byte) in request.ifr_name.iter_mut().zip(self.0.bytes()) {
            *to = byte as libc::c_char;
        }
        request
    }

    fn request(
        &self,
        code: libc::c_ulong,
        fill: impl FnOnce(&mut libc::ifreq),
    ) -> io::Result<libc::ifreq> {
        let mut request = self.blank_request();
        fill(&mut request);
        // SAFETY: every code that this file passes here takes an `ifreq` with no pointer in it.
        unsafe { control(libc::AF_INET, code, &mut request) }.map(|()| request)
    }
}

fn socket(family: libc::c_int) -> io::Result<OwnedFd> {
    // SAFETY: the call takes no pointer, and a descriptor that it returns is new.
    unsafe {
        match libc::socket(family, libc::SOCK_DGRAM | libc::SOCK_CLOEXEC, 0) {
            ..0 => Err(io::Error::last_os_error()),
            descriptor => Ok(OwnedFd::from_raw_fd(descriptor)),
        }
    }
}

/// # Safety
/// `T` is what `code` takes on a socket of this family.
unsafe fn control<T>(family: libc::c_int, code: libc::c_ulong, argument: &mut T) -> io::Result<()> {
    let socket = socket(family)?;
    // SAFETY: the caller's promise.
    let status =
        unsafe { libc::ioctl(socket.as_raw_fd(), code as _, std::ptr::from_mut(argument)) };
    if status < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

fn unless_present(result: io::Result<()>) -> io::Result<()> {
    result.or_else(
        |error| if error.kind() == io::ErrorKind::AlreadyExists { Ok(()) } else { Err(error) },
    )
}

fn socket_address(sa_family: libc::sa_family_t, offset: usize, bytes: &[u8]) -> libc::sockaddr {
    let mut address = libc::sockaddr { sa_family, sa_data: [0; 14] };
    for (to, &byte) in address.sa_data[offset..].iter_mut().zip(bytes) {
        *to = byte as libc::c_char;
    }
    address
}

/// The address follows the two bytes of a port.
fn ipv4(address: Ipv4Addr) -> libc::sockaddr {
    socket_address(libc::AF_INET as libc::sa_family_t, 2, &address.octets())
}
