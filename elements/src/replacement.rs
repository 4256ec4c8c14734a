//! The arguments REPLACEMENT, T_MAX and PERIODIC, of the elements that hold a bounded table of rules.

use std::time::Duration;

use engine::prelude::*;
use engine::value::{FromArg, Scope};
use rules::file::parse_match;
use rules::replacement::{Kind, Periodic, Preferences, Schedule, Strategy};

/// `adaptive`, `fifo`, `lru` or `fdrc`.
pub struct KindName(Kind);

impl FromArg for KindName {
    const TYPE: &'static str = "replacement";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        scope.parse::<String>(text)?.parse().map(Self)
    }
}

/// `PERIOD ACTIVE [START] "MATCH"`.
pub struct PeriodicFlow(Periodic);

impl FromArg for PeriodicFlow {
    const TYPE: &'static str = "periodic flow";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        let (mut times, mut rest) = (Vec::new(), text);
        while rest.starts_with(|sign: char| sign.is_ascii_digit() || sign == '.') {
            let (word, after) = rest.split_once(char::is_whitespace).unwrap_or((rest, ""));
            times.push(scope.parse::<Duration>(word)?);
            rest = after.trim_start();
        }
        let (&[period, active] | &[period, active, _], false) = (&times[..], rest.is_empty())
        else {
            return Err(Diagnostic::new("expected two or three times, then a match")
                .help("write it as `PERIODIC 60s 5s \"udp,tp_dst=123\"`"));
        };
        let schedule = Schedule::new(period, active, times.get(2).copied())?;
        Ok(Self(Periodic { pattern: parse_match(&scope.parse::<String>(rest)?)?, schedule }))
    }
}

/// What a graph says of replacement.
pub(crate) struct Choices(pub Preferences);

impl Choices {
    pub fn new(
        kind: Option<KindName>,
        t_max: Option<Duration>,
        periodic: Vec<PeriodicFlow>,
        setup: &Setup,
    ) -> Result<Self> {
        if t_max.is_some_and(|time| !Strategy::TIMES.contains(&time)) {
            return Err(setup
                .at("T_MAX")
                .error("T_MAX is out of range")
                .help(Strategy::TIMES_HELP));
        }
        if periodic.len() > Strategy::MAX_PERIODIC {
            let message = format!("there may be {} periodic flows at most", Strategy::MAX_PERIODIC);
            return Err(setup.at("PERIODIC").error(message));
        }
        let periodic = periodic.into_iter().map(|flow| flow.0).collect();
        Ok(Self(Preferences { kind: kind.map(|name| name.0), t_max, periodic }))
    }

    /// `base`, with these choices in place of its own, and these flows as well.
    pub fn over(&self, base: &Strategy) -> Strategy {
        self.0.over(base)
    }
}
