use std::sync::Arc;
use std::time::Duration;

use engine::prelude::*;
use wire::Ethernet;

use super::frame::{Shown, TOO_SHORT};
use super::stations::{MAX_PORTS, Stations};
use crate::steer::tee::send_copies;

const SAME_PORT: Reason = Reason("destination on the same port");

arguments! {
    pub struct Args {
        /// How long a silent address is remembered, in whole seconds. With 0 the switch is a hub.
        keyword timeout: Duration = "300",
    }
}

#[derive(Clone)]
pub struct EtherSwitch<const LISTEN: bool> {
    stations: Arc<Stations>,
    pub(super) timeout: Duration,
}

fn whole_seconds(time: Duration) -> Duration {
    Duration::from_secs((time + Duration::from_millis(500)).as_secs())
}

fn flood(packet: Packet, input: usize, cx: &mut Context) {
    let last = usize::from(input == 0);
    for output in (last + 1..cx.inputs()).rev().filter(|&output| output != input) {
        if let Some(copy) = cx.copy(&packet) {
            cx.send(output, copy);
        }
    }
    cx.send(last, packet);
}

impl<const LISTEN: bool> Element for EtherSwitch<LISTEN> {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        let (name, summary, counts) = match LISTEN {
            false => ("EtherSwitch", "A learning Ethernet switch.", "2-/="),
            true => (
                "ListenEtherSwitch",
                "An `EtherSwitch` with one more output, which gets a copy of every frame.",
                "2-/3-",
            ),
        };
        Declaration::<Self>::new(name, summary)
            .read_only()
            .manual("Input and output N are one link. A frame for a known address leaves by that address's port; any other goes to every port but its own. All workers share one table of 65,536 slots. An address that finds no free slot is not learned, and frames for it are flooded. There is no spanning tree, and VLAN tags are ignored.")
            .ports(counts, "h/h")
            .drops(&[SAME_PORT, TOO_SHORT])
            .all_deliberate()
            .deferred_query("table", "A line for each address, with its port.", |this, _, cx| {
                let (stations, now, timeout) = (this.stations.clone(), cx.now(), this.timeout);
                let line = |(address, port, _)| format!("{} {port}\n", Shown(address));
                Ok(Box::new(move || stations.list(now, timeout).into_iter().map(line).collect()))
            })
            .read("timeout", "The TIMEOUT argument.", |this| this.timeout.as_secs())
            .write("timeout", "", |this, timeout, _| {
                this.timeout = whole_seconds(timeout);
                Ok(())
            })
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        if setup.inputs() > MAX_PORTS {
            return Err(format!("a switch has at most {MAX_PORTS} ports").into());
        }
        setup.expect_outputs(setup.inputs() + usize::from(LISTEN))?;
        setup.reserve_memory(Stations::BYTES)?;
        Ok(Self { stations: Arc::new(Stations::new()), timeout: whole_seconds(args.timeout) })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn inherit(&mut self, old: &mut Self, cx: &mut Context) {
        for (address, port, seen) in old.stations.list(cx.now(), old.timeout) {
            if port < cx.inputs() {
                self.stations.learn(address, port, seen, self.timeout);
            }
        }
    }

    fn process(&mut self, input: usize, batch: &mut Batch, cx: &mut Context) {
        if LISTEN {
            send_copies(cx.inputs(), &*batch, cx);
        }
        let now = cx.now();
        for packet in batch.drain(..) {
            let Ok(frame) = Ethernet::new(packet.data()) else {
                cx.drop(packet, TOO_SHORT);
                continue;
            };
            // No group address is learned, so frames to one are always flooded.
            if !frame.source().is_group() && !self.timeout.is_zero() {
                self.stations.learn(frame.source(), input, now, self.timeout);
            }
            match self.stations.port(frame.destination(), now, self.timeout) {
                Some(port) if port == input => cx.drop(packet, SAME_PORT),
                Some(port) => cx.send(port, packet),
                None => flood(packet, input, cx),
            }
        }
    }
}
