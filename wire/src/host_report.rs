//! What one switch tells another of a learnt host, so that forwarding needs no controller.
//!
//! A report is a frame of its own, in a tunnel to port 0 of the other switch.

use std::net::{IpAddr, Ipv6Addr};

use crate::{Error, EtherAddr, Ethernet, ethernet};

/// IEEE 802's first EtherType for local use.
pub const ETHER_TYPE: u16 = 0x88b5;
/// Bytes in a frame.
pub const FRAME: usize = ethernet::HEADER + BODY;

const BODY: usize = 25;

view! {
    /// A report's bytes.
    Body, BODY;
    /// The number of its [`Finding`].
    finding, set_finding: u8 = 0;
    /// The host's port.
    port, set_port: u16 = 1;
    /// Its Ethernet address.
    ether, set_ether: EtherAddr = 3;
    /// Its IP address; one of IPv4 is mapped.
    address, set_address: Ipv6Addr = 9;
}

/// What a switch has found.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Finding {
    /// It has the address at this port, on this interface.
    Here(u16, EtherAddr),
    /// It does not have it.
    Gone,
    /// One of its hosts uses the address, which the other switch is believed to have.
    Claimed,
}

/// A finding about one address.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct HostReport {
    /// The address.
    pub address: IpAddr,
    /// The finding.
    pub finding: Finding,
}

impl HostReport {
    /// Its frame, from and to this Ethernet address.
    pub fn to_frame(self, own: EtherAddr) -> [u8; FRAME] {
        let mut frame = [0; FRAME];
        let (header, rest) = frame.split_at_mut(ethernet::HEADER);
        header.copy_from_slice(&ethernet::header(own, own, ETHER_TYPE));
        let mut body = Body(rest);
        body.set_address(match self.address {
            IpAddr::V4(address) => address.to_ipv6_mapped(),
            IpAddr::V6(address) => address,
        });
        match self.finding {
            Finding::Here(port, ether) => {
                body.set_finding(1);
                body.set_port(port);
                body.set_ether(ether);
            }
            Finding::Gone => body.set_finding(2),
            Finding::Claimed => body.set_finding(3),
        }
        frame
    }

    /// Reads a frame of [`HostReport::to_frame`].
    pub fn in_frame(frame: &[u8], own: EtherAddr) -> Result<Self, Error> {
        let link = Ethernet::new(frame)?;
        let body = Body::new(&frame[ethernet::HEADER..])?;
        let finding = match body.finding() {
            _ if (link.source(), link.ether_type()) != (own, ETHER_TYPE) => {
                return Err(Error::Protocol);
            }
            1 => Finding::Here(body.port(), body.ether()),
            2 => Finding::Gone,
            3 => Finding::Claimed,
            _ => return Err(Error::Protocol),
        };
        Ok(Self { address: body.address().to_canonical(), finding })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_report_comes_back_whole_or_not_at_all() {
        let [own, other] = [1, 2].map(|last| EtherAddr([2, 0, 0, 0, 0, last]));
        for address in ["10.1.0.5", "2001:db8::5"].map(|it| it.parse().unwrap()) {
            for finding in [Finding::Here(300, other), Finding::Gone, Finding::Claimed] {
                let report = HostReport { address, finding };
                let frame = report.to_frame(own);
                assert_eq!(HostReport::in_frame(&frame, own), Ok(report));
                assert!(HostReport::in_frame(&frame, other).is_err());
                assert!((0..FRAME).all(|cut| HostReport::in_frame(&frame[..cut], own).is_err()));
            }
        }
    }
}
