use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use engine::prelude::*;

use super::TOO_SHORT;
use super::number_packet::Place;

const OUT_OF_RANGE: Reason = Reason("number out of range");
const MAX_COUNT: usize = 1 << 24;

arguments! {
    pub struct Args {
        /// Where the number's 8 bytes are.
        positional offset: u16 = "40",
        /// How many numbers there are, up to 16,777,216.
        positional count: usize = "0",
        /// Whether they are in network order, rather than the machine's.
        keyword net_order: bool = "false",
    }
}

type Tally = Arc<[AtomicU32]>;

pub struct CheckNumberPacket {
    place: Place,
    /// This worker's own. It is shared only with the threads that read it.
    tally: Tally,
}

fn tally(count: usize) -> Result<Tally> {
    if count > MAX_COUNT {
        return Err(
            Diagnostic::new("COUNT is too large").help(format!("write at most {MAX_COUNT}"))
        );
    }
    Ok((0..count).map(|_| AtomicU32::new(0)).collect())
}

/// Each number, and how often all workers have seen it.
fn totals(all: &[Tally]) -> impl Iterator<Item = (usize, u64)> {
    let seen = |tally: &Tally, number: usize| tally.get(number).map_or(0, |it| it.load(Relaxed));
    (0..all[0].len())
        .map(move |number| (number, all.iter().map(|it| u64::from(seen(it, number))).sum()))
}

fn show(total: Option<(usize, u64)>) -> String {
    total.map_or(String::new(), |(number, times)| format!("[{number}] : {times}"))
}

impl Element for CheckNumberPacket {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        let snapshot = |this: &Self| this.tally.clone();
        Declaration::<Self>::new("CheckNumberPacket", "Counts how often each number of a `NumberPacket` arrives.")
            .read_only()
            .manual("Packets whose number is COUNT or more, or that have none, leave by output 1 if it is connected.")
            .ports("1/1-2", "h/h")
            .drops(&[OUT_OF_RANGE, TOO_SHORT])
            .all_deliberate()
            .gathered("min", "`[NUMBER] : TIMES`, for the first of the rarest numbers.", snapshot, |all| {
                show(totals(&all).min_by_key(|&(_, times)| times))
            })
            .gathered("max", "The same for the commonest.", snapshot, |all| {
                show(totals(&all).min_by_key(|&(_, times)| !times))
            })
            .gathered("dump", "A line for each number: `NUMBER: TIMES`.", snapshot, |all| {
                String::from_iter(totals(&all).map(|(number, times)| format!("{number}: {times}\n")))
            })
            .read("count", "The COUNT argument. Writing it starts afresh.", |this| this.tally.len())
            .write("count", "", |this, count, _| tally(count).map(|tally| this.tally = tally))
    }

    fn new(Args { offset, count, net_order }: Args, setup: &mut Setup) -> Result<Self> {
        setup.reserve_memory(count.min(MAX_COUNT) * size_of::<AtomicU32>())?;
        let tally = tally(count).map_err(|error| error.at(setup.at("COUNT")))?;
        Ok(Self { place: Place { offset, net_order }, tally })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self { place: self.place, tally: tally(self.tally.len()).ok()? })
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.filter(batch, |packet| {
            let number = self.place.read(packet).ok_or(TOO_SHORT)?;
            let times = self.tally.get(number as usize).ok_or(OUT_OF_RANGE)?;
            times.store(times.load(Relaxed).saturating_add(1), Relaxed);
            Ok(())
        });
    }
}
