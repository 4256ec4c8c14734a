use control::Tunnel;
use engine::lang::words::split_words;
use engine::prelude::*;
use engine::value::{FromArg, Scope};
use engine::{Device, DeviceHandle, PortOptions, Queues};
use wire::tunnel::Kind;

use super::journey::{Journey, flag, state};
use super::reason::{MESSAGE_LOST, NO_HOST};
use super::tunnel;

const FULL: Reason = Reason("transmit queue full");
const DOWN: Reason = Reason("switch down");
const NO_LINK: Reason = Reason("no such fabric port");

/// Port numbers, each with its DPDK port.
pub struct PortList(Vec<(u16, Device)>);

impl FromArg for PortList {
    const TYPE: &'static str = "list of NUMBER or NUMBER=DPDK_PORT";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        let entry = |word: &String| {
            let (number, device) = word
                .split_once('=')
                .map_or((word.as_str(), None), |(number, device)| (number, Some(device)));
            let number: u16 = scope.parse(number)?;
            let device =
                device.map(String::from).or(number.checked_sub(1).map(|port| port.to_string()));
            Ok((number, Device::Port(device.ok_or("port numbers start at 1")?)))
        };
        split_words(&scope.parse::<String>(text)?)
            .iter()
            .map(entry)
            .collect::<Result<_>>()
            .map(Self)
    }
}

arguments! {
    pub struct Args {
        /// The ports of hosts. A bare number N is DPDK's port N-1.
        keyword hosts: PortList = "",
        /// The ports of links to other switches, written likewise.
        keyword fabric: PortList = "",
    }
}

#[derive(Clone, Copy)]
struct Port {
    number: u16,
    /// 0 for a host and 1 for the fabric: the element's input and output for this port.
    side: usize,
    rx: DeviceHandle,
    tx: DeviceHandle,
}

#[derive(Clone)]
pub struct SwitchPorts {
    /// In order of number.
    ports: Vec<Port>,
    active: bool,
}

impl SwitchPorts {
    fn transmit(&self, side: usize, number: Option<u16>, run: &mut Batch, cx: &mut Context) {
        let found = number
            .and_then(|number| self.ports.binary_search_by_key(&number, |port| port.number).ok());
        match found.map(|position| self.ports[position]).filter(|port| port.side == side) {
            Some(port) => {
                cx.transmit(port.tx, run);
                cx.drop_all(run, FULL);
            }
            None => cx.drop_all(run, if side == 0 { NO_HOST } else { NO_LINK }),
        }
    }
}

impl Element for SwitchPorts {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("SwitchPorts", "The numbered DPDK ports of a DIFANE switch.")
            .manual(
                "Output 0 gives packets from hosts, and output 1 tunnels from the fabric. Input 0 sends to the host port that \
                 `Egress` chose, and input 1 to the fabric port that `Underlay` chose. Neither input can reach the other's ports, \
                 so no rule can put a host's frame on the fabric without a tunnel around it.",
            )
            .ports("2/2", "h/h")
            .hands_over()
            .drops(&[FULL, NO_HOST, NO_LINK, DOWN, MESSAGE_LOST])
            .field("active", "While false, all that arrives is dropped, as if the switch had failed.", |this| &mut this.active)
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let mut ports = Vec::new();
        for (side, PortList(list)) in [args.hosts, args.fabric].into_iter().enumerate() {
            for (number, device) in list {
                let rx =
                    setup.receive_from(device.clone(), PortOptions::default(), Queues::default());
                ports.push(Port {
                    number,
                    side,
                    rx,
                    tx: setup.transmit_to(device, PortOptions::default()),
                });
            }
        }
        ports.sort_by_key(|port| port.number);
        match ports.windows(2).find(|pair| pair[0].number == pair[1].number) {
            Some(pair) => Err(Diagnostic::new(format!("port {} is listed twice", pair[0].number))
                .help("a port is for hosts or for the fabric")),
            None => Ok(Self { ports, active: true }),
        }
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, side: usize, batch: &mut Batch, cx: &mut Context) {
        let port_of = |packet: &Packet| packet.scratch::<Journey>().map(|journey| journey.port);
        while let Some(number) = batch.first().map(port_of) {
            if batch.iter().all(|packet| port_of(packet) == number) {
                return self.transmit(side, number, batch, cx);
            }
            let mut run = cx.batch();
            run.extend(batch.extract_if(.., |packet| port_of(packet) == number));
            self.transmit(side, number, &mut run, cx);
            cx.recycle(run);
        }
    }

    fn run_task(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        let mut busy = false;
        for port in &self.ports {
            if cx.receive(port.rx, batch, BURST) == 0 {
                continue;
            }
            busy = true;
            if self.active {
                let (state, flags) = if port.side == 0 {
                    (state::ARRIVED, flag::FROM_HOST)
                } else {
                    (state::IN_TRANSIT, 0)
                };
                batch.iter_mut().for_each(|packet| {
                    packet.scratch_mut::<Journey>().0.begin(state, flags, port.number)
                });
                cx.send_all(port.side, batch);
            } else {
                let is_message = |frame: &[u8]| {
                    let header = [Tunnel::Geneve, Tunnel::Vlan]
                        .into_iter()
                        .find_map(|form| tunnel::peek(form, frame));
                    port.side == 1 && header.is_some_and(|header| header.tag.kind == Kind::Cache)
                };
                cx.route(batch, |packet, _| {
                    Next::Drop(if is_message(packet.data()) { MESSAGE_LOST } else { DOWN })
                });
            }
        }
        busy
    }
}
