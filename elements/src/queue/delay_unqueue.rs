use engine::prelude::*;
use engine::value::show;
use std::time::Duration;

arguments! {
    pub struct Args {
        /// The time from a packet's timestamp to its release.
        positional delay: Duration,
    }
}

pub struct DelayUnqueue {
    delay: Duration,
    /// The packet that is next, and when it is due.
    waiting: Option<(Packet, Time)>,
}

impl Element for DelayUnqueue {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("DelayUnqueue", "Pulls packets and pushes each on after a delay.")
            .manual("It holds one packet at a time. The delay counts from the packet's timestamp, or from the pull if that is under a second. The timestamp becomes the time of release.")
            .ports("1/1", "l/h")
            .read("delay", "The DELAY argument.", |this| show::interval(this.delay))
            .write("delay", "", |this, delay, _| {
                this.delay = delay;
                Ok(())
            })
    }

    fn new(Args { delay }: Args, setup: &mut Setup) -> Result<Self> {
        setup.task();
        Ok(Self { delay, waiting: None })
    }

    fn inherit(&mut self, old: &mut Self, _: &mut Context) {
        self.waiting = old.waiting.take();
    }

    fn run_task(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        let pulled = self.waiting.is_none() && cx.pull(0, 1, batch) > 0;
        if let Some(packet) = batch.pop() {
            let is_stamped = packet.timestamp().since_epoch().as_secs() > 0;
            let from = if is_stamped { packet.timestamp() } else { cx.now() };
            self.waiting = Some((packet, from + self.delay));
        }
        if let Some((mut packet, _)) = self.waiting.take_if(|(_, due)| *due <= cx.now()) {
            packet.set_timestamp(cx.now());
            batch.push(packet);
        } else if let Some((_, due)) = self.waiting {
            cx.wake_at(due);
        }
        pulled || !batch.is_empty()
    }

    fn held(&self) -> usize {
        self.waiting.iter().len()
    }
}
