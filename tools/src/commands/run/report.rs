//! What `-h`, `-x`, `-t` and `-o` print, in Click's formats.

use std::path::Path;
use std::process::ExitCode;
use std::time::Duration;

use engine::lang::words::shift_word;
use engine::{Diagnostic, Graph, Result, Router};
use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::{TimeVal, TimeValLike};

use crate::output;

/// The elements that `pattern` stands for, unless it is simply an element's name.
fn matching(router: &Router, pattern: &str) -> Result<Option<Vec<String>>> {
    let plan = router.context().plan();
    let Err(unknown) = plan.find(pattern, "") else { return Ok(None) };
    let glob = glob::Pattern::new(pattern).ok();
    let matches = plan.flat.elements.iter().filter(|element| {
        element.class == pattern || glob.as_ref().is_some_and(|glob| glob.matches(&element.name))
    });
    let names: Vec<String> = matches.map(|element| element.name.clone()).collect();
    if names.is_empty() { Err(unknown) } else { Ok(Some(names)) }
}

/// The handlers that a request with a wildcard or a class names; `None` for a plain request.
fn expand(router: &Router, path: &str) -> Result<Option<Vec<String>>> {
    let Some((pattern, name)) = path.split_once('.').filter(|(pattern, _)| !pattern.is_empty())
    else {
        return Ok(None);
    };
    Ok(matching(router, pattern)?.map(|elements| {
        let paths = elements.into_iter().map(|element| format!("{element}.{name}"));
        paths.filter(|path| router.context().handler(path).is_ok_and(|it| it.readable)).collect()
    }))
}

/// Prints the handlers, each under its name if there may be several. Says whether all were read.
pub fn print_handlers(router: &mut Router, requests: &[String], json: bool) -> Result<bool> {
    let (mut values, mut all_read) = (serde_json::Map::new(), true);
    let mut complain = |error: Diagnostic| {
        output::diagnose(&error);
        all_read = false;
    };
    for request in requests {
        let (path, parameter) = shift_word(request);
        let Ok(paths) = expand(router, path).map_err(&mut complain) else { continue };
        let titled = requests.len() > 1 || paths.is_some();
        for path in paths.unwrap_or_else(|| vec![path.into()]) {
            let Ok(value) = router.read_handler(&path, parameter).map_err(&mut complain) else {
                continue;
            };
            if json {
                values.insert(path, value.into());
            } else {
                output::print(output::handler_value(titled.then_some(&path), &value))?;
            }
        }
    }
    if json {
        output::print_json(&values)?;
    }
    Ok(all_read)
}

/// A handler's value as an exit status: an integer as it is, true as 0 and false as 1.
pub fn exit_status(router: &mut Router, request: &str) -> Result<ExitCode> {
    let (path, parameter) = shift_word(request);
    let value = router.read_handler(path, parameter)?;
    let cx = router.context();
    let status = cx.parse::<i64>(&value).or_else(|_| cx.parse(&value).map(|ok: bool| (!ok).into()));
    status.map(|status| ExitCode::from(status as u8)).map_err(|_| {
        Diagnostic::new(format!("`{path}` gave `{}`, which is no exit status", value.trim()))
            .help("name a handler whose value is an integer or a boolean")
    })
}

/// Prints the process's user and system time, and `elapsed`.
pub fn print_times(elapsed: Duration) -> Result<()> {
    let usage = getrusage(UsageWho::RUSAGE_SELF)
        .map_err(|error| format!("cannot read the CPU time: {error}"))?;
    let seconds = |time: TimeVal| time.num_microseconds() as f64 / 1e6;
    let (user, system) = (seconds(usage.user_time()), seconds(usage.system_time()));
    let (whole, hundredths) = (elapsed.as_secs(), elapsed.subsec_millis() / 10);
    let (minutes, whole) = (whole / 60, whole % 60);
    output::print(format_args!("{user:.3}u {system:.3}s {minutes}:{whole:02}.{hundredths:02}\n"))
}

/// Writes the flat graph to a file, or to standard output for `-`.
pub fn write_graph(graph: &Graph, path: &Path) -> Result<()> {
    let flat = &graph.plan().flat;
    if path == Path::new("-") {
        return output::print(flat);
    }
    std::fs::write(path, flat.to_string())
        .map_err(|error| format!("cannot write {}: {error}", path.display()).into())
}
