//! Reads the devices that a network file gives its ports.

use rustc_hash::FxHashMap;
use text::{Diagnostic, Source};

use super::schema::{File, at};
use crate::network::{Attachment, Device, Network};

/// The devices that the file names, for the network that it describes.
pub(super) fn read(
    source: &Source,
    file: &File,
    network: &Network,
) -> Result<FxHashMap<Attachment, Device>, Diagnostic> {
    let hosts = file.host.iter().map(|host| &host.device);
    let hosts = hosts.chain(file.port.iter().map(|port| &port.device)).zip(&network.hosts);
    let mut named: Vec<_> =
        hosts.filter_map(|(device, host)| Some((host.at, device.as_ref()?))).collect();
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
