//! The handlers that describe the DPDK port behind an element.

use dpdk::{Node, Port, PortInfo, PortStats};
use engine::DeviceHandle;
use engine::prelude::*;
use engine::value::show;
use wire::EtherAddr;

/// An element with one port.
pub(super) trait OnPort: Element + Sized {
    fn device(&self) -> DeviceHandle;

    fn port<'a>(&self, cx: &'a Context) -> Result<&'a Port> {
        Ok(cx.port(self.device()).ok_or("this is an in-memory link, not a DPDK port")?)
    }

    fn info(&self, cx: &Context) -> Result<PortInfo> {
        self.port(cx)?.id().info().map_err(|error| error.to_string().into())
    }

    fn counter(&self, cx: &Context, pick: fn(PortStats) -> u64) -> Result<String> {
        Ok(pick(self.port(cx)?.stats()).to_string())
    }
}

pub(super) fn declare<E: OnPort>(class: Declaration<E>) -> Declaration<E> {
    class
        .query("device", "The port's number.", |this, _, cx| Ok(this.port(cx)?.id().to_string()))
        .query("driver", "The driver's name.", |this, _, cx| Ok(this.info(cx)?.driver))
        .query("mac", "The port's Ethernet address.", |this, _, cx| {
            Ok(show::ether(EtherAddr(this.info(cx)?.address)))
        })
        .query("carrier", "1 if the link is up, or else 0.", |this, _, cx| {
            Ok(u8::from(this.port(cx)?.link_up()).to_string())
        })
        .query("link", "`down`, or `up` with the speed and duplex.", |this, _, cx| {
            Ok(this.port(cx)?.link().to_string())
        })
        .query("numa_node", "The device's NUMA node; -1 if it is unknown.", |this, _, cx| {
            Ok(node(this.info(cx)?.node))
        })
        .query(
            "pool_node",
            "The NUMA node of the buffers that it receives into; -1 for any.",
            |this, _, cx| Ok(node(this.port(cx)?.pool_node())),
        )
        .query(
            "offloads",
            "Those in use, of `rss`, `ipv4_checksum`, `tcp_checksum` and `udp_checksum`.",
            |this, _, cx| {
                let port = this.port(cx)?;
                let rss = port.spreads_flows().then_some("rss");
                Ok(rss.into_iter().chain(port.checksums().names()).collect::<Vec<_>>().join(" "))
            },
        )
        .query(
            "xstats",
            "The driver's extended statistics, or the one that the parameter names.",
            |this, name, cx| xstats(&this.port(cx)?.extended_stats(), name.trim()),
        )
}

fn node(node: Option<Node>) -> String {
    node.map_or("-1".into(), |node| node.to_string())
}

fn xstats(counters: &[(String, u64)], wanted: &str) -> Result<String> {
    if counters.is_empty() {
        return Err(
            Diagnostic::new("the driver gives no statistics now").help("some need their link up")
        );
    }
    if wanted.is_empty() {
        let line = |(index, (name, count)): (usize, &(String, u64))| {
            format!("{name}[{index}] = {count}\n")
        };
        return Ok(counters.iter().enumerate().map(line).collect());
    }
    let found = counters.iter().find(|(name, _)| name == wanted);
    found.map(|(_, count)| count.to_string()).ok_or_else(|| {
        Diagnostic::new(format!("the port has no counter `{wanted}`"))
            .suggest(wanted, counters.iter().map(|(name, _)| name.as_str()))
    })
}
