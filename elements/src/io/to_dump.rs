use std::path::PathBuf;

use engine::lang::words::split_words;
use engine::prelude::*;
use engine::value::Raw;

use super::capture::{Layout, LinkType};
use super::output::Output;

arguments! {
    pub struct Args {
        /// The file; `-` is standard output.
        positional filename: PathBuf,
        /// The most bytes to keep of each packet; 0 for all.
        positional snaplen: u32 = "2000",
        /// The header that packets start with: ETHER, which is the default, IP, SLL and so on.
        positional encap: Option<LinkType>,
        /// Elements whose `encap` handlers give ENCAP. They must agree.
        keyword use_encap_from: Option<Raw>,
        /// Whether a packet's recorded length includes its extra-length annotation.
        keyword extra_length: bool = "true",
        /// Whether to write each batch at once.
        keyword unbuffered: bool = "false",
        /// Whether timestamps are in nanoseconds, rather than microseconds.
        keyword nano: bool = "true",
/// Whether a timestamp of zero is written as it is, rather than as the present time.
keyword force_ts: bool = "false",
    }
}

pub struct ToDump {
    output: Output,
    layout: Layout,
    encap_from: Vec<String>,
    extra_length: bool,
    unbuffered: bool,
    keeps_zero: bool,
    count: u64,
}

impl Element for ToDump {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("ToDump", "Writes packets to a pcap file.")
            .read_only()
            .manual(
                "Packets go on to the output, if there is one. One with no timestamp is recorded at the \
                 present time. The file is at most a second behind, and a failure to write it fails the run.",
            )
            .ports("1/0-1", "a/a")
            .read("count", "Packets written.", |this| this.count)
            .action("reset_counts", "Sets the count to zero.", |this, _| this.count = 0)
            .read("filename", "The FILENAME argument.", |this| this.output.path().display().to_string())
            .action("flush", "Writes what is buffered.", |this, cx| this.output.flush_or_fail(cx))
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        if args.encap.is_some() && args.use_encap_from.is_some() {
            return Err(setup
                .at("USE_ENCAP_FROM")
                .error("ENCAP and USE_ENCAP_FROM exclude each other")
                .help("remove one of them"));
        }
        if setup.input_is_pull(0) && setup.outputs() == 0 {
            setup.task();
        }
        let layout = Layout {
            link: args.encap.unwrap_or(LinkType::ETHERNET),
            nanoseconds: args.nano,
            // Readers refuse a header that promises longer packets, or none.
            snap_length: match args.snaplen {
                length @ 1..Layout::WHOLE_PACKETS => length,
                _ => Layout::WHOLE_PACKETS,
            },
        };
        Ok(Self {
            output: Output::new(args.filename),
            layout,
            encap_from: split_words(&args.use_encap_from.unwrap_or_default().0),
            extra_length: args.extra_length,
            unbuffered: args.unbuffered,
            keeps_zero: args.force_ts,
            count: 0,
        })
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        for (position, name) in self.encap_from.iter().enumerate() {
            let text = cx.read_handler(&format!("{name}.encap"), "")?;
            let link = cx.parse(&text)?;
            if position > 0 && link != self.layout.link {
                let (first, known) = (&self.encap_from[0], self.layout.link);
                return Err(Diagnostic::new(format!(
                    "`{first}` gives {known} packets, but `{name}` gives {link}"
                ))
                .help("write them to separate files"));
            }
            self.layout.link = link;
        }
        self.output.open(self.layout.header(), cx)
    }

    fn inherit(&mut self, old: &mut Self, cx: &mut Context) {
        self.output.inherit(&mut old.output, cx);
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        for packet in batch.iter() {
            let is_unstamped = packet.timestamp() == Time::ZERO && !self.keeps_zero;
            let time = if is_unstamped { cx.now() } else { packet.timestamp() };
            let missing = if self.extra_length { packet.anno(anno::EXTRA_LENGTH) } else { 0 };
            let (header, data) = self.layout.record(time, packet.data(), missing);
            self.output.buffer.extend_from_slice(&header);
            self.output.buffer.extend_from_slice(data);
        }
        self.count += batch.len() as u64;
        if self.unbuffered {
            self.output.flush_or_fail(cx)
        } else {
            self.output.batch_done(cx)
        }
        if cx.outputs() == 0 {
            cx.consume_all(batch);
        }
    }

    fn run_task(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        let busy = cx.pull(0, 1, batch) > 0;
        if busy {
            self.process(0, batch, cx);
        }
        busy
    }

    fn on_timer(&mut self, _: &mut Batch, cx: &mut Context) {
        self.output.flush_or_fail(cx);
    }

    fn finish(&mut self, cx: &mut Context) -> Result<()> {
        self.output.flush(cx)
    }
}
