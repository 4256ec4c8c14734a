//! Where each port of a switch is, on the machine that runs it.

use std::fmt;
use std::str::FromStr;

/// What stands behind a port.
#[derive(Debug, Clone, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
#[serde(try_from = "String", into = "String")]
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

impl TryFrom<String> for Device {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

impl From<Device> for String {
    fn from(device: Device) -> Self {
        device.to_string()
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
