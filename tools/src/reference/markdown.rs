//! The reference as Markdown: docs/elements.md.

use engine::Class;

use super::{Page, families, title};

const INTRODUCTION: &str = "\
# Elements

`detent doc --markdown` makes this page from the elements' declarations, and `detent doc ELEMENT`
prints one entry.

The arguments that a synopsis shows go by position, and those in brackets may be left out. All but
a trailing list can also be written after their keywords, as in `LENGTH 64`. [language.md](language.md)
describes the types. The router and every element also have [built-in handlers](#built-in-handlers).
";

/// The fragment that GitHub gives a heading.
fn anchor(heading: &str) -> String {
    heading.to_lowercase().replace(['(', ')'], "")
}

fn cell(text: &str) -> String {
    text.replace('|', "\\|")
}

fn body(page: &Page) -> String {
    let mut blocks = vec![format!("{}\n", page.summary)];
    blocks.extend(page.synopsis.iter().map(|synopsis| format!("    {synopsis}\n")));
    if !page.manual.is_empty() {
        blocks.push(format!("{}\n", page.manual.trim_end()));
    }
    for list in &page.lists {
        let rows = list.items.iter().map(|item| {
            format!("| `{}` | {} | {} |\n", item.name, cell(&item.usage), cell(&item.doc))
        });
        let [first, second] = list.columns;
        blocks.push(format!(
            "| {first} | {second} | Meaning |\n|---|---|---|\n{}",
            rows.collect::<String>()
        ));
    }
    blocks.push(page.facts.iter().map(|(label, text)| format!("- {label}: {text}\n")).collect());
    blocks.join("\n")
}

pub fn page(page: &Page) -> String {
    format!("### {}\n\n{}", page.title, body(page))
}

/// A table of contents, every class's page, and the built-in handlers.
pub fn everything(classes: &[&Class]) -> String {
    let mut text = format!("{INTRODUCTION}\n| Family | Classes |\n|---|---|\n");
    for (family, members) in families(classes) {
        let titles = members.iter().map(|class| title(class));
        let links: Vec<String> =
            titles.map(|title| format!("[{title}](#{})", anchor(&title))).collect();
        text += &format!("| {family} | {} |\n", links.join(", "));
    }
    for (family, members) in families(classes) {
        // A bare `queue` would take the anchor of `Queue`.
        text += &format!("\n## Family: {family}\n");
        text.extend(members.iter().map(|class| format!("\n{}", page(&Page::of(class)))));
    }
    let built_in = Page::built_in();
    format!("{text}\n## {}\n\n{}", built_in.title, body(&built_in))
}
