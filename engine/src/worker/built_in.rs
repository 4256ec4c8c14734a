//! The handlers that the router has, and those that every element has.

use std::fmt::Write;

use text::Source;

use super::{Context, HandlerInfo};
use crate::graph::Port;
use crate::{Accounts, Plan, Result};

/// The router's read handlers, with their descriptions.
pub const ROUTER_READERS: &[(&str, &str)] = &[
    ("version", "Detent's version."),
    ("list", "The number of elements, then their names."),
    ("classes", "The names of all element classes."),
    ("config", "The graph's text."),
    ("flatconfig", "The graph with compounds and variables expanded."),
    ("requirements", "What the graph requires, one a line."),
    ("packages", "Nothing: Detent loads no packages."),
    ("driver", "Always `userlevel`."),
    ("handlers", "The router's handlers, each with `r` and `w` as it can be read and written."),
    ("accounts", "Packets that came in, went out, are held and were dropped, and mbufs in use."),
    ("drop_reasons", "A line for each element and reason: count, element, reason."),
];

/// The router's write handlers.
pub const ROUTER_WRITERS: &[(&str, &str)] = &[
    ("stop", "Asks the driver to stop, as many times as the value says (default 1)."),
    ("hotconfig", "Replaces the running graph by the one written. Needs `-R`."),
    ("reload", "Reads the graph's file again, and replaces the running graph by it."),
];

/// The read handlers of every element.
pub const ELEMENT_READERS: &[(&str, &str)] = &[
    ("name", "The element's name."),
    ("class", "Its class."),
    (
        "config",
        "Its arguments. Writing them rebuilds an element that has ports, as a reload would.",
    ),
    ("ports", "Its ports, their modes and what they connect to."),
    ("handlers", "Its handlers, each with `r` and `w` as it can be read and written."),
    ("drop_reasons", "A line for each reason: count, element, reason."),
    ("home_thread", "The first worker that holds it."),
];

/// The further handlers of an element that has a task.
pub const TASK_HANDLERS: &[(&str, &str)] = &[
    ("scheduled", "Whether the task had work in its last turn."),
    ("tickets", "Its share of the worker's turns, from 1 to 32,768; 1,024 by default. Writable."),
];

const DEFAULT_TICKETS: f64 = 1024.0;
const MAX_TICKETS: u16 = 32_768;

pub(super) fn list(plan: &Plan, element: Option<usize>) -> impl Iterator<Item = HandlerInfo> {
    let (readers, task, writers) = match element {
        None => (ROUTER_READERS, &[][..], ROUTER_WRITERS),
        Some(index) if plan.needs[index].task => (ELEMENT_READERS, TASK_HANDLERS, &[][..]),
        Some(_) => (ELEMENT_READERS, &[][..], &[][..]),
    };
    let has_ports = element.is_some_and(|index| {
        plan.vertices[index].inputs.len() + plan.vertices[index].outputs.len() > 0
    });
    let info = move |readable: bool| {
        move |&(name, _): &(&'static str, &str)| {
            let writable = !readable || name == "tickets" || name == "config" && has_ports;
            HandlerInfo { name: name.into(), readable, writable }
        }
    };
    readers.iter().chain(task).map(info(true)).chain(writers.iter().map(info(false)))
}

