use engine::prelude::*;
use engine::value::show;

/// The earliest and the latest timestamp.
#[derive(Clone)]
pub struct TimeRange(Option<(Time, Time)>);

fn cover(ranges: impl Iterator<Item = (Time, Time)>) -> Option<(Time, Time)> {
    ranges.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
}

fn whole(all: Vec<TimeRange>) -> (Time, Time) {
    cover(all.into_iter().filter_map(|range| range.0)).unwrap_or_default()
}

impl Element for TimeRange {
    type Args = ();

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("TimeRange", "Notes the earliest and the latest timestamp.")
            .read_only()
            .hints(&["SIMPLE"])
            .gathered("first", "The earliest, or zero.", Self::clone, |all| whole(all).0)
            .gathered("last", "The latest, or zero.", Self::clone, |all| whole(all).1)
            .gathered("range", "Both.", Self::clone, |all| {
                let (first, last) = whole(all);
                format!("{first} {last}")
            })
            .gathered("interval", "The seconds between them.", Self::clone, |all| {
                let (first, last) = whole(all);
                show::timestamp(last - first)
            })
            .action("reset", "Starts afresh.", |this, _| this.0 = None)
    }

    fn new((): (), _: &mut Setup) -> Result<Self> {
        Ok(Self(None))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn inherit(&mut self, old: &mut Self, _: &mut Context) {
        self.0 = cover(self.0.into_iter().chain(old.0));
    }

    fn process(&mut self, _: usize, batch: &mut Batch, _: &mut Context) {
        self.0 = cover(batch.iter().map(|it| (it.timestamp(), it.timestamp())).chain(self.0));
    }
}
