//! The reference as plain text.

use engine::Class;
use textwrap::Options;

use super::{Page, families, title};

const WIDTH: usize = 100;

/// `text` after `lead`, with its further lines indented by `indent`.
fn hanging(lead: &str, text: &str, indent: usize) -> String {
    let indent = " ".repeat(indent);
    let options =
        Options::new(WIDTH).initial_indent(lead).subsequent_indent(&indent).break_words(false);
    textwrap::fill(text, options) + "\n"
}

/// Wraps prose, and leaves code and tables as they were written.
fn prose(markdown: &str) -> String {
    let mut in_code = false;
    let line = |line: &str| {
        if line.starts_with("```") {
            in_code = !in_code;
            None
        } else if in_code || line.starts_with(['|', ' ']) {
            Some(format!("    {line}\n"))
        } else {
            Some(hanging("", line, if line.starts_with("- ") { 2 } else { 0 }))
        }
    };
    markdown.lines().filter_map(line).collect()
}

/// The classes under their families, each with its summary.
pub fn index(classes: &[&Class]) -> String {
    let width = classes.iter().map(|class| title(class).len()).max().unwrap_or(0);
    let mut text = String::new();
    for (family, members) in families(classes) {
        text += &format!("{family}\n");
        for class in members {
            text += &hanging(&format!("  {:width$}  ", title(class)), class.summary, width + 4);
        }
        text += "\n";
    }
    text + "`detent doc ELEMENT` describes one class, and `detent doc handlers` the built-in handlers.\n"
}

pub fn page(page: &Page) -> String {
    let mut blocks = vec![hanging(&format!("{}: ", page.title), page.summary, 0)];
    blocks.extend(page.synopsis.iter().map(|synopsis| hanging("    ", synopsis, 8)));
    blocks.push(prose(page.manual));
    for list in &page.lists {
        let width = list.items.iter().map(|item| item.name.len()).max().unwrap_or(0);
        let items = list.items.iter().map(|item| {
            let text = format!("({}) {}", item.usage.replace('`', ""), item.doc);
            hanging(&format!("  {:width$}  ", item.name), &text, width + 4)
        });
        blocks.push(format!("{}\n{}", list.heading, items.collect::<String>()));
    }
    blocks.push(
        page.facts.iter().map(|(label, text)| hanging(&format!("{label}: "), text, 2)).collect(),
    );
    blocks.retain(|block| !block.is_empty());
    blocks.join("\n")
}
