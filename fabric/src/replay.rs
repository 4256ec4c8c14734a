//! Plays a capture into a network, and writes what each host receives.

use std::path::{Path, PathBuf};
use std::time::Duration;

use control::Network;
use elements::io::capture::{LinkType, Reader, Writer};
use engine::{Diagnostic, Result, Time};
use tempfile::TempDir;

use crate::event::Event;
use crate::{Fabric, Options, Report};

/// Calls `each` with the time and the Ethernet frame of every packet of a capture. Returns what
/// the user should know about it.
pub(crate) fn for_each_frame(
    path: &Path,
    mut each: impl FnMut(Time, &[u8]) -> Result<()>,
) -> Result<Vec<Diagnostic>> {
    let (mut reader, mut snapped) = (Reader::open(path)?.usable_only()?, 0u64);
    while let Some(record) = reader.next()? {
        snapped += u64::from(record.data.len() < record.original_len);
        each(record.time, &record.ethernet()?)?;
    }
    let partial = (snapped > 0).then(|| {
        let warning = Diagnostic::warning(format!(
            "{}: {snapped} packets were captured only in part",
            path.display()
        ));
        warning.note("one that is shorter than its IP length is dropped as malformed")
    });
    Ok(reader.warning().cloned().into_iter().chain(partial).collect())
}

/// A capture for each host. They take their names only when all are whole, so a failed replay
/// leaves an earlier one's files alone.
struct Outputs {
    staging: TempDir,
    names: Vec<PathBuf>,
    /// Opened on first use, since hosts may outnumber the files that a process can have open.
    writers: Vec<Option<Writer>>,
}

impl Outputs {
    fn create(folder: &Path, network: &Network, input: &Path) -> Result<Self> {
        let failed =
            |error: std::io::Error| format!("cannot write in {}: {error}", folder.display());
        std::fs::create_dir_all(folder).map_err(failed)?;
        let names: Vec<PathBuf> =
            network.hosts.iter().map(|host| folder.join(format!("{}.pcap", host.name))).collect();
        let input = input.canonicalize().ok();
        if let Some(clash) =
            names.iter().find(|name| input.is_some() && name.canonicalize().ok() == input)
        {
            return Err(Diagnostic::new(format!(
                "the result would replace the capture {}",
                clash.display()
            ))
            .help("choose another --out"));
        }
        Ok(Self {
            staging: TempDir::new_in(folder).map_err(failed)?,
            writers: names.iter().map(|_| None).collect(),
            names,
        })
    }

    fn staged(&self, host: usize) -> PathBuf {
        self.staging.path().join(host.to_string())
    }

    fn take_writer(&mut self, host: usize) -> Result<Writer> {
        self.writers[host]
            .take()
            .map_or_else(|| Writer::create(self.staged(host), LinkType::ETHERNET, false), Ok)
    }

    fn write(&mut self, fabric: &mut Fabric) -> Result<()> {
        for delivery in fabric.take_deliveries() {
            let writer = self.take_writer(delivery.host)?;
            self.writers[delivery.host].insert(writer).write(delivery.time, &delivery.frame)?;
        }
        Ok(())
    }

    fn finish(mut self) -> Result<()> {
        (0..self.names.len()).try_for_each(|host| self.take_writer(host)?.finish())?;
        for (host, name) in self.names.iter().enumerate() {
            std::fs::rename(self.staged(host), name)
                .map_err(|error| format!("cannot write {}: {error}", name.display()))?;
        }
        Ok(())
    }
}

/// What to play.
pub struct Replay<'a> {
    /// The position of the host that sends every packet.
    pub from: usize,
    /// The capture.
    pub capture: &'a Path,
    /// Where each `HOST.pcap` goes.
    pub out: &'a Path,
    /// Events in order of their times, which count from the first packet.
    pub events: Vec<(Duration, Event)>,
}

/// What happened.
#[derive(Debug, Clone, serde::Serialize)]
#[non_exhaustive]
pub struct ReplayReport {
    /// The totals.
    #[serde(flatten)]
    pub report: Report,
    /// Packets that elements of the switches' graphs still held at the end.
    pub held: u64,
    /// What the user should know about the capture and the run.
    #[serde(skip)]
    pub warnings: Vec<Diagnostic>,
}

impl Replay<'_> {
    /// As [`Replay::play`], but returns only the totals and the warnings.
    pub fn run(self, network: Network, options: Options) -> Result<(Report, Vec<Diagnostic>)> {
        self.play(network, options).map(|outcome| (outcome.report, outcome.warnings))
    }

    /// Sends each packet at its own time, and lets it go as far as it can before the next. After
    /// the last, time passes for as long as held packets keep coming out.
    pub fn play(self, network: Network, options: Options) -> Result<ReplayReport> {
        let mut outputs = Outputs::create(self.out, &network, self.capture)?;
        let mut fabric = Fabric::start(network, options)?;
        let (mut events, mut start) = (self.events.into_iter().peekable(), None);
        let mut warnings = for_each_frame(self.capture, |time, frame| {
            let start = *start.get_or_insert(time);
            while let Some((delay, event)) = events.next_if(|(delay, _)| start + *delay <= time) {
                fabric.advance_to(start + delay);
                fabric.apply(event)?;
            }
            fabric.advance_to(time);
            fabric.send(self.from, frame);
            fabric.settle();
            outputs.write(&mut fabric)
        })?;
        if events.len() > 0 {
            warnings.push(Diagnostic::warning(format!(
                "{} events come after the last packet, and did not happen",
                events.len()
            )));
        }
        fabric.finish_updates();
        let held = fabric.drain();
        if held > 0 {
            let warning = format!("the switches' graphs still hold {held} packets");
            warnings.push(Diagnostic::warning(warning).note("they have stopped coming out"));
        }
        outputs.write(&mut fabric)?;
        let aborts = fabric.updates().iter().filter_map(|update| update.abort);
        let explain = |abort| Diagnostic::warning(fabric.controller().explain(abort).message());
        warnings.extend(aborts.map(explain));
        let report = fabric.finish()?;
        outputs.finish()?;
        Ok(ReplayReport { report, held, warnings })
    }
}
