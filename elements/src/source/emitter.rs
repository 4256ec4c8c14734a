//! What the sources of one repeated packet share: the packet, the limit, and their handlers.

use engine::prelude::*;
use engine::value::{Bytes, Raw};

/// As long as Click's default, so that byte counts agree.
const DEFAULT_DATA: &[u8; 69] =
    b"Detent made this packet; it is long enough to fill an Ethernet frame.";

/// Counts packets up to a limit, and then makes a call.
pub struct Quota {
    pub active: bool,
    /// Negative for none.
    pub limit: i64,
    pub count: u64,
    end_call: Option<String>,
    has_ended: bool,
}

impl Quota {
    pub fn new(limit: i64, active: bool, stop: bool, end_call: Option<Raw>) -> Result<Self> {
        if stop && end_call.is_some() {
            return Err(Diagnostic::new("STOP and END_CALL exclude each other")
                .help("remove STOP, and let the handler that END_CALL names stop the driver"));
        }
        let end_call = end_call.map(|call| call.0).or(stop.then(|| "stop".into()));
        Ok(Self { active, limit, count: 0, end_call, has_ended: false })
    }

    pub fn stops(&self) -> bool {
        self.end_call.as_deref() == Some("stop")
    }

    pub fn set_stops(&mut self, stops: bool) {
        self.end_call = stops.then(|| "stop".into());
    }

    pub fn check(&self, cx: &Context) -> Result<()> {
        self.end_call.as_deref().map_or(Ok(()), |call| cx.check_write(call))
    }

    /// How many packets may still be made. The first time that it is none, makes the call; so the
    /// last packet has gone its way by then.
    pub fn left(&mut self, cx: &mut Context) -> usize {
        if !self.active {
            return 0;
        }
        let left =
            u64::try_from(self.limit).map_or(u64::MAX, |limit| limit.saturating_sub(self.count));
        let had_ended = std::mem::replace(&mut self.has_ended, left == 0);
        if let (0, false, Some(call)) = (left, had_ended, &self.end_call) {
            cx.write_later(call);
            // Keeps a virtual clock from skipping ahead before the call has had its effect.
            cx.wake_after(std::time::Duration::ZERO);
        }
        left as usize
    }

    pub fn reset(&mut self) {
        (self.count, self.has_ended) = (0, false);
    }
}

/// Makes copies of one packet.
pub struct Emitter {
    pub quota: Quota,
    pub timestamp: bool,
    data: Vec<u8>,
    length: Option<u16>,
    /// `data`, repeated or cut to `length`.
    packet: Vec<u8>,
}

impl Emitter {
    pub fn new(data: Option<Bytes>, length: Option<i32>, quota: Quota) -> Result<Self> {
        let mut emitter =
            Self { quota, timestamp: true, data: Vec::new(), length: None, packet: Vec::new() };
        emitter.set_data(data.map_or_else(|| DEFAULT_DATA.to_vec(), |bytes| bytes.0))?;
        emitter.set_length(length.unwrap_or(-1))?;
        Ok(emitter)
    }

    fn too_long(length: usize) -> Diagnostic {
        Diagnostic::new(format!("a packet cannot have {length} bytes")).help("use at most 65535")
    }

    fn set_data(&mut self, data: Vec<u8>) -> Result<()> {
        u16::try_from(data.len()).map_err(|_| Self::too_long(data.len()))?;
        self.data = data;
        self.rebuild();
        Ok(())
    }

    fn set_length(&mut self, length: i32) -> Result<()> {
        let checked = |length| u16::try_from(length).map_err(|_| Self::too_long(length));
        self.length = usize::try_from(length).ok().map(checked).transpose()?;
        self.rebuild();
        Ok(())
    }

    fn rebuild(&mut self) {
        let endless = self.data.iter().copied().cycle().chain(std::iter::repeat(0));
        self.packet = endless.take(self.length.map_or(self.data.len(), usize::from)).collect();
    }

    pub fn packet_len(&self) -> usize {
        self.packet.len()
    }

    /// Adds up to `most` packets to the empty `batch`.
    pub fn emit(&mut self, most: usize, batch: &mut Batch, cx: &mut Context) {
        let count = self.quota.left(cx).min(most);
        let time = if self.timestamp && count > 0 { cx.now() } else { Time::ZERO };
        for _ in 0..count {
            let Some(mut packet) = cx.packet(&self.packet) else { break };
            packet.set_timestamp(time);
            batch.push(packet);
        }
        self.quota.count += batch.len() as u64;
    }
}

/// An element that is built on an [`Emitter`].
pub trait Source: Element + Sized {
    fn emitter(&mut self) -> &mut Emitter;

    /// Called after a handler may have allowed more packets.
    fn resume(&mut self, _: &mut Context) {}

    /// Adds the handlers that all such elements have.
    fn with_handlers(declaration: Declaration<Self>) -> Declaration<Self> {
        declaration
            .query("count", "Packets made.", |this, _, _| {
                Ok(this.emitter().quota.count.to_string())
            })
            .action(
                "reset",
                "Sets the count to zero, so that LIMIT more packets follow.",
                |this, cx| {
                    this.emitter().quota.reset();
                    this.resume(cx);
                },
            )
            .field("active", "The ACTIVE argument.", |this| &mut this.emitter().quota.active)
            .write("active", "", |this, active, cx| {
                this.emitter().quota.active = active;
                this.resume(cx);
                Ok(())
            })
            .field("limit", "The LIMIT argument.", |this| &mut this.emitter().quota.limit)
            .write("limit", "", |this, limit, cx| {
                this.emitter().quota.limit = limit;
                this.resume(cx);
                Ok(())
            })
            .query("data", "The packet's bytes, as text without quoting.", |this, _, _| {
                Ok(String::from_utf8_lossy(&this.emitter().data).into_owned())
            })
            .write("data", "", |this, Raw(data), _| this.emitter().set_data(data.into_bytes()))
            .query("length", "The packet's length, or -1 for that of the data.", |this, _, _| {
                Ok(this.emitter().length.map_or(-1, i32::from).to_string())
            })
            .write("length", "", |this, length, _| this.emitter().set_length(length))
            .query("datasize", "An older name for `length`.", |this, _, _| {
                Ok(this.emitter().length.map_or(-1, i32::from).to_string())
            })
            .write("datasize", "", |this, length, _| this.emitter().set_length(length))
    }
}
