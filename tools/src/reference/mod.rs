//! The element reference, made from the classes' declarations.
//!
//! A [`Page`] is what there is to say; `terminal` and `markdown` lay it out. `json` gives the
//! declarations themselves.

pub mod json;
pub mod markdown;
pub mod terminal;

use engine::{ArgumentKind, ArgumentSpec, Class, Handler, Registry};

/// Every class, by family and then by name.
pub fn by_family(registry: &Registry) -> Vec<&Class> {
    let mut classes: Vec<&Class> = registry.classes().collect();
    classes.sort_by_key(|class| (class.family, class.name.to_lowercase(), class.selector));
    classes
}

/// The runs of one family in what [`by_family`] gives.
fn families<'a>(classes: &'a [&'a Class]) -> impl Iterator<Item = (&'static str, &'a [&'a Class])> {
    classes.chunk_by(|a, b| a.family == b.family).map(|members| (members[0].family, members))
}

/// The name, and the keyword that tells the class from its namesakes.
fn title(class: &Class) -> String {
    class.selector.map_or(class.name.into(), |keyword| format!("{}({keyword})", class.name))
}

/// Doc comments arrive with the spaces that began their lines.
fn one_line(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// A name, how it is used, and what it means.
struct Item {
    name: String,
    usage: String,
    doc: String,
}

/// A heading and, for a table, the names of its first two columns.
struct List {
    heading: &'static str,
    columns: [&'static str; 2],
    items: Vec<Item>,
}

/// One page. Its texts are Markdown.
pub struct Page {
    title: String,
    summary: &'static str,
    synopsis: Option<String>,
    manual: &'static str,
    lists: Vec<List>,
    /// Labelled lines.
    facts: Vec<(&'static str, String)>,
}

impl Item {
    fn argument(spec: &ArgumentSpec) -> Self {
        let need = match (spec.kind, spec.default) {
            (ArgumentKind::Rest, _) => ", any number".into(),
            (_, Some("")) => String::new(),
            (_, Some(default)) => format!(", default `{default}`"),
            _ if spec.required => ", required".into(),
            _ => String::new(),
        };
        Self {
            name: spec.keyword(),
            usage: format!("{}{need}", spec.type_name),
            doc: one_line(spec.doc),
        }
    }

    fn handler(handler: &Handler) -> Self {
        let usage = match (handler.is_readable(), handler.is_writable()) {
            (true, true) => "read, write",
            (true, false) => "read",
            (false, _) => "write",
        };
        Self { name: handler.name.into(), usage: usage.into(), doc: one_line(handler.doc) }
    }
}

impl Page {
    pub fn of(class: &Class) -> Self {
        let arguments = class.arguments.iter().map(Item::argument).collect();
        let handlers = class.handlers.iter().map(Item::handler).collect();
        let mut lists = vec![
            List { heading: "Arguments", columns: ["Argument", "Type"], items: arguments },
            List { heading: "Handlers", columns: ["Handler", "Use"], items: handlers },
        ];
        lists.retain(|list| !list.items.is_empty());
        let mark = |reason| if class.deliberate.contains(reason) { " (deliberate)" } else { "" };
        let reasons =
            Vec::from_iter(class.reasons.iter().map(|it| format!("{}{}", it.0, mark(it))));
        let mut facts = vec![
            ("Also called", class.aliases.join(", ")),
            ("Ports", class.ports.to_string()),
            (
                "Read-only",
                if class.read_only { "changes no bytes or annotations" } else { "" }.into(),
            ),
            ("Drop reasons", reasons.join("; ")),
            ("Accepted and ignored", class.hints.join(", ")),
        ];
        facts.retain(|(_, text)| !text.is_empty());
        let Class { summary, manual, .. } = *class;
        Self {
            title: title(class),
            summary,
            synopsis: Some(class.synopsis()),
            manual,
            lists,
            facts,
        }
    }

    pub fn built_in() -> Self {
        let items = |handlers: &[(&str, &str)], usage: &str| -> Vec<Item> {
            let item = |&(name, doc): &(&str, &str)| Item {
                name: name.into(),
                usage: usage.into(),
                doc: doc.into(),
            };
            handlers.iter().map(item).collect()
        };
        let mut router = items(engine::ROUTER_READERS, "read");
        router.extend(items(engine::ROUTER_WRITERS, "write"));
        let element = items(engine::ELEMENT_READERS, "read");
        let reasons =
            engine::Reason::undeclared().map(|reason| reason.0).collect::<Vec<_>>().join("; ");
        Self {
            title: "Built-in handlers".into(),
            summary: "An element's handler is named `ELEMENT.HANDLER`, and the router's by its name alone.",
            synopsis: None,
            manual: "",
            lists: vec![
                List {
                    heading: "Of the router",
                    columns: ["Handler of the router", "Use"],
                    items: router,
                },
                List {
                    heading: "Of every element",
                    columns: ["Handler of every element", "Use"],
                    items: element,
                },
            ],
            facts: vec![("Drop reasons of every element", reasons)],
        }
    }
}
