use std::path::PathBuf;

use engine::lang::words::quote;
use engine::prelude::*;
use engine::value::Bytes;

use super::output::Output;
use super::summary::{Fields, Headers, write_note, write_record};

/// The most records that MULTIPACKET writes for one packet.
const MAX_REPEATS: u32 = 1 << 20;

const MANUAL: &str = "\
Writes a line for each packet, with `-` for a field that the packet lacks. Packets need their IP \
header marked, and go on to the output if there is one. It pulls a pull input itself, unless its \
output is pulled. MULTIPACKET writes at most 1,048,576 lines \
for a packet.

| Fields | Written as |
|---|---|
| `timestamp`, `ntimestamp`, `first_timestamp`, `first_ntimestamp` | `1.500000`; binary keeps nanoseconds only for the `n` forms |
| `ts_sec`, `ts_usec`, `ts_usec1` | seconds, their fraction in microseconds, and both as microseconds |
| `count`, `aggregate`, `link` or `paint`, `wire_len` | numbers |
| `direction` | `>` for paint 0, `<` for paint 1 |
| `eth_src`, `eth_dst`, `eth_type` | `02-00-00-00-00-01`, `0800` |
| `ip_src` or `src`, `ip_dst` or `dst` | `192.0.2.1` |
| `ip_proto` or `proto` | `T`, `U`, `I` or a number |
| `ip_len`, `ip_capture_len`, `ip_hl`, `ip_id`, `ip_tos`, `ip_dscp`, `ip_ttl`, `ip_sum` | numbers; lengths in bytes |
| `ip_ecn` | `no`, `ect1`, `ect2`, `ce` |
| `ip_frag` | `F` first fragment, `f` later one, `!` don't fragment, `.` none of these |
| `ip_fragoff` | bytes, then `+` for more fragments and `!` for don't fragment |
| `ip_opt` | `rr{10.0.0.1}+2`, `lsrr{10.0.0.1^10.0.0.2}`, `ssrr{...}`, `ts{5,!6}+1++3`, `ts.ip{10.0.0.1=5}`, `ts.preip{...}`, `99=0:5` |
| `sport`, `dport`, `udp_len`, `tcp_seq`, `tcp_ack`, `tcp_off`, `tcp_window`, `tcp_urp` | numbers |
| `tcp_flags` | letters of `FSRPAUECN`, or `.` |
| `tcp_opt`, `tcp_ntopt` (no timestamps), `tcp_sack` | `mss1460`, `wscale7`, `sackok`, `sack1-9`, `ts1:0`, `99=0:5` |
| `icmp_type`, `icmp_code`, `icmp_flowid`, `icmp_seq`, `icmp_nextmtu` | numbers |
| `icmp_type_name`, `icmp_code_name` | `unreachable`, `needfrag` |
| `payload`, `payload_len`, `payload_md5`, `payload_md5_hex` | what follows the TCP or UDP header, or else the IP header: quoted, counted or hashed |

Options are joined by `;`, with `.` for none and `?` for malformed ones. In IP options `^` is the \
pointer, `+N` counts empty slots, and `++N` counts hops that found no room.";

arguments! {
    pub struct Args {
        /// The file; `-` is standard output.
        positional filename: PathBuf,
        /// The fields of each line.
        keyword fields: Fields = "ip_src ip_dst",
        /// An older name for FIELDS.
        keyword contents: Option<Fields>,
        /// Another older name for FIELDS.
        keyword data: Option<Fields>,
        /// Whether to start with the lines that describe the format.
        keyword header: bool = "true",
        /// Whether those lines give the host and the time.
        keyword verbose: bool = "false",
        /// Text for a `!creator` line.
        keyword banner: Option<Bytes>,
        /// Whether to write binary records, which cannot hold `payload`.
        keyword binary: bool = "false",
        /// Whether a packet that stands for several gets a line for each, if `count` is no field.
        keyword multipacket: bool = "false",
        /// Whether a `!bad` line precedes a packet with a bad header.
        keyword bad_packets: bool = "false",
        /// Whether a packet that is shorter than its IP length counts as bad.
        keyword careful_trunc: bool = "true",
        /// Whether lengths include the extra-length annotation.
        keyword extra_length: bool = "true",
    }
}

pub struct ToIpSummaryDump {
    args: Args,
    output: Output,
}

impl ToIpSummaryDump {
    fn header(&self, now: Time) -> String {
        let Args { fields, banner, verbose, binary, .. } = &self.args;
        let mut lines = vec!["!IPSummaryDump 1.3".to_owned()];
        lines.extend(banner.iter().map(|banner| format!("!creator {}", quote(&banner.0))));
        if *verbose {
            let host = std::fs::read_to_string("/proc/sys/kernel/hostname");
            lines.extend(host.map(|host| format!("!host {}", host.trim())));
            lines.push(format!("!runtime {now}"));
        }
        lines.push(fields.directive(*binary));
        lines.extend(binary.then(|| "!binary".into()));
        lines.join("\n") + "\n"
    }

    fn write(&mut self, packet: &Packet, cx: &mut Context) {
        let args = &self.args;
        let mut headers = Headers::new(packet, args.extra_length);
        if let Some(complaint) =
            args.bad_packets.then(|| headers.complaint(args.careful_trunc)).flatten()
        {
            write_note(&format!("!bad {complaint}"), args.binary, &mut self.output.buffer);
        }
        let extra = if args.multipacket { packet.anno::<u32>(anno::EXTRA_PACKETS) } else { 0 };
        let count = extra.min(MAX_REPEATS - 1) + 1;
        for part in 0..count {
            headers.stand_for(part, count);
            write_record(&headers, &args.fields, args.binary, &mut self.output.buffer);
            if part > 0 {
                self.output.batch_done(cx);
            }
        }
    }
}

impl Element for ToIpSummaryDump {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new(
            "ToIPSummaryDump",
            "Writes chosen fields of each packet to a file.",
        )
        .read_only()
        .manual(MANUAL)
        .ports("1/0-1", "a/a")
        .ports_may_differ()
        .action("flush", "Writes what is buffered.", |this, cx| this.output.flush_or_fail(cx))
    }

    fn new(mut args: Args, setup: &mut Setup) -> Result<Self> {
        if let Some(fields) = args.contents.take().or(args.data.take()) {
            args.fields = fields;
        }
        if args.binary && args.fields.has("payload") {
            return Err(setup
                .at("BINARY")
                .error("a binary dump cannot hold `payload`")
                .help("write text, or use `payload_md5`"));
        }
        args.multipacket &= !args.fields.has("count");
        let is_pulled = setup.outputs() > 0 && setup.output_is_pull(0);
        if is_pulled && !setup.input_is_pull(0) {
            return Err(Diagnostic::new("its output is pulled, but its input is pushed")
                .help("put a `Queue` before or after it"));
        }
        if setup.input_is_pull(0) && !is_pulled {
            setup.task();
        }
        Ok(Self { output: Output::new(args.filename.clone()), args })
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        let header = if self.args.header { self.header(cx.now()) } else { String::new() };
        self.output.open(header.into(), cx)
    }

    fn inherit(&mut self, old: &mut Self, cx: &mut Context) {
        self.output.inherit(&mut old.output, cx);
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        batch.iter().for_each(|packet| self.write(packet, cx));
        self.output.batch_done(cx);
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
