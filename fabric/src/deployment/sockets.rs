//! What a controller listens on, whether or not it leads.

use control::Network;
use engine::{Diagnostic, Result};

use super::Site;
use super::ctl::RequestListener;
use super::server::STRANGERS;
use crate::channel::{Channel, Keys, Settings, Side, Target};

pub(super) struct Sockets {
    pub channel: Channel,
    pub listener: RequestListener,
    pub listening: Target,
    pub keys: Option<Keys>,
}

/// The limits of the channel for so many switches.
pub(super) fn limits(switches: usize) -> Settings {
    Settings { max_peers: switches + STRANGERS, ..Settings::new(Side::Controller) }
}

impl Sockets {
    /// Of several addresses it takes the first that it can: the others are another machine's, or
    /// another controller has them.
    pub fn open(site: &Site, network: &Network) -> Result<Self> {
        let mut channel = Channel::new(limits(network.switches.len()))?;
        Site::claim_run_folder()?;
        // This comes first, since it fails if the network has a controller already.
        let listener = match site.has_etcd() {
            true => RequestListener::open_beside_others(&site.ctl, channel.waker())?,
            false => RequestListener::open(&site.ctl, channel.waker())?,
        };
        let (security, mut failures) = (site.security(None)?, Vec::new());
        for target in site.targets() {
            match channel.open(&target.opposite(), &security) {
                Ok(listening) => {
                    let keys = security.keys.filter(|keys| keys.cover(&listening.address));
                    return Ok(Self { channel, listener, listening, keys });
                }
                Err(error) if site.others.is_empty() => return Err(error),
                Err(error) => failures.push(error),
            }
        }
        let error = Diagnostic::new("none of the controllers' addresses is free on this machine");
        let error = failures.iter().fold(error, |error, it| error.note(it.message()));
        Err(error.help("add one to `addresses` under `[controller]`, or give it with `--listen`"))
    }
}
