use std::path::PathBuf;
use std::time::Duration;

use engine::prelude::*;
use engine::value::Raw;

use super::capture::{LinkType, Reader};
use super::force_ip::{NOT_IP, mark_ip};
use super::player::{Item, Player, Turn};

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
        /// Ends this long after the capture's first packet.
        keyword end_after: Option<Duration>,
        /// Ends this long after the start.
        keyword interval: Option<Duration>,
        /// A handler to write at the end, with its value.
        keyword end_call: Option<Raw>,
        /// The offset of the first record to read.
        keyword filepos: Option<u64>,
        /// Packets in each batch.
        keyword burst: u8 = "1",
    }
}

pub struct FromDump {
    capture: Capture,
    player: Player,
    count: u64,
}

/// The wanted part of the file.
struct Capture {
    args: Args,
    reader: Option<Reader>,
    /// The start and the end, which are known from the first packet on.
    window: Option<(Time, Time)>,
    /// The packet that lay past the end, in case the end moves.
    beyond: Option<(Packet, LinkType)>,
}

impl Capture {
    /// Opened on first use, since an element that starts earlier may ask for the link type.
    fn reader(&mut self) -> Result<&mut Reader> {
        if let Some(reader) = self.reader.take() {
            return Ok(self.reader.insert(reader));
        }
        let mut reader = Reader::open(&self.args.filename)?;
        // Otherwise FORCE_IP rejects such packets one by one, as it does all that are not IP.
        if self.args.force_ether || (self.args.force_ip && reader.link().network(&[]).is_err()) {
            reader = reader.usable_only()?;
        }
        if let Some(position) = self.args.filepos {
            reader.input().seek(position)?;
        }
        Ok(self.reader.insert(reader))
    }

    fn read(&mut self, cx: &mut Context) -> Result<Item> {
        let (mut packet, link) = match self.beyond.take() {
            Some(beyond) => beyond,
            None => {
                let force_ether = self.args.force_ether;
                let Some(record) = self.reader()?.next()? else { return Ok(Item::End) };
                let (data, link) = match force_ether {
                    true => (record.ethernet()?, LinkType::ETHERNET),
                    false => (record.data.into(), record.link),
                };
                let Some(mut packet) = cx.packet(&data) else {
                    cx.count_lost(Reason::NO_BUFFER, 1);
                    return Ok(Item::Skip);
                };
                packet.set_timestamp(record.time);
                packet
                    .set_anno(anno::EXTRA_LENGTH, (record.original_len - record.data.len()) as u32);
                packet.set_mac(0);
                (packet, link)
            }
        };
        let time = packet.timestamp();
        let (start, end) = self.window.get_or_insert_with(|| self.args.window(time));
        if time >= *start {
            // Once begun, a packet that is stamped out of order is not skipped.
            *start = Time::ZERO;
            // A timestamp too large to hold reads as `NEVER`, which is also what no end is.
            if time >= *end && *end != Time::NEVER {
                self.beyond = Some((packet, link));
                return Ok(Item::End);
            }
        }
        if time < *start || !Player::samples(self.args.sample, cx) {
            cx.consume(packet);
        } else if self.args.force_ip && mark_ip(&mut packet, link).is_err() {
            cx.reject(packet, NOT_IP);
        } else {
            return Ok(Item::Packet(packet));
        }
        Ok(Item::Skip)
    }
}

impl Args {
    fn window(&self, first: Time) -> (Time, Time) {
        let after = |origin: Time, offset: Option<Duration>| offset.map(|offset| origin + offset);
        let start = after(Time::ZERO, self.start).or(after(first, self.start_after));
        let end = after(Time::ZERO, self.end).or(after(first, self.end_after));
        let end = end.or(after(start.unwrap_or(first), self.interval));
        (start.unwrap_or(Time::ZERO), end.unwrap_or(Time::NEVER))
    }
}

impl FromDump {
    fn play(&mut self, most: usize, batch: &mut Batch, cx: &mut Context) -> Turn {
        let turn = self.player.play(most, batch, cx, |cx| self.capture.read(cx));
        self.count += batch.len() as u64;
        if turn == Turn::Ended {
            if let Some(warning) = self.capture.reader.as_ref().and_then(Reader::warning) {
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
            .read("count", "Packets emitted.", |this| this.count)
            .action("reset_counts", "Sets the count to zero.", |this, _| this.count = 0)
            .field("active", "The ACTIVE argument.", |this| &mut this.player.active)
            .read("sampling_prob", "The SAMPLE argument.", |this| this.player.sample)
            .read("filename", "The FILENAME argument.", |this| this.capture.args.filename.display().to_string())
            .query("encap", "The link type.", |this, _, _| Ok(this.link()?.to_string()))
            .query("filesize", "The file's length, or `-` if it is unknown.", |this, _, _| Ok(this.capture.reader()?.input().size_text()))
            .query("packet_filepos", "The offset of the last record read.", |this, _, _| Ok(this.capture.reader()?.record_position().to_string()))
            .query("filepos", "The offset of the next record.", |this, _, _| Ok(this.capture.reader()?.input().position().to_string()))
            .write("filepos", "", |this, position, _| {
                this.player.resume();
                this.capture.reader()?.input().seek(position)
            })
            .write("extend_interval", "Moves the end later by this time, and goes on.", |this, more: Duration, _| {
                let args = &mut this.capture.args;
                for end in [&mut args.end, &mut args.end_after, &mut args.interval].into_iter().flatten() {
                    *end = end.saturating_add(more);
                }
                this.capture.window = this.capture.window.map(|(start, end)| (start, end + more));
                this.player.active = true;
                this.player.resume();
                Ok(())
            })
            .action("reset_timing", "Times the packets from the next one on.", |this, _| this.player.reset_timing())
            .action("stop", "Becomes inactive and stops the driver.", |this, cx| {
                this.player.active = false;
                cx.stop();
            })
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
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
        let player = Player::new(args.active, args.timing, args.sample, setup)?;
        Ok(Self {
            capture: Capture { args, reader: None, window: None, beyond: None },
            player,
            count: 0,
        })
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        self.capture.reader()?;
        self.capture.args.end_call.as_ref().map_or(Ok(()), |call| cx.check_write(&call.0))
    }

    fn pull(&mut self, _: usize, most: usize, batch: &mut Batch, cx: &mut Context) {
        self.play(most, batch, cx);
    }

    fn run_task(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        self.play(self.capture.args.burst.max(1).into(), batch, cx) != Turn::Idle
    }

    fn held(&self) -> usize {
        self.player.held() + self.capture.beyond.iter().len()
    }
}
