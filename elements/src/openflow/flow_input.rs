use std::sync::Arc;
use std::time::Duration;

use dpdk::Interface;
use engine::Peer;
use engine::prelude::*;
use wire::EtherAddr;
use wire::openflow::{Port, PortNumber};

use super::FlowTables;
use super::interface_watch::InterfaceWatch;
use super::shared::{MAX_PORT, PortNews, Shared};
use super::transit::Transit;

const CLOSED: Reason = Reason("port does not receive");
/// How often the link is looked at.
const WATCH: Duration = Duration::from_millis(100);

arguments! {
    pub struct Args {
        /// The switch's `FlowTables`.
        positional tables: String,
        /// The port's number; 1 to 255.
        positional number: u32,
        /// An element whose `mac` and `carrier` handlers describe the port, such as a `FromDPDKDevice`.
        keyword device: Option<String>,
        /// A Linux interface that describes the port.
        keyword interface: Option<String>,
        /// The name that controllers see, cut to 15 bytes. By default it is INTERFACE, or `port` and the number.
        keyword name: Option<String>,
    }
}

#[derive(Clone)]
pub struct FlowInput {
    tables: Peer<FlowTables>,
    device: Option<String>,
    interface: Option<Interface>,
    /// Of that interface, in the replica that speaks for the port.
    watch: Option<InterfaceWatch>,
    /// As the agent last heard of it.
    port: Port,
    /// In the replica that speaks for the port. When a reload removes it, the peer is out of reach.
    shared: Option<Arc<Shared>>,
}

impl FlowInput {
    fn look(&self, cx: &mut Context) -> Result<Port> {
        let mut port = self.port.clone();
        let mut is_live = true;
        if let Some(device) = &self.device {
            let address = cx.read_handler(&format!("{device}.mac"), "")?;
            port.address = cx.parse(&address)?;
            is_live = cx.read_handler(&format!("{device}.carrier"), "")? == "1";
        } else if let Some((address, has_carrier)) = self.watch.as_ref().map(InterfaceWatch::latest)
        {
            (port.address, is_live) = (address.unwrap_or(port.address), has_carrier);
        }
        port.state = if is_live { Port::LIVE } else { Port::LINK_DOWN };
        Ok(port)
    }

    fn tell(&self, news: PortNews) {
        if let Some(shared) = &self.shared {
            shared.port_news.push(news);
        }
    }
}

impl Element for FlowInput {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("FlowInput", "Makes its packets those of one port of an OpenFlow switch.")
            .manual(
                "It marks and counts them for `FlowTables`, and tells controllers of the port. With DEVICE or \
                 INTERFACE it looks at the link ten times a second; with neither, the link is always up.",
            )
            .drops(&[CLOSED])
            .deliberate(&[CLOSED])
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let Args { tables, number, device, interface, name } = args;
        if !(1..=MAX_PORT).contains(&number) {
            return Err(setup
                .at("NUMBER")
                .error(format!("a port's number is from 1 to {MAX_PORT}")));
        }
        if let Some(device) = &device {
            setup.any_peer(device).map_err(|error| error.at(setup.at("DEVICE")))?;
        }
        let name = name.or(interface.clone()).unwrap_or(format!("port{number}"));
        let refuse =
            |name| setup.at("INTERFACE").error(format!("`{name}` cannot be an interface's name"));
        let interface =
            interface.map(|name| Interface::new(&name).ok_or_else(|| refuse(name))).transpose()?;
        let (number, address) = (PortNumber(number), EtherAddr([2, 0, 0, 0, 0, number as u8]));
        let port = Port { number, address, name: name.as_str().into(), ..Port::default() };
        let tables = setup.peer(&tables).map_err(|error| error.at(setup.at("TABLES")))?;
        Ok(Self { tables, device, interface, watch: None, port, shared: None })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        if cx.is_first_replica() {
            let watch = self.interface.clone().map(|it| InterfaceWatch::start(it, WATCH / 2));
            self.watch =
                watch.transpose().map_err(|error| format!("cannot watch the link: {error}"))?;
            self.port = self.look(cx)?;
            self.shared = cx.with(self.tables, |tables, _| tables.shared.clone());
            self.tell(PortNews::Came(self.port.clone()));
            if !cx.clock().is_virtual() {
                cx.wake_after(WATCH);
            }
        }
        Ok(())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let number = self.port.number;
        FlowTables::with(self.tables, cx, |tables, cx| {
            let received = &tables.counters().received[number.0 as usize];
            if tables.version.port_config(number.0) & (Port::DOWN | Port::NO_RECEIVE) != 0 {
                received.dropped.add(batch.len());
                return cx.drop_all(batch, CLOSED);
            }
            received.packets.add(batch.len());
            received.bytes.add(batch.iter().map(Packet::len).sum());
            batch.iter_mut().for_each(|packet| Transit::new(number).mark(packet));
        });
    }

    fn on_timer(&mut self, _: &mut Batch, cx: &mut Context) {
        if let Some(port) = self.look(cx).ok().filter(|port| *port != self.port) {
            self.port = port.clone();
            self.tell(PortNews::Changed(port));
        }
        cx.wake_after(WATCH);
    }

    fn finish(&mut self, _: &mut Context) -> Result<()> {
        self.tell(PortNews::Left(self.port.number));
        Ok(())
    }
}
