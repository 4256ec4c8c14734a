//! The XML file in which an `AggregateIPFlows` describes each flow as it ends.

use std::io::Write;
use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use engine::flows::Family;
use engine::prelude::*;

use super::numbering::Entry;
use crate::io::output::Output;

/// Clones write to one file.
#[derive(Clone)]
pub struct TraceInfo {
    output: Arc<Mutex<Output>>,
    /// The element that reads the trace.
    source: Option<String>,
}

impl TraceInfo {
    pub fn new(path: PathBuf, source: Option<String>) -> Self {
        Self { output: Arc::new(Mutex::new(Output::new(path))), source }
    }

    pub fn output(&self) -> MutexGuard<'_, Output> {
        self.output.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn ask_source(&self, handler: &str, cx: &mut Context) -> Option<String> {
        cx.read_handler(&format!("{}.{handler}", self.source.as_ref()?), "").ok()
    }

    /// Of the packet that the source read last.
    pub fn position(&self, cx: &mut Context) -> Option<u64> {
        self.ask_source("packet_filepos", cx)?.parse().ok()
    }

    pub fn open(&self, cx: &mut Context) -> Result<()> {
        let escaped =
            |name: String| name.replace('&', "&amp;").replace('<', "&lt;").replace('\'', "&apos;");
        let file = self
            .ask_source("filename", cx)
            .map_or(String::new(), |name| format!(" file='{}'", escaped(name)));
        self.output()
            .open(format!("<?xml version='1.0' standalone='yes'?>\n<trace{file}>\n").into(), cx)
    }

    pub fn describe(&self, entry: &Entry, cx: &mut Context) {
        let (key, flow) = (&entry.keys()[0], &entry.value);
        let (addresses, ports) = (Ipv4Addr::addresses(key), [(key[1] >> 16) as u16, key[1] as u16]);
        let [(from, sport), (to, dport)] =
            [flow.opener, flow.opener ^ 1].map(usize::from).map(|end| (addresses[end], ports[end]));
        let [begin, duration] = [flow.first.since_epoch(), flow.last - flow.first]
            .map(|it| format!("{}.{:09}", it.as_secs(), it.subsec_nanos()));
        let position =
            flow.position.map_or(String::new(), |position| format!(" filepos='{position}'"));
        let ([forward, reply], number, mut output) = (flow.packets, flow.number, self.output());
        let _ = writeln!(
            output.buffer,
            "<flow aggregate='{number}' src='{from}' sport='{sport}' dst='{to}' dport='{dport}' begin='{begin}' \
             duration='{duration}'{position}>\n  <stream dir='0' packets='{forward}' /><stream dir='1' packets='{reply}' />\n</flow>"
        );
        output.batch_done(cx);
    }

    /// The last replica to do so ends the file.
    pub fn close(self, cx: &mut Context) -> Result<()> {
        let Some(output) = Arc::into_inner(self.output) else { return Ok(()) };
        let mut output = output.into_inner().unwrap_or_else(PoisonError::into_inner);
        output.buffer.extend(b"</trace>\n");
        output.flush(cx)
    }
}
