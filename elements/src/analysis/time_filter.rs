use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use engine::lang::words::shift_word;
use engine::prelude::*;
use engine::value::{Raw, show};

use super::set_timestamp_delta::first_of_all;

const OUTSIDE: Reason = Reason("outside the time range");

arguments! {
    pub struct Args {
        /// The earliest timestamp that passes.
        positional start: Option<Duration>,
        /// The earliest that is too late.
        positional end: Option<Duration>,
        /// START, counted from the first packet's timestamp.
        keyword start_after: Option<Duration>,
        /// START, counted from when the graph starts.
        keyword start_delay: Option<Duration>,
        /// END, counted from the first packet's timestamp.
        keyword end_after: Option<Duration>,
        /// END, counted from when the graph starts.
        keyword end_delay: Option<Duration>,
        /// END, counted from the start.
        keyword interval: Option<Duration>,
        /// Whether to stop the driver at the first packet that is too late.
        keyword stop: bool = "false",
        /// A handler to write then, and its value, in which `$t` is that packet's timestamp.
        keyword end_call: Option<Raw>,
    }
}

/// What one end of the range is counted from.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Origin {
    Epoch,
    FirstPacket,
    Launch,
    Start,
}

#[derive(Default)]
struct Shared {
    first: AtomicU64,
    launch: AtomicU64,
    has_called: AtomicBool,
}

#[derive(Clone)]
pub struct TimeFilter {
    start: Option<(Origin, Duration)>,
    end: Option<(Origin, Duration)>,
    call: Option<String>,
    shared: Arc<Shared>,
}

impl TimeFilter {
    fn range(&self) -> (Time, Time) {
        let [first, launch] =
            [&self.shared.first, &self.shared.launch].map(|it| Time(it.load(Relaxed)));
        let resolve = |(origin, offset), start| match origin {
            Origin::Epoch => Time::ZERO + offset,
            Origin::FirstPacket => first + offset,
            Origin::Launch => launch + offset,
            Origin::Start => start + offset,
        };
        let start = self.start.map(|start| resolve(start, first));
        let end = self.end.map_or(Time::NEVER, |end| resolve(end, start.unwrap_or(first)));
        (start.unwrap_or_default(), end)
    }

    fn set_end(&mut self, end: Option<(Origin, Duration)>) -> Result<()> {
        self.end = end;
        self.shared.has_called.store(false, Relaxed);
        Ok(())
    }

    fn extend(&mut self, more: Duration) -> Result<()> {
        self.set_end(self.end.map(|(origin, offset)| (origin, offset.saturating_add(more))))
    }

    /// Makes the call, once for each end. A running element's handlers are out of reach, so it extends
    /// its own range by itself.
    fn call(&mut self, time: Time, cx: &mut Context) {
        let Some(call) = &self.call else { return };
        if self.shared.has_called.swap(true, Relaxed) {
            return;
        }
        let call = call.replace("$t", &time.to_string());
        let (path, value) = shift_word(&call);
        let own = cx.name().rsplit('/').next().map(|name| format!("{name}.extend_interval"));
        if own.as_deref() != Some(path) || cx.holders().iter().count() > 1 {
            cx.write_later(&call);
        } else if let Err(error) = cx.parse(value).and_then(|more| self.extend(more)) {
            cx.warn(error);
        }
    }
}

/// The one that was given.
fn one_of(
    choices: &[(&str, Origin, Option<Duration>)],
    setup: &Setup,
) -> Result<Option<(Origin, Duration)>> {
    let mut given =
        choices.iter().filter_map(|&(name, origin, time)| Some((name, (origin, time?))));
    match (given.next(), given.next()) {
        (Some((one, _)), Some((other, _))) => Err(setup
            .at(other)
            .error(format!("{one} and {other} exclude each other"))
            .help("remove one of them")),
        (only, _) => Ok(only.map(|(_, bound)| bound)),
    }
}

impl Element for TimeFilter {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("TimeFilter", "Passes the packets whose timestamps are in a range.")
            .read_only()
            .manual("The others leave by output 1, if it is connected. If END_CALL is the element's own `extend_interval`, and it is on one worker, the packet that made the call is judged by the new end.")
            .ports("1/1-2", "a/ah")
            .drops(&[OUTSIDE])
            .all_deliberate()
            .read("start", "The start of the range.", |this| this.range().0)
            .write("start", "", |this, start, _| {
                this.start = Some((Origin::Epoch, start));
                Ok(())
            })
            .read("end", "Its end.", |this| this.range().1)
            .write("end", "", |this, end, _| this.set_end(Some((Origin::Epoch, end))))
            .read("interval", "Its length.", |this| show::timestamp(this.range().1 - this.range().0))
            .write("interval", "", |this, length, _| this.set_end(Some((Origin::Start, length))))
            .write("extend_interval", "Moves the end later by this time.", |this, more, _| this.extend(more))
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        if args.stop && args.end_call.is_some() {
            return Err(setup
                .at("END_CALL")
                .error("STOP and END_CALL exclude each other")
                .help("remove one of them"));
        }
        let starts = [
            ("START", Origin::Epoch, args.start),
            ("START_AFTER", Origin::FirstPacket, args.start_after),
            ("START_DELAY", Origin::Launch, args.start_delay),
        ];
        let ends = [
            ("END", Origin::Epoch, args.end),
            ("END_AFTER", Origin::FirstPacket, args.end_after),
            ("END_DELAY", Origin::Launch, args.end_delay),
            ("INTERVAL", Origin::Start, args.interval),
        ];
        Ok(Self {
            start: one_of(&starts, setup)?,
            end: one_of(&ends, setup)?.filter(|(_, offset)| !offset.is_zero()),
            call: args.end_call.map(|call| call.0).or(args.stop.then(|| "stop".into())),
            shared: Arc::default(),
        })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        first_of_all(&self.shared.launch, cx.now());
        self.call.as_deref().map_or(Ok(()), |call| cx.check_write(call))
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        first_of_all(&self.shared.first, batch[0].timestamp().max(Time(1)));
        let (start, mut end) = self.range();
        cx.route(batch, |packet, cx| {
            let time = packet.timestamp();
            if time >= end {
                self.call(time, cx);
                end = self.range().1;
            }
            if (start..end).contains(&time) { Next::Output(0) } else { Next::Reject(OUTSIDE) }
        });
    }
}
