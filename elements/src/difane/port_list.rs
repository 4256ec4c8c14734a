//! The argument that gives a switch's port numbers their devices.

use dpdk::Interface;
use engine::lang::words::split_words;
use engine::prelude::*;
use engine::value::{FromArg, Scope};
use engine::{Device, DeviceHandle, PortOptions, Queues};

use super::packet_state::PacketState;
use crate::io::linux::two_way::Driver;

/// What stands behind a port.
pub enum Backing {
    Dpdk(String),
    Linux(Driver, Interface),
}

impl Backing {
    fn parse(text: &str) -> Result<Self> {
        let (driver, name) = match text.split_once(':') {
            Some(("pcap", name)) => (Driver::Pcap, name),
            Some(("af_packet", name)) => (Driver::AfPacket, name),
            Some(("tap", name)) => (Driver::Tap, name),
            _ => return Ok(Self::Dpdk(text.into())),
        };
        let interface = Interface::new(name);
        Ok(Self::Linux(driver, interface.ok_or(format!("`{name}` cannot be an interface's name"))?))
    }

    /// The handles for receiving and for sending. A Linux interface keeps its own MTU.
    pub fn open(&self, mtu: Option<u16>, setup: &mut Setup) -> [DeviceHandle; 2] {
        match self {
            Self::Linux(driver, interface) => driver.open(interface, setup),
            Self::Dpdk(name) => {
                let options = PortOptions { mtu, ..PortOptions::default() };
                let device = Device::Port(name.clone());
                let rx = setup.receive_from(device.clone(), options, Queues::default());
                [rx, setup.transmit_to(device, options)]
            }
        }
    }
}

/// Port numbers, each with its device.
pub struct PortList(pub Vec<(u16, Backing)>);

impl FromArg for PortList {
    const TYPE: &'static str = "list of NUMBER or NUMBER=DEVICE";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        let entry = |word: &String| {
            let (number, device) = word
                .split_once('=')
                .map_or((word.as_str(), None), |(number, device)| (number, Some(device)));
            let number: u16 = scope.parse(number)?;
            let device =
                device.map(String::from).or(number.checked_sub(1).map(|port| port.to_string()));
            Ok((number, Backing::parse(&device.ok_or("port numbers start at 1")?)?))
        };
        split_words(&scope.parse::<String>(text)?)
            .iter()
            .map(entry)
            .collect::<Result<_>>()
            .map(Self)
    }
}

/// Empties `batch` into `send`, in runs of packets whose states name the same port.
#[inline(always)]
pub fn by_port(
    batch: &mut Batch,
    cx: &mut Context,
    mut send: impl FnMut(Option<u16>, &mut Batch, &mut Context),
) {
    let port_of = |packet: &Packet| packet.extension::<PacketState>().map(|state| state.port);
    while let Some(number) = batch.first().map(port_of) {
        if batch.iter().all(|packet| port_of(packet) == number) {
            return send(number, batch, cx);
        }
        let mut run = cx.batch();
        run.extend(batch.extract_if(.., |packet| port_of(packet) == number));
        send(number, &mut run, cx);
        cx.recycle(run);
    }
}
