//! Traces as text.

use std::fmt::Write;

use fabric::trace::{Hop, PacketTrace, Stay};

/// The widest that the column of elements grows.
const WIDEST: usize = 36;

/// As the language would write it, with the ports that are not 0.
fn label(stay: &Stay) -> String {
    let port = |port: Option<usize>| {
        port.filter(|&it| it > 0).map_or(String::new(), |it| format!("[{it}]"))
    };
    let is_anonymous = stay.element.contains(&format!("{}@", stay.class));
    let class = if is_anonymous { String::new() } else { format!(" :: {}", stay.class) };
    format!("{}{}{class}{}", port(stay.input), stay.element, port(stay.output))
}

/// `length` is the packet's before the hop, and then after it.
fn hop(text: &mut String, indent: &str, hop: &Hop, (width, length): (usize, &mut usize)) {
    let indent = match &hop.switch {
        Some(name) => {
            let _ = writeln!(text, "{indent}switch {name}");
            format!("{indent}  ")
        }
        None => indent.into(),
    };
    for (position, stay) in hop.elements.iter().enumerate() {
        if hop.omitted > 0 && position + 1 == hop.elements.len() {
            let _ = writeln!(text, "{indent}... {} more", hop.omitted);
        }
        let resized = (std::mem::replace(length, stay.length) != stay.length)
            .then(|| format!("now {} bytes", stay.length));
        let mut notes = stay.notes.clone();
        let changes =
            stay.changes.iter().map(|it| format!("{} {} -> {}", it.field, it.before, it.after));
        let changes = Vec::from_iter(changes).join(", ");
        notes.extend((!changes.is_empty()).then(|| format!("changed {changes}")));
        match (notes.last_mut(), resized) {
            (Some(last), Some(resized)) => *last += &format!("; {resized}"),
            (None, resized) => notes.push(resized.unwrap_or_default()),
            _ => {}
        }
        let mut label = label(stay);
        for note in notes {
            let line = format!("{indent}{:width$}  {note}", std::mem::take(&mut label));
            // A line of a rule file may hold anything, but must not steer the terminal.
            let _ = writeln!(text, "{}", line.trim_end().replace(char::is_control, " "));
        }
    }
}

fn trace(text: &mut String, indent: &str, number: &str, it: &PacketTrace) {
    let _ = writeln!(text, "{indent}Packet {number}: {}, {} bytes", it.packet, it.length);
    let labels =
        it.hops.iter().flat_map(|hop| &hop.elements).map(|stay| label(stay).chars().count());
    let (width, mut length) =
        (labels.filter(|&width| width <= WIDEST).max().unwrap_or(0), it.length);
    let indent = format!("{indent}  ");
    it.hops.iter().for_each(|each| hop(text, &indent, each, (width, &mut length)));
    let _ = writeln!(text, "{indent}Fate: {}", it.fate);
    for rule in &it.cached {
        let _ = writeln!(text, "{indent}Now cached at the ingress: {rule}");
    }
    for (child, place) in it.offspring.iter().zip(1..) {
        text.push('\n');
        trace(text, &indent, &format!("{number}.{place}"), child);
    }
    if it.omitted > 0 {
        let _ = writeln!(text, "{indent}... and {} more packets that it gave rise to", it.omitted);
    }
}

pub fn text(traces: &[PacketTrace]) -> String {
    let told = traces.iter().zip(1..).map(|(it, number): (_, usize)| {
        let mut text = String::new();
        trace(&mut text, "", &number.to_string(), it);
        text
    });
    Vec::from_iter(told).join("\n")
}
