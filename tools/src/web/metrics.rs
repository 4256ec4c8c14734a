//! Prometheus's text format.

use std::collections::BTreeMap;
use std::fmt::Write;

use elements::observe::{CacheStatus, Status};
use engine::watch::{BATCH_SIZES, EdgeSurvey, ElementSurvey, PortSurvey};
use fabric::deployment::{NetworkStatus, ctl};

/// Labels, as they stand between the braces.
fn labels(pairs: &[(&str, &str)]) -> String {
    let quoted = pairs.iter().map(|(name, value)| {
        let value = value.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n");
        format!("{name}=\"{}\"", value.replace(char::is_control, "\u{fffd}"))
    });
    Vec::from_iter(quoted).join(",")
}

#[derive(Default)]
struct Exposition(String);

impl Exposition {
    fn declare(&mut self, name: &str, kind: &str, help: &str) {
        let _ = writeln!(self.0, "# HELP detent_{name} {help}\n# TYPE detent_{name} {kind}");
    }

    fn sample(&mut self, name: &str, labels: &str, value: u64) {
        let labels = if labels.is_empty() { String::new() } else { format!("{{{labels}}}") };
        let _ = writeln!(self.0, "detent_{name}{labels} {value}");
    }

    /// A counter if its name says so, and otherwise a gauge.
    fn family(&mut self, name: &str, help: &str, samples: impl IntoIterator<Item = (String, u64)>) {
        self.declare(name, if name.ends_with("_total") { "counter" } else { "gauge" }, help);
        samples.into_iter().for_each(|(labels, value)| self.sample(name, &labels, value));
    }

    fn single(&mut self, name: &str, help: &str, value: u64) {
        self.family(name, help, [(String::new(), value)]);
    }

    /// What is wrong with a network, and what its packets have met.
    fn troubles(&mut self, status: &ctl::Status) {
        self.single(
            "problems",
            "What `detent ctl status` lists as such.",
            status.problems.len() as u64,
        );
        let term = status.term.map(|term| (String::new(), term as u64));
        self.family("leader_term", "The term of the leading controller.", term);
        let standbys = status.term.map(|_| (String::new(), status.standbys.len() as u64));
        self.family(
            "standby_controllers",
            "The controllers that stand by for the leader.",
            standbys,
        );
        let hosts = || {
            status
                .hosts
                .iter()
                .map(|it| (labels(&[("switch", &it.switch), ("name", &it.name)]), it))
        };
        let states = hosts().filter_map(|(own, it)| Some((own, it.up?.into())));
        self.family(
            "host_up",
            "Whether a host's port has a carrier, and the host has not ceased to answer.",
            states,
        );
        let learnt = hosts().filter_map(|(own, it)| Some((own, it.learnt? as u64)));
        self.family("learnt_addresses", "The addresses that have been learnt at a port.", learnt);
        let links = status.links.iter().filter_map(|link| {
            let ([own, far], port) = (&link.between, link.ports[0].to_string());
            Some((labels(&[("switch", own), ("port", &port), ("to", far)]), link.up?.into()))
        });
        self.family("link_up", "Whether a link is up, if a switch at either end has said.", links);
        let switches = || status.switches.iter().map(|it| (labels(&[("switch", &it.name)]), it));
        let faults = switches().map(|(own, it)| (own, it.port_faults.len() as u64));
        self.family("switch_port_faults", "The ports that a switch cannot open.", faults);
        let expiries = switches().filter_map(|(own, it)| Some((own, it.certificate_expiry?)));
        let expiries =
            status.certificate_expiry.map(|it| (String::new(), it)).into_iter().chain(expiries);
        self.family(
            "certificate_expiry_seconds",
            "When the certificate of a switch, or else the controller, ends.",
            expiries,
        );
        let (mut rules, mut denies) = (BTreeMap::new(), BTreeMap::new());
        for it in &status.busiest {
            let pairs =
                [("module", &*it.module), ("line", &it.line.to_string()), ("rule", it.title())];
            *rules.entry(labels(&pairs)).or_default() += it.packets;
        }
        self.family(
            "busiest_rule_packets_total",
            "Packets of the ten rules that have matched most.",
            rules,
        );
        for it in &status.denies {
            *denies
                .entry(labels(&[("switch", &it.switch), ("rule", &it.packet.rule)]))
                .or_default() += it.records;
        }
        self.family(
            "recent_denies",
            "How many of the latest logged denies came in at a switch, and are of a rule.",
            denies,
        );
    }