pub(super) fn read(cx: &Context, element: Option<usize>, name: &str) -> String {
    let elements = &cx.plan.flat.elements;
    match (name, element) {
        ("handlers", _) => cx.handler_listing(element),
        ("drop_reasons", _) => {
            let drops = Accounts::of(cx).drops.into_iter();
            let wanted = drops.filter(|((owner, _), _)| {
                element.is_none_or(|index| elements[index].name == *owner)
            });
            wanted.map(|((owner, reason), count)| format!("{count}\t{owner}\t{reason}\n")).collect()
        }
        ("name", Some(index)) => elements[index].name.clone(),
        ("class", Some(index)) => elements[index].class.clone(),
        ("config", Some(index)) => elements[index].config.clone(),
        ("home_thread", Some(index)) => {
            let homes = cx.placement.homes[index].iter().next();
            homes.unwrap_or(cx.placement.holders[index].first()).to_string()
        }
        ("scheduled", Some(index)) => {
            let elsewhere = || cx.others.iter().any(|seat| seat.pause().task_was_busy(index));
            (cx.task_was_busy(index) || elsewhere()).to_string()
        }
        ("tickets", Some(index)) => (cx.plan.share(index) * DEFAULT_TICKETS).round().to_string(),
        (_, Some(index)) => ports(cx, index),
        ("version", None) => env!("CARGO_PKG_VERSION").into(),
        ("list", None) => elements
            .iter()
            .fold(format!("{}\n", elements.len()), |list, element| list + &element.name + "\n"),
        ("classes", None) => cx.shared.registry.names().map(|name| format!("{name}\n")).collect(),
        ("config", None) if cx.plan.flat.requirements.iter().any(|it| it == "compact_config") => {
            cx.plan.flat.to_string()
        }
        ("config", None) => cx.plan.source.text().into(),
        ("requirements", None) => {
            cx.plan.flat.requirements.iter().map(|name| format!("{name}\n")).collect()
        }
        ("packages", None) => String::new(),
        ("driver", None) => "userlevel".into(),
        ("flatconfig", None) => cx.plan.flat.to_string(),
        (_, None) => {
            let accounts = Accounts::of(cx);
            let (entered, left, held, dropped) =
                (accounts.entered, accounts.left, accounts.held, accounts.dropped());
            format!(
                "in {entered}\nout {left}\nheld {held}\ndropped {dropped}\nmbufs {}\n",
                cx.pool.in_use()
            )
        }
    }
}

fn ports(cx: &Context, index: usize) -> String {
    let vertex = &cx.plan.vertices[index];
    let mut text = String::new();
    for (noun, ports) in [("input", &vertex.inputs), ("output", &vertex.outputs)] {
        let _ = writeln!(text, "{} {noun}{}", ports.len(), if ports.len() == 1 { "" } else { "s" });
        for (number, Port { mode, links }) in ports.iter().enumerate() {
            let is_input = noun == "input";
            let declared = if is_input {
                vertex.class.ports.input_mode(number)
            } else {
                vertex.class.ports.output_mode(number)
            };
            let ends = links.iter().map(|end| {
                let name = &cx.plan.flat.elements[end.element].name;
                if is_input {
                    format!("{name} [{}]", end.port)
                } else {
                    format!("[{}] {name}", end.port)
                }
            });
            let _ = writeln!(
                text,
                "{mode}{}\t-\t{}",
                if declared == *mode { "" } else { "~" },
                ends.collect::<Vec<_>>().join(", ")
            );
        }
    }
    text
}

/// Called on worker 0 only.
pub(super) fn write_element(cx: &mut Context, index: usize, name: &str, value: &str) -> Result<()> {
    if name == "config" {
        return cx.reconfigure(index, value.trim());
    }
    let tickets = cx.parse::<u64>(value)?.clamp(1, MAX_TICKETS.into());
    let mut plan = Plan::clone(&cx.plan);
    plan.wishes.shares.insert(index, tickets as f64 / DEFAULT_TICKETS);
    cx.adopt(plan);
    Ok(())
}

pub(super) fn write(cx: &mut Context, name: &str, value: &str) -> Result<()> {
    if name == "stop" {
        // Click's clients often write `true`.
        let times: i32 = cx.parse(value).unwrap_or(1);
        cx.adjust_run_count(-i64::from(times));
    } else {
        let source = if name == "reload" {
            cx.shared.read_file()?
        } else {
            cx.shared.check_hotconfig()?;
            Source::from_bytes("hotconfig", value.as_bytes().to_vec())?
        };
        let graph = cx.shared.build(&source)?;
        cx.shared.post(move |router| {
            // A graph may end by naming its successor, which is not bound by that stop.
            let stops = 1_i64.saturating_sub(router.context().run_count()).max(0);
            router.reload(graph).map(|()| router.context().adjust_run_count(stops))
        });
    }
    Ok(())
}
