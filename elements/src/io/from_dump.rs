use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use engine::prelude::*;
use engine::value::Raw;

use super::capture::LinkType;
use super::excerpt::Capture;
use super::force_ip::NOT_IP;
use super::player::{Player, Turn};
use crate::analysis::pace::Pace;

arguments! {
    pub struct Args {
        /// The capture; `-` is standard input.
        positional filename: PathBuf,
        /// Whether to stop the driver at the end.
        positional stop: bool = "false",
        /// Whether to keep the gaps between packets.
        keyword timing: bool = "false",
        /// Whether to emit packets.
        keyword active: bool = "true",
        /// The probability that a packet is emitted.
        keyword sample: f64 = "1",
        /// Whether to mark IP headers, and reject packets that have none.
        keyword force_ip: bool = "false",
        /// Whether to give raw IP, loopback, PPP and cooked packets an Ethernet header.
        keyword force_ether: bool = "false",
        /// Skips packets stamped before this time.
        keyword start: Option<Duration>,
        /// Skips this much of the capture.
        keyword start_after: Option<Duration>,
        /// Ends at the first packet stamped at or after this time.
        keyword end: Option<Duration>,
        /// Ends this long after the capture's first packet. Zero is no end, here and in END and INTERVAL.
        keyword end_after: Option<Duration>,
        /// Ends this long after the start.
        keyword interval: Option<Duration>,
        /// A handler to write at the end, with its value.
        keyword end_call: Option<Raw>,
        /// The offset of the first record to read.
        keyword filepos: Option<u64>,
        /// Packets in each batch.
        keyword burst: u8 = "1",
        /// With TIMING, the speed in percent of the capture's own.
        keyword acceleration: u32 = "100",
        /// A formula for ACCELERATION, as in `ReplayUnqueue`.
        keyword timing_fnt: String = "",
        /// How many records to read into memory at the start, up to 2 GiB.
        keyword preload: usize = "0",
        /// Pads with zeros or cuts each frame to this length, or with 0 to its length on the wire. An IPv4 header gets the new length.
        keyword force_len: i32 = "-1",
    }
}

/// Workers that pull from it take turns at one trace.
pub struct FromDump {
    trace: Arc<Mutex<Trace>>,
    is_original: bool,
}

struct Trace {
    capture: Capture,
    player: Player,
    count: u64,
}

impl FromDump {
    fn trace(&self) -> MutexGuard<'_, Trace> {
        self.trace.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// For a write, which reaches every replica.
    fn once(&self, write: impl FnOnce(&mut Trace) -> Result<()>) -> Result<()> {
        if self.is_original { write(&mut self.trace()) } else { Ok(()) }
    }
}

impl Trace {
    fn play(&mut self, most: usize, batch: &mut Batch, cx: &mut Context) -> Turn {
        let turn = self.player.play(most, batch, cx, |cx| self.capture.read(cx));
        self.count += batch.len() as u64;
        if turn == Turn::Ended {
            if let Some(warning) = self.capture.warning() {
                cx.warn(warning.clone());
            }
            match &self.capture.args.end_call {
                Some(call) => cx.write_later(&call.0),
                None => self.player.active = false,
            }
            if self.capture.args.stop {
                cx.stop();
            }
        }
        turn
    }

    fn link(&mut self) -> Result<LinkType> {
        Ok(if self.capture.args.force_ether {
            LinkType::ETHERNET
        } else {
            self.capture.reader()?.link()
        })
    }
}

