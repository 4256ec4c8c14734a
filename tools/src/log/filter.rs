//! The value of `--log`.

use std::fmt;

use tracing_subscriber::filter::{LevelFilter, Targets};

const LEVELS: [&str; 6] = ["off", "error", "warn", "info", "debug", "trace"];
/// Ours. Any other event has its module's path for a target, unless it names one.
const TARGETS: [&str; 8] =
    ["router", "switch", "controller", "openflow", "rule", "http", "socket", "log"];

/// A level, and exceptions to it.
///
/// `Targets` has a parser, but that takes a misspelt level for a target, and so logs nothing.
#[derive(Clone)]
pub struct Filter {
    level: LevelFilter,
    exceptions: Vec<(String, LevelFilter)>,
}

fn level(word: &str) -> Result<LevelFilter, String> {
    let name = word.to_ascii_lowercase();
    name.parse().ok().filter(|_| LEVELS.contains(&&*name)).ok_or_else(|| {
        let fix = match text::nearest(&name, LEVELS) {
            Some(level) => format!("did you mean `{level}`?"),
            None => format!("write one of {}, or TARGET=LEVEL", LEVELS.join(", ")),
        };
        format!("`{word}` is not a level; {fix}")
    })
}

impl Filter {
    pub fn parse(text: &str) -> Result<Self, String> {
        let mut filter = Self { level: LevelFilter::INFO, exceptions: Vec::new() };
        let is_name = |word: &str| {
            !word.is_empty() && word.chars().all(|it| it.is_alphanumeric() || "_-:.".contains(it))
        };
        for part in text.split(',').map(str::trim).filter(|part| !part.is_empty()) {
            match part.split_once('=').map(|(target, word)| (target.trim(), word.trim())) {
                Some((target, word)) if is_name(target) => {
                    let near = text::nearest(target, TARGETS);
                    if let Some(near) = near.filter(|_| !TARGETS.contains(&target)) {
                        return Err(format!("`{target}` is not a target; did you mean `{near}`?"));
                    }
                    filter.exceptions.push((target.into(), level(word)?));
                }
                Some((target, _)) => {
                    return Err(format!(
                        "`{target}` is not a target, such as {}",
                        TARGETS.join(", ")
                    ));
                }
                None if TARGETS.contains(&part) => {
                    filter.exceptions.push((part.into(), LevelFilter::TRACE));
                }
                None => filter.level = level(part)?,
            }
        }
        Ok(filter)
    }

    pub fn targets(&self) -> Targets {
        Targets::new().with_default(self.level).with_targets(self.exceptions.iter().cloned())
    }
}

impl fmt::Display for Filter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.level)?;
        self.exceptions.iter().try_for_each(|(target, level)| write!(f, ",{target}={level}"))
    }
}

#[cfg(test)]
mod tests {
    use tracing::Level;

    use super::*;

    #[test]
    fn a_misspelt_target_is_refused_and_a_module_is_not() {
        let error = Filter::parse("rules=info").err().unwrap();
        assert!(error.contains("did you mean `rule`"), "{error}");
        assert!(Filter::parse("my_elements::honeypot=debug").is_ok());
    }

    #[test]
    fn a_filter_reads_back_as_it_is_shown_and_spares_what_it_does_not_name() {
        for (text, shown, shows_rules, shows_router) in [
            ("", "info", true, true),
            ("WARN, rule = info", "warn,rule=info", true, false),
            ("rule=off", "info,rule=off", false, true),
            ("off,rule", "off,rule=trace", true, false),
            ("rule=off,rule=info", "info,rule=off,rule=info", true, true),
        ] {
            let filter = Filter::parse(text).unwrap();
            assert_eq!(filter.to_string(), shown);
            assert_eq!(Filter::parse(shown).unwrap().targets(), filter.targets());
            let shows = |target| filter.targets().would_enable(target, &Level::INFO);
            assert_eq!((shows("rule"), shows("router")), (shows_rules, shows_router), "{text}");
        }
    }
}
