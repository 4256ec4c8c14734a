//! The evaluation as one HTML page, which needs no other file and runs no script.

use std::fmt::{self, Display, Write};

use super::{Evaluation, Experiment};
use crate::plot::printable;
use crate::report::bursts;
use crate::table::Table;
use crate::{Figure, Origin, Suite};

const STYLE: &str = include_str!("page.css");
/// More distributions than this would make one CDF plot a tangle.
const MOST_CURVES: usize = 8;

/// Shows its content as text, whatever that holds.
struct Text<T>(T);

impl<T: Display> Display for Text<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lines = Vec::from_iter(self.0.to_string().lines().map(printable));
        lines.join("\n").chars().try_for_each(|letter| match letter {
            '&' | '<' | '>' | '"' | '\'' => write!(f, "&#{};", u32::from(letter)),
            _ => f.write_char(letter),
        })
    }
}

/// Prose, in which what stands between backticks is code.
fn prose(text: &str) -> String {
    let piece = |(nth, piece): (usize, &str)| match nth % 2 {
        0 => Text(piece).to_string(),
        _ => format!("<code>{}</code>", Text(piece)),
    };
    text.split('`').enumerate().map(piece).collect()
}

fn duration(took: std::time::Duration) -> String {
    match took.as_secs() {
        ..60 => format!("{:.1} s", took.as_secs_f64()),
        seconds => format!("{} min {} s", seconds / 60, seconds % 60),
    }
}

fn table(out: &mut String, class: &str, Table(rows): &Table) -> fmt::Result {
    writeln!(out, "<div class=\"scroll\"><table class=\"{class}\">")?;
    for (nth, row) in rows.iter().enumerate() {
        let tag = if nth == 0 { "th" } else { "td" };
        out.push_str("<tr>");
        row.iter().try_for_each(|cell| write!(out, "<{tag}>{}</{tag}>", Text(cell)))?;
        out.push_str("</tr>\n");
    }
    out.write_str("</table></div>\n")
}

/// `source` says where and how it was made.
fn plot(out: &mut String, figure: &Figure, source: &str) -> fmt::Result {
    writeln!(
        out,
        "<figure>\n<div role=\"img\" aria-label=\"{}\">{}</div>",
        Text(&figure.title),
        figure.svg()
    )?;
    writeln!(
        out,
        "<figcaption><p>{}</p>\n<details><summary>Numbers</summary>",
        prose(&figure.caption)
    )?;
    table(out, "numbers", &Table::of_figure(figure))?;
    writeln!(out, "</details>\n<p class=\"source\">{source}</p></figcaption>\n</figure>")
}

fn section(
    out: &mut String,
    evaluation: &Evaluation,
    experiment: &Experiment,
    files: &[String],
) -> fmt::Result {
    let (name, findings, command) =
        (experiment.bench.name, &experiment.findings, Text(&experiment.command));
    writeln!(
        out,
        "<section id=\"{name}\">\n<h2>{name}</h2>\n<p class=\"about\">{}.</p>",
        prose(experiment.bench.about)
    )?;
    if let Some(why) = experiment.absence() {
        return writeln!(
            out,
            "<div class=\"absent\"><span class=\"tag missing\">missing</span> <code>{command}</code>\
             <pre>{}</pre></div>\n</section>",
            Text(why)
        );
    }
    if !findings.results.is_empty() {
        table(out, "results", &Table::of_results(&findings.results))?;
    }
    let machine = &evaluation.machine;
    let source = format!(
        "<code>{command}</code> · {} · {} cores · seed {}",
        Text(&machine.cpu),
        machine.cores,
        evaluation.seed
    );
    out.push_str("<div class=\"figures\">\n");
    findings.figures.iter().try_for_each(|figure| plot(out, figure, &source))?;
    let has_own_curves = findings.figures.iter().any(|figure| figure.x.label.contains("µs"));
    if (1..=MOST_CURVES).contains(&findings.latencies.len()) && !has_own_curves {
        let caption = "Each curve is one row of the table below.";
        plot(
            out,
            &Figure::cdf("Distribution of latency", &findings.latencies).caption(caption),
            &source,
        )?;
    }
    out.push_str("</div>\n");
    if !findings.latencies.is_empty() {
        table(out, "numbers", &Table::of_latencies(&findings.latencies))?;
    }
    out.push_str("<ul class=\"notes\">\n");
    bursts(&findings.bursts)
        .into_iter()
        .try_for_each(|line| writeln!(out, "<li>{}</li>", Text(line)))?;
    let is_new = |note: &&String| findings.figures.iter().all(|it| !it.caption.contains(*note));
    findings
        .notes
        .iter()
        .filter(is_new)
        .try_for_each(|note| writeln!(out, "<li>{}</li>", prose(note)))?;
    for why in &findings.missing {
        writeln!(out, "<li><span class=\"tag missing\">missing</span> {}</li>", prose(why))?;
    }
    write!(out, "</ul>\n<p class=\"files\">Ran for {}.", duration(experiment.took))?;
    files.iter().try_for_each(|file| write!(out, " <a href=\"{file}\">{file}</a>"))?;
    out.write_str("</p>\n</section>\n")
}

