//! `detent doc`.

use engine::{Class, Diagnostic, Registry, Result};

use crate::output;
use crate::reference::{self, Page, json, markdown, terminal};

#[derive(clap::Args)]
pub struct Args {
    /// An element class, a family of them, or `handlers` for the built-in handlers. Without one,
    /// every class is listed.
    #[arg(value_name = "ELEMENT")]
    topic: Option<String>,
    /// Print the declarations as JSON.
    #[arg(long)]
    json: bool,
    /// Print whole pages as Markdown. Without ELEMENT, that is the entire reference.
    #[arg(long, conflicts_with = "json")]
    markdown: bool,
}

const HANDLERS: &str = "handlers";

pub fn execute(args: &Args, registry: &Registry) -> Result<()> {
    let mut classes = reference::by_family(registry);
    let Some(topic) = args.topic.as_deref() else {
        return match (args.json, args.markdown) {
            (true, _) => output::print_json(&json::everything(&classes)),
            (_, true) => output::print(markdown::everything(&classes)),
            _ => output::print(terminal::index(&classes)),
        };
    };
    let is_named = |class: &&Class| class.names().any(|name| name.eq_ignore_ascii_case(topic));
    // `queue` is a family, and `Queue` a class.
    let is_family = classes.iter().any(|class| class.family == topic);
    classes.retain(|class| if is_family { class.family == topic } else { is_named(class) });
    let pages = match &classes[..] {
        [] if topic != HANDLERS => return Err(unknown(topic, registry)),
        [] if args.json => return output::print_json(&json::built_in()),
        [] => vec![Page::built_in()],
        _ if args.json => return output::print_json(&json::classes(&classes)),
        _ if is_family && !args.markdown => return output::print(terminal::index(&classes)),
        _ => classes.iter().map(|class| Page::of(class)).collect(),
    };
    let render = if args.markdown { markdown::page } else { terminal::page };
    output::print(pages.iter().map(render).collect::<Vec<_>>().join("\n"))
}

fn unknown(topic: &str, registry: &Registry) -> Diagnostic {
    Diagnostic::new(format!("there is no element class `{topic}`"))
        .suggest(topic, registry.names().map(|name| -> &str { name }))
        .help("`detent doc` lists the classes")
}
