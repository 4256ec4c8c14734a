//! `detent ctl status`, as text.

use std::fmt::Write;
use std::time::{SystemTime, UNIX_EPOCH};

use fabric::deployment::ctl::{HostStatus, Status};

fn heading(status: &Status) -> String {
    let mut text = format!(
        "{}: version {}, {} rules, {}\ncontroller {} at {}{}\n",
        status.network,
        status.version,
        status.rules,
        match (status.settled, status.degraded) {
            (true, _) => "settled",
            (false, true) => "degraded",
            (false, false) => "changing",
        },
        status.pid,
        status.address,
        status.term.map(|term| format!(", the leader in term {term}")).unwrap_or_default()
    );
    if status.term.is_some() && status.standbys.is_empty() {
        text += "no controller stands by\n";
    }
    status.standbys.iter().for_each(|standby| _ = writeln!(text, "standby at {standby}"));
    if let Some(epoch) = status.epoch {
        let _ = writeln!(text, "an update is in epoch {epoch}, with {} packets held", status.held);
    }
    status.activity.iter().for_each(|activity| _ = writeln!(text, "it is {activity}"));
    status.problems.iter().for_each(|problem| _ = writeln!(text, "problem: {problem}"));
    text
}

fn link_state(is_up: Option<bool>) -> &'static str {
    is_up.map_or("unknown", |is_up| if is_up { "up" } else { "down" })
}

fn wiring(status: &Status, width: usize, text: &mut String) {
    let is_limited = status.switches.iter().any(|it| it.capacity.is_some());
    let last = if is_limited { "  CAPACITY" } else { "" };
    let heading = "STATE      GENERATION  RANGES     RULES       DROPPED      BY PORTS  NUMBER";
    let _ = writeln!(text, "\n{:width$}  {heading}{last}", "SWITCH");
    for it in &status.switches {
        let (name, state) = (&it.name, &it.state);
        let capacity = it.capacity.map(|rules| format!("  {rules:8}")).unwrap_or_default();
        let _ = writeln!(
            text,
            "{name:width$}  {state:9}  {:10}  {:6}  {:8}  {:12}  {:12}  {:6}{capacity}",
            it.generation,
            it.ranges,
            it.rules,
            it.drops.dropped,
            it.drops.dropped_by_ports,
            it.number
        );
    }
    if !status.links.is_empty() {
        let _ = writeln!(text, "\n{:width$}  PORT  {:width$}  PORT  STATE", "LINK", "TO");
    }
    for link in &status.links {
        let ([a, b], [near, far]) = (&link.between, link.ports);
        let state = link_state(link.up);
        let _ = writeln!(text, "{a:width$}  {near:4}  {b:width$}  {far:4}  {state}");
    }
    let (ports, hosts): (Vec<_>, Vec<_>) = status.hosts.iter().partition(|it| it.learnt.is_some());
    for (kind, last, all) in [("HOST", "SEEN", hosts), ("PORT", "ADDRESSES", ports)] {
        if !all.is_empty() {
            let _ = writeln!(text, "\n{kind:width$}  {:width$}  PORT  LINK     {last}", "SWITCH");
        }
        for HostStatus { name, switch, port, seen, impostors, up, learnt, .. } in all {
            let seen = if *seen { "yes" } else { "no" };
            let last = learnt.map_or(seen.into(), |count| format!("{count:9}"));
            let note = if *impostors > 0 { " (its address is used elsewhere too)" } else { "" };
            let link = link_state(*up);
            let _ =
                writeln!(text, "{name:width$}  {switch:width$}  {port:4}  {link:7}  {last}{note}");
        }
    }
}

fn traffic(status: &Status, width: usize, text: &mut String) {
    if status.switches.iter().any(|it| !it.drops.drops.is_empty()) {
        let _ = writeln!(text, "\n{:width$}       DROPPED  REASON", "SWITCH");
    }
    for switch in &status.switches {
        for it in &switch.drops.drops {
            let (name, packets) = (&switch.name, it.packets);
            let _ = writeln!(text, "{name:width$}  {packets:12}  {} ({})", it.reason, it.element);
        }
    }
    if !status.busiest.is_empty() {
        *text += "\n     PACKETS  BUSIEST RULES\n";
    }
    for it in &status.busiest {
        let _ = writeln!(text, "{:12}  {} {}", it.packets, it.place(), it.title());
    }
    if !status.denies.is_empty() {
        let _ =
            writeln!(text, "\nSECONDS AGO  {:width$}  {:width$}  TIMES  DENIED", "SWITCH", "FROM");
    }
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_millis() as u64;
    for it in &status.denies {
        let (age, packet) = (now.saturating_sub(it.packet.time) / 1000, &it.packet);
        let _ = writeln!(
            text,
            "{age:11}  {:width$}  {:width$}  {:5}  {} ({})",
            it.switch,
            it.from.as_deref().unwrap_or("-"),
            it.records,
            it.summary,
            packet.rule
        );
    }
}

pub fn text(status: &Status) -> String {
    let names =
        status.switches.iter().map(|it| &it.name).chain(status.hosts.iter().map(|it| &it.name));
    let width = names.map(|name| name.chars().count()).fold("SWITCH".len(), usize::max);
    let mut text = heading(status);
    wiring(status, width, &mut text);
    traffic(status, width, &mut text);
    text
}