    fn caches(&mut self, caches: &[(String, &CacheStatus)]) {
        let mut family = |name, help, read: fn(&CacheStatus) -> u64| {
            self.family(name, help, caches.iter().map(|(labels, it)| (labels.clone(), read(it))));
        };
        family("cache_hits_total", "Packets from hosts that cache rules alone decided.", |it| {
            it.hits
        });
        family("cache_local_total", "Those that the switch's own authority rules decided.", |it| {
            it.local
        });
        family("cache_redirected_total", "Those that were sent to an authority.", |it| {
            it.redirected
        });
        family("cache_rules", "Cache rules.", |it| it.rules as u64);
        family("cache_capacity", "The most cache rules.", |it| it.capacity as u64);
        family("cache_installed_total", "Cache rules added.", |it| it.installed);
        family("cache_evicted_total", "Cache rules removed to make room.", |it| it.evicted);
        family("cache_expired_total", "Cache rules removed for idleness or age.", |it| it.expired);
        family("cache_rules_sent_total", "Cache rules sent, as an authority.", |it| it.rules_sent);
        family("cache_merged_total", "Triggers whose rule was on its way.", |it| it.merged);
        family("cache_declined_total", "Triggers of a paused or keyless ingress.", |it| {
            it.declined
        });
        family("cache_duplicates_total", "Cache rules that came again.", |it| it.duplicates);
        family("cache_rules_lost_total", "Cache rules that found no room.", |it| it.rules_lost);
        family("flow_cache_lookups_total", "Packets that came to the flow cache.", |it| {
            it.flow_lookups
        });
        family("flow_cache_hits_total", "Those that it knew.", |it| it.flow_hits);
    }
}

fn of_element(element: &ElementSurvey) -> String {
    labels(&[("element", &element.name), ("class", &element.class)])
}

