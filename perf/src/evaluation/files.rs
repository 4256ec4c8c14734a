//! The folder of an evaluation: the page, and each benchmark's data beside it.

use std::fmt::Write;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use engine::Result;
use hdrhistogram::serialization::V2DeflateSerializer;
use hdrhistogram::serialization::interval_log::{IntervalLogWriterBuilder, Tag};

use super::{Evaluation, Experiment, page};
use crate::plot::printable;
use crate::{Comparison, Figure};

/// Text as one cell. A spreadsheet would run one that starts as a formula does, so that gets an
/// apostrophe in front.
fn cell(text: &str) -> String {
    let text = printable(text).replace('"', "\"\"");
    let guard = if text.trim_start().starts_with(['=', '+', '-', '@']) { "'" } else { "" };
    format!("\"{guard}{text}\"")
}

fn number(value: f64) -> String {
    if value.is_finite() { value.to_string() } else { String::new() }
}

/// A row for each point, and two for each comparison.
fn csv(figures: &[Figure], results: &[Comparison]) -> String {
    let mut csv = String::from("figure,series,origin,x_label,x,y_label,y\n");
    for figure in figures {
        let [title, x_label, y_label] =
            [&figure.title, &figure.x.label, &figure.y.label].map(|it| cell(it));
        for series in &figure.series {
            let (name, origin) = (cell(&series.name), series.origin.word());
            for &(x, y) in &series.points {
                let (x, y) = (figure.group(x).map_or_else(|| number(x), cell), number(y));
                let _ = writeln!(csv, "{title},{name},{origin},{x_label},{x},{y_label},{y}");
            }
        }
    }
    for Comparison { work, against, values, unit, .. } in results {
        let (title, unit) = (cell(&format!("{work} against {against}")), cell(unit));
        for (name, &value) in [work, against].into_iter().zip(values) {
            let _ = writeln!(csv, "{title},{},,,,{unit},{}", cell(name), number(value));
        }
    }
    csv
}

impl Experiment {
    /// An HdrHistogram log, with a tagged interval for each distribution.
    fn hdr_log(&self, ended: SystemTime) -> Option<Vec<u8>> {
        let (mut bytes, mut serializer) = (Vec::new(), V2DeflateSerializer::new());
        let mut builder = IntervalLogWriterBuilder::new();
        builder
            .add_comment("[Histogram log format version 1.3]")
            .add_comment("Values are nanoseconds");
        let mut log =
            builder.with_start_time(ended).begin_log_with(&mut bytes, &mut serializer).ok()?;
        for (name, histogram) in &self.findings.latencies {
            let words = name.split(|letter: char| !letter.is_alphanumeric());
            let tag = Vec::from_iter(words.filter(|word| !word.is_empty())).join("-");
            log.write_histogram(histogram, Duration::ZERO, self.took, Tag::new(&tag)).ok()?;
        }
        (!self.findings.latencies.is_empty()).then_some(bytes)
    }

    /// The name and content of each of its files.
    fn files(&self, ended: SystemTime) -> Vec<(String, Vec<u8>)> {
        let (name, findings) = (self.bench.name, &self.findings);
        if self.absence().is_some() {
            return Vec::new();
        }
        let mut files = vec![
            (format!("{name}.json"), format!("{:#}\n", self.json).into()),
            (format!("{name}.csv"), csv(&findings.figures, &findings.results).into()),
        ];
        files.extend(self.hdr_log(ended).map(|log| (format!("{name}.hlog"), log)));
        let pictures = findings.figures.iter().zip(1..);
        files.extend(
            pictures.map(|(figure, nth)| (format!("{name}-{nth}.svg"), figure.svg().into())),
        );
        files
    }

    /// Removes its files of an earlier run, which would pass for this one's.
    fn remove_files(&self, folder: &Path) {
        let remove = |ending: &str| {
            std::fs::remove_file(folder.join(format!("{}{ending}", self.bench.name))).is_ok()
        };
        for ending in [".json", ".csv", ".hlog"] {
            remove(ending);
        }
        (1..).find(|nth| !remove(&format!("-{nth}.svg")));
    }
}

impl Evaluation {
    /// Makes the folder and checks that it can be written to, so that no long run is in vain.
    pub fn prepare(folder: &Path) -> Result<()> {
        let made = std::fs::create_dir_all(folder).and_then(|()| tempfile::tempfile_in(folder));
        made.map(drop).map_err(|error| match error.kind() {
            ErrorKind::AlreadyExists => format!("{} is not a folder", folder.display()).into(),
            _ => format!("cannot write in {}: {error}", folder.display()).into(),
        })
    }

    /// Writes the page and the data, and returns the page's path.
    pub fn write(&self, folder: &Path) -> Result<PathBuf> {
        let write = |name: &str, bytes: &[u8]| {
            let path = folder.join(name);
            std::fs::write(&path, bytes)
                .map_err(|error| format!("cannot write {}: {error}", path.display()))?;
            Result::<_>::Ok(path)
        };
        let mut names = Vec::new();
        for experiment in &self.experiments {
            experiment.remove_files(folder);
            let files = experiment.files(self.ended);
            files.iter().try_for_each(|(name, bytes)| write(name, bytes).map(drop))?;
            names.push(Vec::from_iter(files.into_iter().map(|(name, _)| name)));
        }
        write("report.json", format!("{:#}\n", self.json()).as_bytes())?;
        write("index.html", page::html(self, &names).as_bytes())
    }
}
