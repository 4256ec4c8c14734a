use engine::prelude::*;
use engine::value::show;
use std::time::Duration;

arguments! {
    pub struct Args {
        /// The time from a packet's timestamp to its release.
        positional delay: Duration,
    }
}

pub struct Delay<const PULLED: bool> {
    delay: Duration,
    /// The packet that is next, and when it is due.
    waiting: Option<(Packet, Time)>,
}

impl<const PULLED: bool> Delay<PULLED> {
    /// Appends the next packet if it is due, and otherwise sets the timer for it.
    fn release(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        if self.waiting.is_none()
            && cx.pull(0, 1, batch) > 0
            && let Some(packet) = batch.pop()
        {
            let is_stamped = packet.timestamp().since_epoch().as_secs() > 0;
            let from = if is_stamped { packet.timestamp() } else { cx.now() };
            self.waiting = Some((packet, from + self.delay));
        }
        if let Some((mut packet, _)) = self.waiting.take_if(|(_, due)| *due <= cx.now()) {
            packet.set_timestamp(cx.now());
            batch.push(packet);
            return true;
        }
        if let Some((_, due)) = self.waiting {
            cx.wake_at(due);
        }
        false
    }
}

impl<const PULLED: bool> Element for Delay<PULLED> {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        let (name, summary, modes) = match PULLED {
            false => ("DelayUnqueue", "Pulls packets and pushes each on after a delay.", "l/h"),
            true => ("DelayShaper", "Lets each packet be pulled only after a delay.", "l/l"),
        };
        Declaration::<Self>::new(name, summary)
            .manual("It holds one packet at a time, on each worker. The delay counts from the packet's timestamp, or from the pull if that is under a second. The timestamp becomes the time of release.")
            .ports("1/1", modes)
            .read("delay", "The DELAY argument.", |this| show::interval(this.delay))
            .write("delay", "", |this, delay, _| {
                this.delay = delay;
                Ok(())
            })
    }

    fn new(Args { delay }: Args, setup: &mut Setup) -> Result<Self> {
        if !PULLED {
            setup.task();
        }
        Ok(Self { delay, waiting: None })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self { delay: self.delay, waiting: None })
    }

    fn inherit(&mut self, old: &mut Self, _: &mut Context) {
        self.waiting = self.waiting.take().or_else(|| old.waiting.take());
    }

    fn pull(&mut self, _: usize, most: usize, batch: &mut Batch, cx: &mut Context) {
        while batch.len() < most && self.release(batch, cx) {}
    }

    fn run_task(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        self.release(batch, cx)
    }

    fn held(&self) -> usize {
        self.waiting.iter().len()
    }
}