fn header(out: &mut String, evaluation: &Evaluation) -> fmt::Result {
    let Evaluation { machine, experiments, .. } = evaluation;
    out.push_str("<header>\n<h1>Detent evaluation</h1>\n");
    if experiments.iter().any(|experiment| experiment.bench.suite == Suite::Papers) {
        out.push_str(
            "<p class=\"lead\">The experiments of <cite>Scalable Flow-Based Networking with DIFANE</cite> \
             (Yu, Rexford, Freedman and Wang) and of three later papers, redone on this machine. The papers' rules, \
             traces and topologies are not public, so each caption says what stands in for them: compare \
             shapes and ratios, not counts.</p>\n",
        );
    }
    let memory = if machine.hugepages { "hugepages" } else { "no hugepages" };
    let build = if cfg!(debug_assertions) { ", debug build" } else { "" };
    let facts = [
        ("Hardware", Text(format!("{}, {} cores", machine.cpu, machine.cores)).to_string()),
        (
            "Set-up",
            Text(format!("{} classifier, {memory}, {}", machine.kernel, machine.ports)).to_string(),
        ),
        ("Load", Text(machine.load).to_string()),
        ("Detent", format!("{}{build}", env!("CARGO_PKG_VERSION"))),
        ("Seed", evaluation.seed.to_string()),
        ("Time", duration(evaluation.took)),
        ("Command", format!("<code>{}</code>", Text(&evaluation.command))),
    ];
    out.push_str("<dl>\n");
    facts.iter().try_for_each(|(name, value)| {
        writeln!(out, "<div><dt>{name}</dt><dd>{value}</dd></div>")
    })?;
    out.push_str("</dl>\n");
    if evaluation.is_quick {
        out.push_str("<p class=\"warning\">This is a quick run, with small inputs and short trials, some of them side by side. Quote a full one.</p>\n");
    }
    out.write_str("</header>\n")
}

fn contents(out: &mut String, experiments: &[Experiment]) -> fmt::Result {
    out.push_str("<nav>\n");
    for experiment in experiments {
        let verdict =
            experiment.absence().map_or("", |_| "<span class=\"tag missing\">missing</span>");
        let (name, about) = (experiment.bench.name, Text(experiment.bench.about));
        writeln!(out, "<a href=\"#{name}\"><b>{name}</b>{verdict}<small>{about}</small></a>")?;
    }
    out.write_str("</nav>\n")
}

/// Explains the marks that the figures use.
fn key(out: &mut String, experiments: &[Experiment]) -> fmt::Result {
    let figures = experiments.iter().flat_map(|experiment| &experiment.findings.figures);
    let origins =
        Vec::from_iter(figures.flat_map(|figure| &figure.series).map(|series| series.origin));
    let meanings = [
        (Origin::Paper, "quoted from the paper, and drawn hollow and dashed"),
        (Origin::Simulated, "counted under virtual time"),
        (Origin::Modelled, "derived from this run's measurements"),
    ];
    out.push_str("<p class=\"key\">A series is measured unless its name says otherwise.");
    for (origin, meaning) in meanings.into_iter().filter(|(origin, _)| origins.contains(origin)) {
        write!(out, " <b>({})</b> is {meaning}.", origin.word())?;
    }
    out.write_str(" All the data is in <a href=\"report.json\">report.json</a>.</p>\n")
}

/// `files` are the names of each experiment's files.
pub(super) fn html(evaluation: &Evaluation, files: &[Vec<String>]) -> String {
    let mut out = format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\"/>\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\"/>\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\"/>\n\
         <title>Detent evaluation</title>\n<style>\n{STYLE}</style>\n</head>\n<body>\n<main>\n"
    );
    let mut body = || {
        header(&mut out, evaluation)?;
        if evaluation.experiments.len() > 1 {
            contents(&mut out, &evaluation.experiments)?;
        }
        key(&mut out, &evaluation.experiments)?;
        let mut experiments = evaluation.experiments.iter().zip(files);
        experiments
            .try_for_each(|(experiment, files)| section(&mut out, evaluation, experiment, files))
    };
    body().expect("a string takes any text");
    out + "</main>\n</body>\n</html>\n"
}