pub fn of_router(Status { survey, caches }: &Status) -> String {
    let mut text = Exposition::default();
    text.single("packets_in_total", "Packets received, made or copied.", survey.entered);
    text.single("packets_out_total", "Packets transmitted or consumed.", survey.left);
    let drops = survey.drops.iter();
    let drops =
        drops.map(|it| (labels(&[("element", &it.element), ("reason", &it.reason)]), it.packets));
    text.family("drops_total", "Packets dropped.", drops);
    let of_port = |it: &PortSurvey| {
        labels(&[("port", &it.name), ("interface", it.interface.as_deref().unwrap_or_default())])
    };
    let ports =
        |read: fn(&PortSurvey) -> u64| survey.ports.iter().map(move |it| (of_port(it), read(it)));
    text.family("port_missed_total", "Packets that found a port full.", ports(|it| it.missed));
    text.family(
        "port_receive_errors_total",
        "Bad packets received.",
        ports(|it| it.receive_errors),
    );
    text.family(
        "port_allocation_failures_total",
        "Times that a driver found the pool empty.",
        ports(|it| it.allocation_failures),
    );
    text.family(
        "port_transmit_errors_total",
        "Packets that a port took and could not send.",
        ports(|it| it.transmit_errors),
    );
    text.single("mbufs", "Buffers out of the pool.", survey.mbufs);
    text.single("workers", "Workers.", survey.workers as u64);
    text.single(
        "reloads_total",
        "Times that the graph was replaced.",
        survey.generation.saturating_sub(1),
    );

    let of_edge = |edge: &EdgeSurvey| {
        let [(from, output), (to, input)] = [edge.from, edge.to]
            .map(|(element, port)| (&survey.elements[element].name, port.to_string()));
        labels(&[("from", from), ("output", &output), ("to", to), ("input", &input)])
    };
    let edges =
        |read: fn(&EdgeSurvey) -> u64| survey.edges.iter().map(move |it| (of_edge(it), read(it)));
    text.family("edge_packets_total", "Packets that crossed a connection.", edges(|it| it.packets));
    text.family("edge_bytes_total", "Their bytes.", edges(|it| it.bytes));

    let elements = |read: fn(&ElementSurvey) -> u64| {
        survey.elements.iter().map(move |it| (of_element(it), read(it)))
    };
    text.family("element_held_packets", "Packets inside an element.", elements(|it| it.held));
    text.family("element_cycles_total", "Cycles spent on packets.", elements(|it| it.load.cycles));
    text.family(
        "element_idle_cycles_total",
        "Cycles spent looking for work.",
        elements(|it| it.load.idle_cycles),
    );
    text.declare(
        "element_batch_size",
        "histogram",
        "Packets in each batch that an element handled.",
    );
    for element in &survey.elements {
        let (own, mut count) = (of_element(element), 0);
        for (class, (size, batches)) in BATCH_SIZES.iter().zip(element.load.batches).enumerate() {
            let bound =
                if class + 1 == BATCH_SIZES.len() { "+Inf".into() } else { size.to_string() };
            count += batches;
            text.sample("element_batch_size_bucket", &format!("{own},le=\"{bound}\""), count);
        }
        text.sample("element_batch_size_sum", &own, element.load.handled);
        text.sample("element_batch_size_count", &own, count);
    }
    if !caches.is_empty() {
        text.caches(&Vec::from_iter(
            caches.iter().map(|it| (labels(&[("element", &it.element)]), it)),
        ));
    }
    text.0
}

pub fn of_network(NetworkStatus { status, modules, parts, caches, .. }: &NetworkStatus) -> String {
    let mut text = Exposition::default();
    text.single("policy_version", "The version of the policy.", status.version.into());
    text.single(
        "settled",
        "Whether every switch is current or down, no range is moving, and every link is up.",
        status.settled.into(),
    );
    text.single(
        "repartitions_total",
        "Times that the partition rules were replaced.",
        status.repartitions,
    );
    let modules = modules
        .iter()
        .map(|it| (labels(&[("id", &it.id.to_string()), ("module", &it.name)]), it.rules as u64));
    text.family("module_rules", "Rules of a module.", modules);
    let parts = parts.iter().enumerate().map(|(number, part)| {
        let pairs = [("part", &*number.to_string()), ("authorities", &*part.authorities.join(" "))];
        (labels(&pairs), part.rules as u64)
    });
    text.family("part_rules", "Rules in a part of the partition.", parts);

    let switches = || status.switches.iter().map(|it| (labels(&[("switch", &it.name)]), it));
    let connected = switches().map(|(own, it)| (own, it.is_connected().into()));
    text.family("switch_connected", "Whether a switch is connected.", connected);
    let current = switches().map(|(own, it)| (own, (it.state == "current").into()));
    text.family("switch_current", "Whether it holds what it should.", current);
    let rules = switches().map(|(own, it)| (own, it.rules as u64));
    text.family("switch_authority_rules", "The authority rules that it should hold.", rules);
    text.troubles(status);
    let drops = status.switches.iter().flat_map(|switch| {
        switch.drops.drops.iter().map(|it| {
            let pairs =
                [("switch", &*switch.name), ("element", &it.element), ("reason", &it.reason)];
            (labels(&pairs), it.packets)
        })
    });
    text.family("drops_total", "Packets dropped.", drops);
    text.caches(&Vec::from_iter(
        switches().zip(caches).filter_map(|(it, cache)| Some((it.0, cache.as_ref()?))),
    ));
    text.0
}
