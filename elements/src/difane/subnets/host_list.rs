//! Learnt hosts, as the `hosts` handler gives and takes them.

use std::fmt;
use std::net::IpAddr;

use control::Endpoint;
use control::campus::Binding;
use engine::prelude::*;
use engine::value::{FromArg, Scope};
use rules::PortId;

pub struct HostList(pub Vec<(IpAddr, Binding)>);

impl fmt::Display for HostList {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0
            .iter()
            .try_for_each(|(address, it)| writeln!(f, "{address}\t{}\t{}", it.ether, it.at))
    }
}

impl FromArg for HostList {
    const TYPE: &'static str = "lines of ADDRESS ETHER SWITCH:PORT";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        let host = |words: &[&str]| {
            let [address, ether, at] = words else { return None };
            let (switch, port) = at.split_once(':')?;
            let at = Endpoint { address: switch.parse().ok()?, port: PortId(port.parse().ok()?) };
            Some((address.parse().ok()?, Binding { at, ether: scope.parse(ether).ok()? }))
        };
        let refusal = |words: &[&str]| {
            Diagnostic::new(format!("`{}` is no host", words.join(" ")))
                .help("write one as `10.2.0.9 02:00:00:00:00:09 198.18.0.2:1`")
        };
        let words = Vec::from_iter(text.split_whitespace());
        let hosts = words.chunks(3).map(|words| host(words).ok_or_else(|| refusal(words)));
        hosts.collect::<Result<_>>().map(Self)
    }
}
