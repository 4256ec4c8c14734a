//! `detent ctl read`: which handlers its words name.

use elements::config::control_socket::Client;
use engine::{Diagnostic, Handler, Registry, Result};
use glob::Pattern;
use serde_json::{Value, json};

use crate::output;

fn has_wildcard(word: &str) -> bool {
    word.contains(['*', '?', '['])
}

/// Whether a class declares that one of these handlers reads the words after its name.
fn declares_parameters(registry: &Registry, class: &str, names: &[&str]) -> bool {
    let classes = registry.classes().filter(|it| it.names().any(|name| name == class));
    let mut handlers = classes.flat_map(|it| &it.handlers);
    handlers.any(|it| it.takes_parameters && names.contains(&it.name))
}

/// Whether a handler reads the words after its name. One that cannot be looked up is taken to.
fn takes_parameters(client: &mut Client, registry: &Registry, path: &str) -> bool {
    let Some((element, name)) = path.split_once('.') else { return false };
    let Ok(class) = client.read(&format!("{element}.class"), "") else { return false };
    !registry.contains(class.trim())
        || declares_parameters(registry, class.trim(), &[name, Handler::OTHER])
}

/// The readable handlers that a word with a wildcard or a class names; `None` for a plain word.
fn expand(client: &mut Client, registry: &Registry, word: &str) -> Result<Option<Vec<String>>> {
    let (element, handler) = word.split_once('.').unwrap_or(("", word));
    let is_class = registry.contains(element) && !client.is_readable(&format!("{element}.class"));
    if !is_class && !has_wildcard(word) {
        return Ok(None);
    }
    let pattern =
        |text| Pattern::new(text).map_err(|error| format!("`{word}` is no pattern: {}", error.msg));
    let (names, handlers, mut paths) = (pattern(element)?, pattern(handler)?, Vec::new());
    let owners = if element.is_empty() { vec![Default::default()] } else { client.elements()? };
    for (name, class) in owners.iter().filter(|it| names.matches(&it.0) || it.1 == element) {
        // A wildcard passes over those that need a parameter, such as a script's `run`.
        let is_wanted = |it: &str| {
            it == handler || handlers.matches(it) && !declares_parameters(registry, class, &[it])
        };
        let found =
            client.handlers(name)?.into_iter().filter(|it| it.readable && is_wanted(&it.name));
        let dot = if name.is_empty() { "" } else { "." };
        paths.extend(found.map(|it| format!("{name}{dot}{}", it.name)));
    }
    if paths.is_empty() {
        return Err(Diagnostic::new(format!("`{word}` matches no handler that can be read")).help(
            "`detent ctl list` shows the elements, and `detent ctl list ELEMENT` its handlers",
        ));
    }
    Ok(Some(paths))
}

/// The values, as text and as JSON.
pub fn read(
    client: &mut Client,
    registry: &Registry,
    first: &str,
    rest: &[String],
) -> Result<(String, Value)> {
    let expanded = expand(client, registry, first)?;
    let mut is_titled = expanded.is_some();
    let mut paths = expanded.unwrap_or_else(|| vec![first.into()]);
    let are_handlers = !rest.is_empty()
        && (rest.iter().all(|word| word.contains('.') && client.is_readable(word))
            || !takes_parameters(client, registry, &paths[0]));
    let (more, parameters) = if are_handlers { (rest, &[][..]) } else { (&[][..], rest) };
    for word in more {
        paths.extend(expand(client, registry, word)?.unwrap_or_else(|| vec![word.clone()]));
        is_titled = true;
    }
    let (mut text, mut values) = (String::new(), serde_json::Map::new());
    for path in &paths {
        let value = client.read(path, &parameters.join(" "))?;
        text += &output::handler_value(is_titled.then_some(path), &value);
        values.insert(path.into(), value.into());
    }
    Ok((text, json!({ "handler": paths[0], "value": values[&paths[0]], "values": values })))
}
