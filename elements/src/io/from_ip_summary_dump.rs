use std::path::PathBuf;

use engine::prelude::*;
use engine::value::{Bytes, IpProtocol};

use super::input::Input;
use super::player::{Item, Player, Turn};
use super::summary::{Defaults, Draft, Entry, Fields, Flow, Reader, Record};

const UNUSABLE: Reason = Reason("unusable record");
const MAX_WARNINGS: usize = 5;

use crate::analysis::pace::Pace;

arguments! {
    pub struct Args {
        /// The dump; `-` is standard input.
        positional filename: Option<PathBuf>,
        /// The dump's text, instead of a file.
        keyword data: Option<Bytes>,
        /// Whether to stop the driver at the end.
        keyword stop: bool = "false",
        /// Whether to keep the gaps between packets.
        keyword timing: bool = "false",
        /// Whether to emit packets.
        keyword active: bool = "true",
        /// Has no effect: bytes that the dump does not give are always zero.
        keyword zero: bool = "true",
        /// Whether packets get their whole IP length, and right checksums.
        keyword checksum: bool = "false",
        /// The protocol of records that give none.
        keyword proto: IpProtocol = "6",
        /// Whether a record gives as many packets as its `count` field says.
        keyword multipacket: bool = "false",
        /// The probability that a packet is emitted.
        keyword sample: f64 = "1",
        /// The fields, until a `!data` line names others.
        keyword fields: Option<Fields>,
        /// An older name for FIELDS.
        keyword contents: Option<Fields>,
        /// `SRC SPORT DST DPORT [PROTO]` for records that give none; an odd `direction` reverses it.
        keyword flowid: Option<Flow>,
        /// Whether a missing file counts as an empty one.
        keyword allow_nonexistent: bool = "false",
        /// Packets in each batch.
        keyword burst: u8 = "1",
    }
}

pub struct FromIpSummaryDump {
    dump: Dump,
    player: Player,
}

struct Dump {
    args: Args,
    reader: Option<Reader>,
    record: Record,
    draft: Draft,
    /// The packets of the draft that are still to come.
    parts: std::ops::Range<u32>,
    warnings: usize,
}

impl Dump {
    fn read(&mut self, cx: &mut Context) -> Result<Item> {
        if self.parts.is_empty() {
            let Some(reader) = &mut self.reader else { return Ok(Item::End) };
            let entry = reader.next(&mut self.record)?;
            if let Some(complaint) = reader.complaint.take() {
                self.warnings += 1;
                match self.warnings {
                    ..MAX_WARNINGS => cx.warn(complaint),
                    MAX_WARNINGS => {
                        cx.warn(complaint.note("further faults of this file are not shown"))
                    }
                    _ => {}
                }
            }
            match entry {
                Entry::Packet => self.draft.describe(&self.record, reader.defaults),
                Entry::End => return Ok(Item::End),
                Entry::Other => return Ok(Item::Skip),
                Entry::Unusable => {
                    cx.count_lost(UNUSABLE, 1);
                    return Ok(Item::Skip);
                }
            }
            self.parts = 0..if self.args.multipacket { self.draft.count } else { 1 };
        }
        let part = self.parts.next().filter(|_| self.args.multipacket);
        if !Player::samples(self.args.sample, cx) {
            return Ok(Item::Skip);
        }
        Ok(self.draft.packet(part, self.args.checksum, cx).map_or_else(
            || {
                cx.count_lost(Reason::NO_BUFFER, 1);
                Item::Skip
            },
            Item::Packet,
        ))
    }
}

impl FromIpSummaryDump {
    fn play(&mut self, most: usize, batch: &mut Batch, cx: &mut Context) -> Turn {
        let turn = self.player.play(most, batch, cx, |cx| self.dump.read(cx));
        if turn == Turn::Ended && self.dump.args.stop {
            cx.stop();
        }
        turn
    }

    fn input(&self) -> Option<&Input> {
        self.dump.reader.as_ref().map(|reader| &reader.input)
    }
}

impl Element for FromIpSummaryDump {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("FromIPSummaryDump", "Makes packets from a summary dump.")
            .manual(
                "Reads what `ToIPSummaryDump` writes, in text or binary, plain or packed by gzip. `!data` names \
                 the fields of the lines after it, `!proto` and `!flowid` act as PROTO and FLOWID, and other \
                 lines that start with `!` or `#` are comments.\n\n\
                 A packet has the headers that its fields call for, with a TTL of 100 and otherwise zeros. \
                 Where a length field says more, the rest is in the extra-length annotation. A value that \
                 cannot be parsed is left out, with a warning. A line may have 1 MiB.",
            )
            .ports("0/1", "a/a")
            .hints(&["MMAP"])
            .drops(&[UNUSABLE])
            .all_deliberate()
            .field("active", "The ACTIVE argument.", |this| &mut this.player.active)
            .read("sampling_prob", "The SAMPLE argument.", |this| this.player.sample)
            .read("encap", "The link type: `IP`.", |_| "IP")
            .read("filename", "The file's name.", |this| this.input().map_or("", Input::name).to_owned())
            .read("filesize", "The file's length, or `-` if it is unknown.", |this| this.input().map_or("-".into(), Input::size_text))
            .read("filepos", "The offset of the next record.", |this| this.input().map_or(0, Input::position))
            .action("stop", "Becomes inactive and stops the driver.", |this, cx| {
                this.player.active = false;
                cx.stop();
            })
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        if args.filename.is_some() == args.data.is_some() {
            return Err(Diagnostic::new("give either FILENAME or DATA")
                .help("write FromIPSummaryDump(FILENAME, [keywords])"));
        }
        let pace = args.timing.then(|| Pace::new(100, "", setup)).transpose()?;
        let player = Player::new(args.active, pace, args.sample, setup)?;
        let dump = Dump {
            args,
            reader: None,
            record: Record::new(),
            draft: Draft::default(),
            parts: 0..0,
            warnings: 0,
        };
        Ok(Self { dump, player })
    }

    fn start(&mut self, _: &mut Context) -> Result<()> {
        let args = &mut self.dump.args;
        let input = match &args.filename {
            Some(path) if args.allow_nonexistent && path.as_os_str() != "-" && !path.exists() => {
                return Ok(());
            }
            Some(path) => Input::open(path)?,
            None => Input::from_bytes("DATA", args.data.take().unwrap_or_default().0),
        };
        let protocol = args.flowid.and_then(|flow| flow.protocol).unwrap_or(args.proto.0);
        let fields = args.fields.take().or(args.contents.take()).unwrap_or_default();
        self.dump.reader =
            Some(Reader::new(input, &fields, Defaults { protocol, flow: args.flowid })?);
        Ok(())
    }

    fn pull(&mut self, _: usize, most: usize, batch: &mut Batch, cx: &mut Context) {
        self.play(most, batch, cx);
    }

    fn run_task(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        self.play(self.dump.args.burst.max(1).into(), batch, cx) != Turn::Idle
    }

    fn held(&self) -> usize {
        self.player.held()
    }
}
