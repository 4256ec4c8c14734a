//! Pictures of graphs.
//!
//! `layers` sorts the elements into rows, `placement` gives them coordinates, and `svg` draws them.
//! `dot` leaves all that to Graphviz. As in the Click paper, a push port is dark and a pull port is light.

pub mod dot;
mod layers;
mod placement;
pub mod svg;

use engine::lang::{Connection, FlatElement};
use engine::{Mode, Plan};

/// The most characters in a line of arguments.
const LINE: usize = 44;
/// The most lines of arguments.
const LINES: usize = 4;

/// Whether a connection is push or pull.
pub fn mode(plan: &Plan, connection: &Connection) -> Mode {
    plan.vertices[connection.from.element].outputs[connection.from.port].mode
}

/// Text on one line, without the characters that XML forbids, cut to `most` characters.
fn printable(text: &str, most: usize) -> String {
    let words: Vec<&str> = text.split_whitespace().collect();
    let line = words
        .join(" ")
        .replace(|it: char| it.is_control() || matches!(it, '\u{fffe}' | '\u{ffff}'), "\u{fffd}");
    if line.chars().count() <= most {
        line
    } else {
        line.chars().take(most - 1).chain(['…']).collect()
    }
}

/// What an element's box says.
struct Label {
    title: String,
    arguments: Vec<String>,
}

impl Label {
    fn of(element: &FlatElement) -> Self {
        let FlatElement { name, class, .. } = element;
        // The number of an anonymous element says nothing, but its compound does.
        let (compound, own) = name.split_at(name.rfind('/').map_or(0, |slash| slash + 1));
        let is_anonymous =
            own.strip_prefix(class.as_str()).is_some_and(|rest| rest.starts_with('@'));
        let title =
            if is_anonymous { format!("{compound}{class}") } else { format!("{name} :: {class}") };

        let mut lines: Vec<String> = Vec::new();
        for argument in element.arguments.iter().map(|argument| printable(&argument.text, LINE)) {
            match lines.last_mut() {
                Some(line) if line.chars().count() + argument.chars().count() + 2 <= LINE => {
                    *line += &format!(", {argument}")
                }
                _ => lines.push(argument),
            }
        }
        if lines.len() > LINES {
            lines.truncate(LINES - 1);
            lines.push(format!("… {} arguments in all", element.arguments.len()));
        }
        Self { title: printable(&title, 2 * LINE), arguments: lines }
    }
}

/// `text` as the content of an XML element.
fn escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}
