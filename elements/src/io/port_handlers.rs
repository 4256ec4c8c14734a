//! The handlers that describe the DPDK port behind an element.

use std::sync::Arc;

use dpdk::{Node, Port, PortStats};
use engine::prelude::*;
use engine::value::show;
use engine::{Deferred, DeviceHandle};
use wire::EtherAddr;

/// An element with one port.
pub(super) trait OnPort: Element + Sized {
    fn device(&self) -> DeviceHandle;

    fn port<'a>(&self, cx: &'a Context) -> Result<&'a Arc<Port>> {
        Ok(cx.port(self.device()).ok_or("this is an in-memory link, not a DPDK port")?)
    }

    /// No worker asks the driver, which on a NIC takes long enough to lose packets.
    fn counter(&self, cx: &Context, pick: fn(PortStats) -> u64) -> Result<Deferred> {
        let port = self.port(cx)?.clone();
        Ok(Box::new(move || pick(port.stats()).to_string()))
    }
}

/// The port's MTU for an argument, in which 0 is none.
pub(super) fn wished_mtu(mtu: Option<u16>, overhead: u16, setup: &Setup) -> Result<Option<u16>> {
    const LEAST: u16 = 68;
    match mtu {
        None | Some(0) => Ok(None),
        Some(..LEAST) => {
            Err(setup.at("MTU").error("MTU is too small").help(format!("write {LEAST} or more")))
        }
        Some(mtu) => Ok(Some(mtu.saturating_add(overhead))),
    }
}

pub(super) fn declare<E: OnPort>(class: Declaration<E>) -> Declaration<E> {
    class
        .query("device", "The port's number.", |this, _, cx| Ok(this.port(cx)?.id().to_string()))
        .query("driver", "The driver's name.", |this, _, cx| Ok(this.port(cx)?.info().driver.clone()))
        .query("mac", "The port's Ethernet address.", |this, _, cx| {
            Ok(show::ether(EtherAddr(this.port(cx)?.address())))
        })
        .query("carrier", "1 if the link is up, or else 0.", |this, _, cx| {
            Ok(u8::from(this.port(cx)?.link_up()).to_string())
        })
        .query("link", "`down`, or `up` with the speed and duplex.", |this, _, cx| {
            Ok(this.port(cx)?.link().to_string())
        })
        .query("mtu", "A NIC's MTU; 0 for a virtual port.", |this, _, cx| {
            Ok(this.port(cx)?.mtu().unwrap_or(0).to_string())
        })
        .query("promiscuous", "Whether the port agreed to receive frames for any address.", |this, _, cx| {
            Ok(this.port(cx)?.is_promiscuous().to_string())
        })
        .query("resets", "How often the device has been reset and brought up again.", |this, _, cx| {
            Ok(this.port(cx)?.resets().to_string())
        })
        .query("numa_node", "The device's NUMA node; -1 if it is unknown.", |this, _, cx| {
            Ok(node(this.port(cx)?.info().node))
        })
        .query(
            "pool_node",
            "The NUMA node of the buffers that it receives into; -1 for any.",
            |this, _, cx| Ok(node(this.port(cx)?.pool_node())),
        )
        .query(
            "offloads",
            "Those in use, of `rss`, `flow_mark`, `timestamp`, `ipv4_checksum`, `tcp_checksum` and `udp_checksum`.",
            |this, _, cx| {
                let port = this.port(cx)?;
                let received = [
                    port.spreads_flows().then_some("rss"),
                    port.marks_flows().then_some("flow_mark"),
                    port.clock().map(|_| "timestamp"),
                ];
                Ok(received.into_iter().flatten().chain(port.checksums().names()).collect::<Vec<_>>().join(" "))
            },
        )
        .deferred_query(
            "xstats",
            "The driver's extended statistics, or the one that the parameter names.",
            |this, name, cx| {
                let port = this.port(cx)?.clone();
                if port.is_nic() && name.trim().is_empty() {
                    return Ok(Box::new(move || xstats(&port.extended_stats(), "").unwrap_or_default()));
                }
                // Only the worker's part of a read can fail.
                let text = xstats(&port.extended_stats(), name.trim())?;
                Ok(Box::new(|| text))
            },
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
