//! Where each port of a switch is, on the machine that runs it.

use std::fmt;
use std::str::FromStr;

use rustc_hash::FxHashMap;
use text::{Diagnostic, Source};

use super::schema::{File, at};
use super::{Attachment, Network};

/// What stands behind a port.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Device {
    /// A port of DPDK: a PCI address, a number or a virtual device's name.
    Dpdk(String),
    /// A Linux interface.
    Interface(String),
}

impl Device {
    /// Whether a name has the form `03:00.0` or `0000:03:00.0`.
    pub fn is_pci_address(name: &str) -> bool {
        let shape = name.replace(|sign: char| sign.is_ascii_hexdigit(), "0");
        ["00:00.0", "0000:00:00.0"].contains(&shape.as_str())
    }
}

impl FromStr for Device {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let is_plain = |name: &str, longest: usize| {
            (1..=longest).contains(&name.len())
                && name.chars().all(|sign| sign.is_ascii_alphanumeric() || "_-.".contains(sign))
        };
        match text.strip_prefix("dpdk:") {
            name if Self::is_pci_address(name.unwrap_or(text)) => {
                Ok(Self::Dpdk(name.unwrap_or(text).to_ascii_lowercase()))
            }
            Some(name) if is_plain(name, 63) => Ok(Self::Dpdk(name.into())),
            None if is_plain(text, 15) => Ok(Self::Interface(text.into())),
            _ => Err("write a PCI address such as 0000:03:00.0, a Linux interface such as eth1, \
                      or a DPDK device such as dpdk:net_memif0"),
        }
    }
}

impl fmt::Display for Device {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Dpdk(name) if !Self::is_pci_address(name) => write!(f, "dpdk:{name}"),
            Self::Dpdk(name) | Self::Interface(name) => f.write_str(name),
        }
    }
}

/// The devices that the file names, for the network that it describes.
pub(super) fn read(
    source: &Source,
    file: &File,
    network: &Network,
) -> Result<FxHashMap<Attachment, Device>, Diagnostic> {
    let hosts = file.host.iter().zip(&network.hosts);
    let mut named: Vec<_> =
        hosts.filter_map(|(entry, host)| Some((host.at, entry.device.as_ref()?))).collect();
    for (entry, link) in file.link.iter().zip(&network.links) {
        let Some(devices) = &entry.devices else { continue };
        if devices.get_ref().len() != 2 {
            return Err(at(source, devices)
                .error("a link has a device at each of its two ends")
                .help("write them in the order of `between`: `devices = [\"eth1\", \"eth2\"]`"));
        }
        named.extend(link.ends.into_iter().zip(devices.get_ref()));
    }
    let (mut devices, mut places) = (FxHashMap::default(), FxHashMap::default());
    for (port, text) in named {
        let place = at(source, text);
        let device: Device =
            text.get_ref().parse().map_err(|fix| place.error("this is no device").help(fix))?;
        if let Some(line) = places.insert((port.switch, device.clone()), place.line()) {
            let switch = &network.switch(port.switch).name;
            return Err(place
                .error(format!("`{switch}` uses {device} on line {line} already"))
                .help("give each port a device of its own"));
        }
        devices.insert(port, device);
    }
    Ok(devices)
}
