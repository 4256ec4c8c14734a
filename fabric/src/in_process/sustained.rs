//! What a long run needs: bursts that cost no allocation, and reloads.

use control::Network;
use engine::{Reason, Result};
use text::Source;

use super::{Delivery, Fabric, MAX_IN_FLIGHT, Options};

impl Fabric {
    /// The most frames of one [`Fabric::exchange`].
    pub const BURST: usize = 2 * MAX_IN_FLIGHT;

    /// Has a host send frames at once, settles, and shows `each` all that has reached hosts.
    pub fn exchange<'a>(
        &mut self,
        host: usize,
        frames: impl ExactSizeIterator<Item = &'a [u8]>,
        mut each: impl FnMut(&Delivery),
    ) {
        let (count, (at, _)) = (frames.len(), self.hosts[host]);
        assert!(count <= Self::BURST, "a longer burst could overflow a link");
        self.report.sent += count as u64;
        self.mbufs.extend(frames.filter_map(|frame| {
            let mut mbuf = self.pool.alloc(frame.len())?;
            mbuf.data_mut().copy_from_slice(frame);
            Some(mbuf)
        }));
        let sockets = &mut self.switches[Network::index(at.switch)].sockets;
        let socket = sockets.get_mut(&at.port).expect("a host has a port");
        let lost = count - self.mbufs.len() + socket.transmit(&mut self.mbufs);
        if lost > 0 {
            *self.report.dropped.entry(Reason::NO_BUFFER.0.into()).or_default() += lost as u64;
        }
        self.wake(Network::index(at.switch));
        self.settle();
        for delivery in self.deliveries.drain(..) {
            each(&delivery);
            self.spare_frames.push(delivery.frame);
        }
    }

    /// Has every switch reload, with this graph. One that cannot be a switch is refused.
    pub fn reload(&mut self, graph: Source) -> Result<()> {
        let options = Options { graph, ..self.options.clone() };
        for index in 0..self.switches.len() {
            self.switches[index].reload(&options)?;
            self.wake(index);
        }
        self.options = options;
        Ok(())
    }
}
