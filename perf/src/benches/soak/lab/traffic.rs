//! Numbered UDP packets from one host of the lab to the other. Packet N is of flow N modulo [`FLOWS`].

use std::io::{ErrorKind, Read};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use engine::Result;
use fabric::lab::Status;
use nix::sys::socket::{setsockopt, sockopt};
use socket2::{Domain, Protocol, Socket, Type};

use super::policy::{FLOWS, SINK, ports};

/// The receiving host must lose nothing, however long its reader waits for the processor.
const RECEIVE_BUFFER: usize = 512 << 20;
const IP_HEADER: usize = 20;
const LENGTH: usize = 12;
const PATIENCE: Duration = Duration::from_secs(10);

/// Raw sockets, since each flow has ports of its own.
pub struct Hosts {
    sender: Socket,
    receiver: Socket,
}

/// A packet at the receiving host.
pub struct Arrival {
    pub number: u32,
    pub time: Instant,
}

fn datagram(number: u32) -> [u8; LENGTH] {
    let [source, destination] = ports(number as usize % FLOWS);
    let words = [source, destination, LENGTH as u16, 0, (number >> 16) as u16, number as u16];
    std::array::from_fn(|at| words[at / 2].to_be_bytes()[at % 2])
}

impl Hosts {
    pub fn open(status: &Status) -> Result<Self> {
        let raw = || Socket::new(Domain::IPV4, Type::RAW, Some(Protocol::UDP));
        let sender = status.hosts[0].netns.enter(|| {
            // Otherwise a packet that the host itself drops passes for sent.
            raw().and_then(|it| Ok(setsockopt(&it, sockopt::Ipv4RecvErr, &true).map(|()| it)?))
        })?;
        let receiver = status.hosts[1].netns.enter(|| {
            let socket = raw()?;
            setsockopt(&socket, sockopt::RcvBufForce, &RECEIVE_BUFFER)?;
            socket.set_read_timeout(Some(Duration::from_millis(10))).map(|()| socket)
        })?;
        Ok(Self { sender, receiver })
    }

    /// A failure may only be the news of an earlier packet's ICMP error, so it tries again.
    pub fn send(&self, number: u32) -> Result<()> {
        let (to, start) = (SocketAddr::from((SINK, 0)).into(), Instant::now());
        while let Err(error) = self.sender.send_to(&datagram(number), &to) {
            if start.elapsed() > PATIENCE {
                return Err(format!("the lab's host cannot send: {error}").into());
            }
        }
        Ok(())
    }

    /// The next packet, if one comes within moments.
    pub fn receive(&self) -> Result<Option<Arrival>> {
        let mut packet = [0; 128];
        let length = match (&self.receiver).read(&mut packet) {
            Err(it) if matches!(it.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {
                return Ok(None);
            }
            other => other.map_err(|error| format!("the lab's host cannot receive: {error}"))?,
        };
        let udp = packet.get(IP_HEADER..length).unwrap_or_default();
        let number = udp.last_chunk().map(|&bytes| u32::from_be_bytes(bytes));
        match number.filter(|&number| udp == datagram(number)) {
            Some(number) => Ok(Some(Arrival { number, time: Instant::now() })),
            None => Err(format!("a damaged packet arrived: {udp:02x?}").into()),
        }
    }
}
