//! The handlers that the router has, and those that every element has.

use std::fmt::Write;

use super::reads::Reading;
use super::{Context, HandlerInfo, Pending};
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
    ("config", "Its arguments. Writing them changes the element as a reload would."),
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
    let info = move |readable: bool| {
        move |&(name, _): &(&'static str, &str)| {
            let writable = !readable || name == "tickets" || name == "config";
            HandlerInfo { name: name.into(), readable, writable }
        }
    };
    readers.iter().chain(task).map(info(true)).chain(writers.iter().map(info(false)))
}

pub(super) fn read(cx: &mut Context, element: Option<usize>, name: &str) -> Reading {
    let plan = cx.plan.clone();
    let ready = |value: String| Pending::new(|| value);
    Reading::Value(match (name, element) {
        ("accounts", None) => return Reading::Accounts(cx.pool.clone()),
        ("handlers", _) => ready(cx.handler_listing(element)),
        ("drop_reasons", _) => Accounts::ask(cx).map(move |accounts| {
            let wanted = accounts.drops.into_iter().filter(|((owner, _), _)| {
                element.is_none_or(|index| plan.flat.elements[index].name == *owner)
            });
            wanted.map(|((owner, reason), count)| format!("{count}\t{owner}\t{reason}\n")).collect()
        }),
        ("home_thread", Some(index)) => {
            let homes = cx.placement.homes[index].iter().next();
            ready(homes.unwrap_or(cx.placement.holders[index].first()).to_string())
        }
        ("scheduled", Some(index)) => cx
            .ask(cx.reachable(), move |cx| cx.task_was_busy(index))
            .map(|answers| answers.contains(&true).to_string()),
        ("classes", None) => {
            ready(cx.shared.registry.names().map(|name| format!("{name}\n")).collect())
        }
        _ => {
            let name = name.to_owned();
            Pending::new(move || read_plan(&plan, element, &name))
        }
    })
}

fn read_plan(plan: &Plan, element: Option<usize>, name: &str) -> String {
    let elements = &plan.flat.elements;
    match (name, element) {
        ("name", Some(index)) => elements[index].name.clone(),
        ("class", Some(index)) => elements[index].class.clone(),
        ("config", Some(index)) => elements[index].config.clone(),
        ("tickets", Some(index)) => (plan.share(index) * DEFAULT_TICKETS).round().to_string(),
        (_, Some(index)) => ports(plan, index),
        ("version", None) => env!("CARGO_PKG_VERSION").into(),
        ("list", None) => elements
            .iter()
            .fold(format!("{}\n", elements.len()), |list, element| list + &element.name + "\n"),
        ("config", None) if plan.flat.requirements.iter().all(|it| it != "compact_config") => {
            plan.source.text().into()
        }
        ("requirements", None) => {
            plan.flat.requirements.iter().map(|name| format!("{name}\n")).collect()
        }
        ("packages", None) => String::new(),
        ("driver", None) => "userlevel".into(),
        (_, None) => plan.flat.to_string(),
    }
}

fn ports(plan: &Plan, index: usize) -> String {
    let vertex = &plan.vertices[index];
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
                let name = &plan.flat.elements[end.element].name;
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
pub(super) fn write_tickets(cx: &mut Context, index: usize, value: &str) -> Result<()> {
    let tickets = cx.parse::<u64>(value)?.clamp(1, MAX_TICKETS.into());
    let mut plan = Plan::clone(&cx.plan);
    plan.wishes.shares.insert(index, tickets as f64 / DEFAULT_TICKETS);
    cx.adopt(plan);
    Ok(())
}

pub(super) fn write_stop(cx: &Context, value: &str) {
    // Click's clients often write `true`.
    let times: i32 = cx.parse(value).unwrap_or(1);
    cx.adjust_run_count(-i64::from(times));
}
