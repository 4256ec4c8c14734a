//! `detent bench report`.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use engine::{Diagnostic, Result};
use indicatif::{ProgressBar, ProgressStyle};
use perf::evaluation::{Evaluation, Experiment, Progress};
use perf::{Bench, Settings};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

use crate::output;

const FOLDER: &str = "detent-report";
const BAR: &str = "{spinner:.blue} {bar:28.blue/dim} {pos}/{len} {elapsed:>3} {wide_msg}";

fn verdict(experiment: &Experiment) -> String {
    let missing = |why: String| format!("missing: {}", why.lines().next().unwrap_or_default());
    experiment.absence().map_or("done".into(), missing)
}

/// A mistyped name would otherwise make one experiment after another go missing.
fn check_inputs(settings: &Settings) -> Result<()> {
    for path in settings.rules.iter().chain(&settings.pcap).chain(&settings.topologies) {
        let cannot = |why: &dyn std::fmt::Display| format!("cannot read {}: {why}", path.display());
        if !std::fs::metadata(path).map_err(|error| cannot(&error))?.is_file() {
            return Err(cannot(&"several experiments read it, so it must be a plain file").into());
        }
    }
    Ok(())
}

pub fn execute(
    benches: &[Bench],
    settings: &Settings,
    command: String,
    out: Option<PathBuf>,
    json: bool,
) -> Result<()> {
    check_inputs(settings)?;
    let folder = out.unwrap_or(FOLDER.into());
    Evaluation::prepare(&folder)?;
    let stop = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM, SIGHUP] {
        signal_hook::flag::register(signal, stop.clone())
            .map_err(|error| format!("cannot catch signals: {error}"))?;
    }

    let style = ProgressStyle::with_template(BAR).expect("the template is valid");
    let bar = ProgressBar::new(benches.len() as u64).with_style(style);
    bar.enable_steady_tick(Duration::from_millis(250));
    let width = benches.iter().map(|bench| bench.name.len()).max().unwrap_or(0);
    let evaluation = Evaluation::run(benches, settings, command, &stop, &|news| match news {
        Progress::Began(bench) => bar.set_message(format!("{}: {}", bench.name, bench.about)),
        Progress::Ended(experiment) => {
            let (name, seconds) = (experiment.bench.name, experiment.took.as_secs_f64());
            bar.inc(1);
            bar.suspend(|| {
                output::log(format_args!("{name:width$} {seconds:6.1} s  {}", verdict(experiment)))
            });
        }
    });
    bar.finish_and_clear();

    let evaluation = evaluation?;
    let page = evaluation.write(&folder)?;
    let ran = evaluation.experiments.iter().filter(|it| it.absence().is_none()).count();
    if json {
        let mut all = evaluation.json();
        all["page"] = page.display().to_string().into();
        output::print_json(&all)?;
    } else {
        let (all, seconds) = (benches.len(), evaluation.took.as_secs());
        output::print(format_args!(
            "{ran} of {all} experiments ran, in {seconds} s. Open {}\n",
            page.display()
        ))?;
    }
    if stop.load(Ordering::Relaxed) {
        return Err("the report was interrupted, and holds only what had ended".into());
    }
    if ran == 0 {
        return Err(Diagnostic::new("no experiment could run").help("the page says why"));
    }
    Ok(())
}
