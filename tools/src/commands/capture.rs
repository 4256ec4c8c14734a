//! `detent capture`.

use std::fs::File;
use std::io::{self, BufWriter, ErrorKind, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use elements::config::control_socket::{Client, Haul};
use elements::io::capture::{Layout, LinkType};
use elements::observe::{Selection, is_bare_ip};
use engine::value::{Names, Scope};
use engine::{Diagnostic, Result};
use serde_json::json;

use super::reach::{Reach, ending, seconds};
use crate::output;

const POLL: Duration = Duration::from_millis(10);

#[derive(clap::Args)]
pub struct Args {
    /// The connection: `a -> b`, `a[1]` for an output, `[0]b` for an input, or `a` for all its
    /// outputs. With none, the connections are listed.
    #[arg(allow_hyphen_values = true)]
    edge: Option<String>,
    #[command(flatten)]
    reach: Reach,
    /// Write to FILE rather than standard output.
    #[arg(short = 'w', long, short_alias = 'o', alias = "output", value_name = "FILE")]
    write: Option<PathBuf>,
    /// Stop after this many packets.
    #[arg(short, long, short_alias = 'n', value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
    /// Stop after this long.
    #[arg(long, value_parser = seconds)]
    seconds: Option<Duration>,
    /// Copy only the packets that match, as in `tcp,tp_dst=80` or `tcp dst port 80`. A tunnel
    /// between switches matches by what it carries, too.
    #[arg(short = 'm', long = "match", value_name = "MATCH", default_value = "any")]
    pattern: String,
    /// Keep this many bytes of each packet.
    #[arg(long, value_name = "N", default_value_t = Layout::WHOLE_PACKETS)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=i64::from(Layout::WHOLE_PACKETS)))]
    snap_length: u32,
    /// What the packets start with, such as ETHER or IP. By default the first packet tells.
    #[arg(long, value_name = "TYPE", value_parser = link_type)]
    link: Option<LinkType>,
    /// Print the list, or with -w the totals, as JSON.
    #[arg(long)]
    json: bool,
}

fn link_type(text: &str) -> Result<LinkType, String> {
    Scope { names: &Names::default(), prefix: "" }.parse(text).map_err(|it| it.message().to_owned())
}

/// A pcap stream whose header waits for its first packet.
struct Recording<'a> {
    args: &'a Args,
    stream: BufWriter<Box<dyn Write>>,
    layout: Option<Layout>,
    packets: u64,
}

impl Recording<'_> {
    fn begin(&mut self, guess: LinkType) -> io::Result<Layout> {
        let (link, snap_length) = (self.args.link.unwrap_or(guess), self.args.snap_length);
        if self.layout.is_none() {
            let layout = Layout { link, nanoseconds: false, snap_length };
            self.stream.write_all(&layout.header())?;
        }
        Ok(*self.layout.get_or_insert(Layout { link, nanoseconds: false, snap_length }))
    }

    /// Writes and flushes as many packets as are still wanted.
    fn add(&mut self, haul: &Haul) -> io::Result<()> {
        let wanted = self.args.count.map_or(u64::MAX, |count| count - self.packets);
        for packet in haul.packets().take(wanted as usize) {
            let is_bare = self.layout.is_none() && is_bare_ip(packet.data, packet.length);
            let layout = self.begin(if is_bare { LinkType::RAW } else { LinkType::ETHERNET })?;
            let missing = packet.length.saturating_sub(packet.data.len()) as u32;
            let (header, data) = layout.record(packet.time, packet.data, missing);
            self.stream.write_all(&header)?;
            self.stream.write_all(data)?;
            self.packets += 1;
        }
        self.stream.flush()
    }
}

fn list(client: &mut Client, json: bool) -> Result<()> {
    let edges: Vec<String> = client.status()?.survey.edges.into_iter().map(|it| it.name).collect();
    match json {
        true => output::print_json(&json!({ "edges": edges })),
        false => output::print(String::from_iter(edges.iter().map(|edge| format!("{edge}\n")))),
    }
}

pub fn execute(args: &Args) -> Result<()> {
    Selection::parse(&args.pattern)?;
    let (mut client, _) = args.reach.connect()?;
    let Some(edge) = &args.edge else { return list(&mut client, args.json) };
    let path = args.write.as_deref().filter(|&path| path != Path::new("-"));
    if path.is_none() && (args.json || io::stdout().is_terminal()) {
        return Err(Diagnostic::new("the capture has nowhere to go")
            .help("name a file with `-w FILE`, or pipe it, without --json, into `tcpdump -nr -`"));
    }
    let name = path.map_or("the capture".into(), |path| format!("`{}`", path.display()));
    let unwritable = |error| Diagnostic::new(format!("cannot write {name}: {error}"));
    client.tap(edge, args.snap_length as usize, &args.pattern)?;
    let stream: Box<dyn Write> = match path {
        Some(path) => Box::new(File::create(path).map_err(unwritable)?),
        None => Box::new(io::stdout()),
    };
    let mut recording = Recording {
        args,
        stream: BufWriter::with_capacity(1 << 16, stream),
        layout: None,
        packets: 0,
    };
    let should_stop = ending(args.seconds)?;
    output::log(format_args!("capturing {edge}"));

    let (mut lost, mut written) = (0, Ok(()));
    while written.is_ok() && Some(recording.packets) != args.count {
        let is_last = should_stop();
        let Ok(haul) = client.haul() else {
            output::log(format_args!("the router has gone"));
            break;
        };
        (lost, written) = (haul.lost, recording.add(&haul));
        if haul.is_over {
            output::log(format_args!("the connection has gone"));
        }
        if is_last || haul.is_over {
            break;
        }
        if haul.packets().nth(engine::BURST).is_none() {
            std::thread::sleep(POLL);
        }
    }
    drop(client);
    let ended = written.and_then(|()| recording.begin(LinkType::ETHERNET));
    match ended.and_then(|_| recording.stream.flush()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => return Err(unwritable(error)),
        _ => {}
    }
    if args.json {
        return output::print_json(&json!({ "packets": recording.packets, "lost": lost }));
    }
    output::log(format_args!(
        "{} packets captured, {lost} missed for a full buffer",
        recording.packets
    ));
    Ok(())
}
