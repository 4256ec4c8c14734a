//! Starting ports as a graph's elements wish, and waiting for their links.

use std::time::{Duration, Instant};

use dpdk::{Pool, Port, PortConfig, RxConfig};
use text::Diagnostic;

use super::Devices;
use crate::device::PortOptions;
use crate::router::from_dpdk;
use crate::{Context, Plan, Result};

const LINK_POLL: Duration = Duration::from_millis(10);

/// What a NIC that a graph reads has refused, if that loses or misplaces packets.
fn shortcomings(port: &Port) -> impl Iterator<Item = Diagnostic> {
    let (id, config) = (port.id(), port.config());
    let is_deaf = config.promiscuous && !port.is_promiscuous();
    let deaf = is_deaf.then(|| {
        Diagnostic::warning(format!("port {id} has no promiscuous mode"))
            .note("of unicast frames, it receives only those for its own address")
            .help("a VF needs `ip link set PARENT vf N trust on`; `PROMISC false` says that none is needed")
    });
    let ignores_key = config.rx.key.is_some() && config.rx_queues > 1 && port.rss_key().is_none();
    let unspread = ignores_key.then(|| {
        Diagnostic::warning(format!(
            "port {id} takes no RSS key, so it chooses queues in a way of its own"
        ))
        .help("read one queue, and spread the flows with `RSSSwitch`")
    });
    deaf.into_iter().chain(unspread)
}

impl Devices {
    pub(super) fn config(&self, plan: &Plan, position: usize, polled: usize) -> PortConfig {
        let own = || self.uses_of(plan, position).map(|(_, usage)| usage);
        let options =
            own().fold(PortOptions::default(), |options, usage| options.or(usage.options));
        let (rx, tx) = self.entries[position].queue_limits();
        let default = PortConfig::default();
        // A later graph may use the other direction, or more workers, without restarting the port.
        let rx_queues = polled.max(1).min(rx);
        let info = self.entries[position].dpdk.as_ref();
        let has_pairs =
            info.is_some_and(|(_, info)| matches!(&*info.driver, "net_tap" | "net_tun"));
        PortConfig {
            rx_queues: rx_queues as u16,
            tx_queues: if has_pairs { rx_queues } else { self.workers.min(tx) } as u16,
            descriptors: options.descriptors.unwrap_or(default.descriptors),
            promiscuous: options.promiscuous.unwrap_or(default.promiscuous),
            mtu: options.mtu,
            address: options.address,
            checksums: options.checksums,
            rx: own().fold(RxConfig::default(), |rx, usage| rx.or(&usage.rx)),
            jumbo_buffers: None,
        }
    }

    /// Starts the device at `position` for the graph of `cx`, unless it runs already.
    pub(super) fn start(
        &mut self,
        cx: &Context,
        position: usize,
        polled: usize,
        pool: &Pool,
    ) -> Result<()> {
        let (plan, entry) = (&*cx.plan, &self.entries[position]);
        let (Some((id, info)), None) = (&entry.dpdk, &entry.port) else { return Ok(()) };
        let mut config = self.config(plan, position, polled);
        if info.needs_jumbo_buffers(&config) {
            config.jumbo_buffers = Some(self.jumbo_buffers(plan)?);
        }
        let mbufs_held = id.mbufs_held(&config).map_err(from_dpdk)?;
        let (port, rx, tx) = Port::start(self.eal, *id, &config, pool).map_err(from_dpdk)?;
        if port.is_nic() {
            let (console, name) = (cx.console().clone(), format!("port {id} ({})", info.name));
            port.on_trouble(move |news| {
                console.report(&Diagnostic::warning(format!("{name}: {news}")))
            });
            let reader = self.uses_of(plan, position).find(|(_, usage)| usage.receive.is_some());
            if let Some((element, _)) = reader {
                shortcomings(&port).for_each(|it| cx.console().report(&plan.locate(element, it)));
            }
        }
        let entry = &mut self.entries[position];
        (entry.port, entry.mbufs_held) = (Some(port), Some(mbufs_held));
        entry.rx = rx.into_iter().map(Some).collect();
        entry.tx = tx.into_iter().map(Some).collect();
        Ok(())
    }

    /// Before the router's first graph, waits until its NICs have links, so that what it sends first
    /// is not lost. A virtual port's link needs a peer, which may well start later.
    pub fn wait_for_links(&mut self, cx: &Context, is_interrupted: impl Fn() -> bool) {
        if std::mem::replace(&mut self.has_waited_for_links, true) {
            return;
        }
        let patience = |port: &Port| match (port.info().link_delay(), cx.plan.wishes.link_wait) {
            (_, Some(wished)) if port.is_nic() => wished,
            (usual, wished) => usual.min(wished.unwrap_or(usual)),
        };
        let ports = || self.entries.iter().filter_map(|entry| entry.port.as_deref());
        let unlinked = || ports().filter(|port| !patience(port).is_zero() && !port.link_up());
        let start = Instant::now();
        while unlinked().any(|port| start.elapsed() < patience(port)) {
            if is_interrupted() {
                return;
            }
            std::thread::sleep(LINK_POLL);
        }
        for port in unlinked().filter(|port| port.is_nic()) {
            let (id, name, longest) = (port.id(), &port.info().name, patience(port));
            let warning = Diagnostic::warning(format!(
                "port {id} ({name}) has no link after {longest:?}"
            ))
            .help("check its cable and its peer; `DPDKInfo(LINK_WAIT 0)` starts without waiting");
            cx.console().report(&warning);
        }
    }
}
