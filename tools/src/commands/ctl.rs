//! `detent ctl`.

use std::path::{Path, PathBuf};

use elements::config::control_socket::Client;
use engine::{HandlerInfo, Registry, Result};
use serde_json::{Value, json};
use text::Source;

use super::ctl_read::read;
use crate::output;

#[derive(clap::Args)]
pub struct Args {
    /// The router's control socket: a file, a PORT on this host, or HOST:PORT.
    #[arg(short, long, short_aliases = ['u', 'p'], env = "DETENT_SOCKET", global = true)]
    socket: Option<String>,
    /// Print the result as JSON.
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    verb: Verb,
}

#[derive(clap::Subcommand)]
enum Verb {
    #[command(flatten)]
    Router(Action),
    #[command(flatten)]
    Network(super::ctl_network::Action),
    #[command(flatten)]
    Dynamic(super::ctl_dynamic::Action),
}

#[derive(clap::Subcommand)]
enum Action {
    /// List the elements and the router's handlers, or one element's handlers.
    List {
        /// The element.
        element: Option<String>,
    },
    /// Print the values of handlers.
    Read {
        /// ELEMENT.HANDLER, or a handler of the router. Either name may have wildcards, as in
        /// '*.count', and ELEMENT may be a class.
        handler: String,
        /// More handlers; or its parameters, if it takes some.
        #[arg(allow_negative_numbers = true, value_name = "HANDLER | PARAMETER")]
        parameters: Vec<String>,
    },
    /// Write a handler.
    Write {
        /// ELEMENT.HANDLER, or a handler of the router.
        handler: String,
        /// The value.
        #[arg(allow_negative_numbers = true)]
        value: Vec<String>,
        /// Take the value from FILE, or from standard input for `-`.
        #[arg(short, long, conflicts_with = "value")]
        file: Option<PathBuf>,
    },
    /// Have the router read its graph's file again, or replace its graph by another.
    Reload {
        /// The new graph, or `-`. The router must run with -R.
        graph: Option<PathBuf>,
    },
}

/// A result, as text and as JSON.
type Report = (String, Value);

fn list(client: &mut Client, element: Option<&str>) -> Result<Report> {
    let handlers = client.handlers(element.unwrap_or(""))?;
    let elements = if element.is_none() { client.elements()? } else { Vec::new() };
    let line = |HandlerInfo { name, readable, writable }: &HandlerInfo| {
        let flag = |allowed: bool, letter| if allowed { letter } else { '-' };
        format!("{}{} {name}\n", flag(*readable, 'r'), flag(*writable, 'w'))
    };
    let declarations = elements.iter().map(|(name, class)| format!("{name} :: {class}\n"));
    let text = declarations.chain(handlers.iter().map(line)).collect();
    let handlers = handlers
        .iter()
        .map(|it| json!({ "name": it.name, "readable": it.readable, "writable": it.writable }));
    let mut report = json!({ "handlers": handlers.collect::<Value>() });
    if element.is_none() {
        report["elements"] =
            elements.iter().map(|(name, class)| json!({ "name": name, "class": class })).collect();
    }
    Ok((text, report))
}

fn write(client: &mut Client, handler: &str, value: &str) -> Result<Report> {
    let warnings = client.write(handler, value.as_bytes())?;
    if !warnings.is_empty() {
        eprintln!("{warnings}");
    }
    Ok((String::new(), json!({ "handler": handler, "warnings": warnings })))
}

fn write_file(client: &mut Client, handler: &str, path: &Path) -> Result<Report> {
    let source = match path.to_str() {
        Some("-") => Source::from_reader("<stdin>", std::io::stdin())?,
        _ => Source::read(path)?,
    };
    write(client, handler, source.text())
}

pub fn execute(args: &Args, registry: &Registry) -> Result<()> {
    let action = match &args.verb {
        Verb::Router(action) => action,
        Verb::Dynamic(action) => return super::ctl_dynamic::execute(action, args.json),
        Verb::Network(action) => return super::ctl_network::execute(action, args.json),
    };
    let Some(address) = &args.socket else {
        output::misuse("name the router's control socket with --socket, or set DETENT_SOCKET");
    };
    let client = &mut Client::connect(address)?;
    let (text, report) = match action {
        Action::List { element } => list(client, element.as_deref())?,
        Action::Read { handler, parameters } => read(client, registry, handler, parameters)?,
        Action::Write { handler, file: Some(path), .. } => write_file(client, handler, path)?,
        Action::Write { handler, value, .. } => write(client, handler, &value.join(" "))?,
        Action::Reload { graph: Some(path) } => write_file(client, "hotconfig", path)?,
        Action::Reload { graph: None } => write(client, "reload", "")?,
    };
    if args.json { output::print_json(&report) } else { output::print(text) }
}
