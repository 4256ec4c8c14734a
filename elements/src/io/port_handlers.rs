//! The handlers that describe the DPDK port behind an element.

use dpdk::{Port, PortInfo, PortStats};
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
        .query(
            "xstats",
            "The port's counters, or the one that the parameter names.",
            |this, name, cx| xstats(this.port(cx)?.stats(), name.trim()),
        )
}

/// The names are DPDK's.
fn xstats(stats: PortStats, wanted: &str) -> Result<String> {
    let counters = [
        ("rx_good_packets", stats.rx_packets),
        ("tx_good_packets", stats.tx_packets),
        ("rx_good_bytes", stats.rx_bytes),
        ("tx_good_bytes", stats.tx_bytes),
        ("rx_missed_errors", stats.rx_missed),
        ("rx_errors", stats.rx_errors),
        ("tx_errors", stats.tx_errors),
        ("rx_mbuf_allocation_errors", stats.rx_no_mbuf),
    ];
    if wanted.is_empty() {
        return Ok(counters
            .iter()
            .zip(0..)
            .map(|((name, count), index)| format!("{name}[{index}] = {count}\n"))
            .collect());
    }
    let found = counters.iter().find(|(name, _)| *name == wanted);
    found.map(|(_, count)| count.to_string()).ok_or_else(|| {
        Diagnostic::new(format!("the port has no counter `{wanted}`"))
            .suggest(wanted, counters.map(|(name, _)| name))
    })
}
