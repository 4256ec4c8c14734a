//! A network file's choice of cache replacement, and its periodic flows.

use std::time::Duration;

use rules::file::parse_match;
use rules::replacement::{Periodic, Schedule, Strategy};
use text::{Diagnostic, Source};
use toml::Spanned;

use super::schema::{File, PeriodicFlow, at};

fn seconds(source: &Source, value: &Spanned<f64>) -> Result<Duration, Diagnostic> {
    let time = Duration::try_from_secs_f64(*value.get_ref()).ok();
    time.filter(|time| u64::try_from(time.as_nanos()).is_ok()).ok_or_else(|| {
        at(source, value).error("this time is out of range").help("use 0 to 18000000000 seconds")
    })
}

fn span_of_time(source: &Source, value: &Spanned<f64>) -> Result<Duration, Diagnostic> {
    let time = seconds(source, value).ok().filter(|time| Strategy::TIMES.contains(time));
    time.ok_or_else(|| {
        at(source, value).error("this time is out of range").help(Strategy::TIMES_HELP)
    })
}

fn periodic(source: &Source, flow: &PeriodicFlow) -> Result<Periodic, Diagnostic> {
    let pattern =
        parse_match(flow.r#match.get_ref()).map_err(|error| error.at(at(source, &flow.r#match)))?;
    let start = flow.start.as_ref().map(|start| seconds(source, start)).transpose()?;
    let schedule =
        Schedule::new(span_of_time(source, &flow.period)?, seconds(source, &flow.active)?, start)
            .map_err(|error| error.at(at(source, &flow.active)))?;
    Ok(Periodic { pattern, schedule })
}

pub(super) fn read(source: &Source, file: &File) -> Result<Strategy, Diagnostic> {
    let mut strategy = Strategy::default();
    if let Some(name) = &file.network.replacement {
        strategy.kind =
            name.get_ref().parse().map_err(|error: Diagnostic| error.at(at(source, name)))?;
    }
    if let Some(t_max) = &file.network.t_max {
        strategy.t_max = span_of_time(source, t_max)?;
    }
    if let Some(extra) = file.periodic.get(Strategy::MAX_PERIODIC) {
        return Err(at(source, &extra.r#match)
            .error(format!("a network has at most {} periodic flows", Strategy::MAX_PERIODIC))
            .help("declare flows that share a schedule with one wider match"));
    }
    strategy.periodic =
        file.periodic.iter().map(|flow| periodic(source, flow)).collect::<Result<_, _>>()?;
    Ok(strategy)
}