impl Element for FromDump {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("FromDump", "Reads packets from a capture file.")
            .manual(
                "Reads pcap and pcapng, plain or packed by gzip, and sets the timestamp and extra-length \
                 annotations. With FORCE_IP, other packets leave by output 1 if it is connected. A file that \
                 is cut short gives its whole packets and a warning; a damaged one fails the run. Packets of \
                 over 65,535 bytes are counted as dropped.",
            )
            .ports("0/1-2", "a/ah")
            .hints(&["MMAP"])
            .drops(&[NOT_IP])
            .all_deliberate()
            .read("count", "Packets emitted.", |this| this.trace().count)
            .action("reset_counts", "Sets the count to zero.", |this, _| this.trace().count = 0)
            .read("active", "The ACTIVE argument.", |this| this.trace().player.active)
            .write("active", "", |this, active, _| {
                this.trace().player.active = active;
                Ok(())
            })
            .read("sampling_prob", "The SAMPLE argument.", |this| this.trace().player.sample)
            .read("filename", "The FILENAME argument.", |this| this.trace().capture.args.filename.display().to_string())
            .query("encap", "The link type.", |this, _, _| Ok(this.trace().link()?.to_string()))
            .query("filesize", "The file's length, or `-` if it is unknown.", |this, _, _| Ok(this.trace().capture.reader()?.input().size_text()))
            .query("packet_filepos", "The offset of the last record read.", |this, _, _| Ok(this.trace().capture.reader()?.record_position().to_string()))
            .query("filepos", "The offset of the next record.", |this, _, _| Ok(this.trace().capture.reader()?.input().position().to_string()))
            .write("filepos", "", |this, position, _| {
                this.once(|trace| {
                    trace.player.resume();
                    trace.capture.seek(position)
                })
            })
            .write("extend_interval", "Moves the end later by this time, and goes on.", |this, more, _| {
                this.once(|trace| {
                    trace.capture.extend(more);
                    trace.player.active = true;
                    trace.player.resume();
                    Ok(())
                })
            })
            .action("reset_timing", "Times the packets from the next one on.", |this, _| this.trace().player.reset_timing())
            .action("stop", "Becomes inactive and stops the driver.", |this, cx| {
                this.trace().player.active = false;
                if this.is_original {
                    cx.stop();
                }
            })
    }

    fn new(mut args: Args, setup: &mut Setup) -> Result<Self> {
        for end in [&mut args.end, &mut args.end_after, &mut args.interval] {
            end.take_if(|time| time.is_zero());
        }
        let rivals: [&[(&str, bool)]; 3] = [
            &[("START", args.start.is_some()), ("START_AFTER", args.start_after.is_some())],
            &[
                ("END", args.end.is_some()),
                ("END_AFTER", args.end_after.is_some()),
                ("INTERVAL", args.interval.is_some()),
            ],
            &[("STOP", args.stop), ("END_CALL", args.end_call.is_some())],
        ];
        for group in rivals {
            let mut given = group.iter().filter(|(_, is_given)| *is_given);
            if let (Some((one, _)), Some((other, _))) = (given.next(), given.next()) {
                return Err(setup
                    .at(other)
                    .error(format!("{one} and {other} exclude each other"))
                    .help("remove one of them"));
            }
        }
        if !matches!(args.force_len, -1 | 0 | 60..=65_535) {
            let error = setup.at("FORCE_LEN").error("FORCE_LEN is out of range");
            return Err(error.help("write 60 to 65535, or 0 for each packet's length on the wire"));
        }
        if args.acceleration == 0 {
            return Err(setup
                .at("ACCELERATION")
                .error("ACCELERATION cannot be 0")
                .help("100 is the capture's own speed"));
        }
        let pace = Pace::new(args.acceleration, &args.timing_fnt, setup)?;
        let player = Player::new(args.active, args.timing.then_some(pace), args.sample, setup)?;
        let trace = Trace { capture: Capture::new(args), player, count: 0 };
        Ok(Self { trace: Arc::new(Mutex::new(trace)), is_original: true })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self { trace: self.trace.clone(), is_original: false })
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        self.once(|trace| {
            trace.capture.preload()?;
            trace.capture.args.end_call.as_ref().map_or(Ok(()), |call| cx.check_write(&call.0))
        })
    }

    fn pull(&mut self, _: usize, most: usize, batch: &mut Batch, cx: &mut Context) {
        self.trace().play(most, batch, cx);
    }

    fn run_task(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        let mut trace = self.trace();
        let burst = trace.capture.args.burst.max(1).into();
        trace.play(burst, batch, cx) != Turn::Idle
    }

    fn held(&self) -> usize {
        let trace = self.trace();
        if self.is_original { trace.player.held() + trace.capture.held() } else { 0 }
    }
}
