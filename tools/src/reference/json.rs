//! The declarations as JSON.

use engine::{ArgumentKind, ArgumentSpec, Class};
use serde_json::{Value, json};

use super::one_line;

fn argument(spec: &ArgumentSpec) -> Value {
    let kind = match spec.kind {
        ArgumentKind::Positional => "positional",
        ArgumentKind::Keyword => "keyword",
        ArgumentKind::Rest => "rest",
    };
    json!({
        "name": spec.keyword(),
        "kind": kind,
        "type": spec.type_name,
        "required": spec.required,
        "default": spec.default,
        "doc": one_line(spec.doc),
    })
}

fn handler(name: &str, read: bool, write: bool, doc: &str) -> Value {
    json!({ "name": name, "read": read, "write": write, "doc": one_line(doc) })
}

fn class(class: &Class) -> Value {
    let handlers = class
        .handlers
        .iter()
        .map(|it| handler(it.name, it.is_readable(), it.is_writable(), it.doc));
    json!({
        "name": class.name,
        "aliases": class.aliases,
        "selected_by": class.selector,
        "family": class.family,
        "summary": class.summary,
        "synopsis": class.synopsis(),
        "manual": class.manual,
        "ports": class.ports.to_string(),
        "read_only": class.read_only,
        "arguments": Value::from_iter(class.arguments.iter().map(argument)),
        "ignored_arguments": class.hints,
        "handlers": Value::from_iter(handlers),
        "deliberate_drops": Value::from_iter(class.deliberate.iter().map(|reason| reason.0)),
        "drop_reasons": Value::from_iter(class.reasons.iter().map(|reason| reason.0)),
    })
}

pub fn classes(classes: &[&Class]) -> Value {
    json!({ "classes": Value::from_iter(classes.iter().copied().map(class)) })
}

pub fn built_in() -> Value {
    let list = |handlers: &'static [(&str, &str)], read: bool| {
        handlers.iter().map(move |(name, doc)| handler(name, read, !read, doc))
    };
    let router = list(engine::ROUTER_READERS, true).chain(list(engine::ROUTER_WRITERS, false));
    json!({
        "router": Value::from_iter(router),
        "element": Value::from_iter(list(engine::ELEMENT_READERS, true)),
    })
}

pub fn everything(all: &[&Class]) -> Value {
    let mut report = classes(all);
    report["built_in_handlers"] = built_in();
    report
}
