//! A switch in a process of its own, and a controller that says exactly what a test tells it to.

use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use rules::{Field, Key};
use wire::openflow::multipart::{FlowStats, Part, Reply, Request};
use wire::openflow::*;

use crate::process::Running;

pub const GRAPH: &str = include_str!("../../../../graphs/openflow.click");
pub const TO_CONTROLLER: Action = Action::Output(PortNumber::CONTROLLER, WHOLE_PACKET);

/// Runs a form of the graph with no devices, so that it sleeps when idle. It listens on the socket
/// `of` in its folder.
pub fn switch_with(graph: &str, more: &[&str]) -> Running {
    let mut flags = more.to_vec();
    if !more.iter().any(|flag| flag.starts_with("OPENFLOW=")) {
        flags.push("OPENFLOW=punix:of");
    }
    Running::new(&without_devices(graph), &flags)
}

pub fn without_devices(graph: &str) -> String {
    let graph = graph.replace("ToDPDKDevice($port)", "Discard").replace(", DEVICE rx", "");
    graph.replace("FromDPDKDevice($port, MTU $MTU)", "Idle")
}

/// Runs the graph as it is, on two DPDK ports that receive nothing.
pub fn switch_on_dpdk() -> Running {
    let flags = format!(
        "--dpdk --no-pci --no-huge --no-shconf --no-telemetry -m 256 --file-prefix openflow-{} \
         --vdev net_null0,no-rx=1 --vdev net_null1,no-rx=1 -- OPENFLOW=punix:of",
        std::process::id()
    );
    Running::new(GRAPH, &flags.split(' ').collect::<Vec<_>>())
}

pub fn switch() -> (Running, Controller) {
    let switch = switch_with(GRAPH, &[]);
    let controller = Controller::new(&switch);
    (switch, controller)
}

pub fn flow(table: u8, priority: u16, fields: Match, actions: &[Action]) -> FlowMod {
    FlowMod::add(table, priority, fields, vec![Instruction::ApplyActions(actions.to_vec())])
}

pub fn ipv4() -> Match {
    Match::default().with(OxmField::EthType, 0x0800u16)
}

pub fn udp_key(destination: u32) -> Key {
    Key::default().with(Field::NwProto, 17).with(Field::NwDst, destination.into())
}

/// Sixty bytes of UDP.
pub fn udp(destination: u32) -> Vec<u8> {
    rules::generate::frame(&udp_key(destination), 60)
}

pub fn packet_out(data: &[u8], actions: &[Action]) -> Message {
    let (buffer, in_port) = (BufferId::NONE, PortNumber(1));
    Message::PacketOut(PacketOut {
        buffer,
        in_port,
        actions: actions.to_vec(),
        data: data.to_vec(),
    })
}

pub fn encoded(message: &Message) -> Vec<u8> {
    let mut bytes = Vec::new();
    message.encode(Xid(9), &mut bytes).unwrap();
    bytes
}

pub struct Controller(pub UnixStream);

impl Controller {
    /// Connects, and says nothing.
    pub fn silent(switch: &Running) -> Self {
        let stream = UnixStream::connect(switch.path("of")).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        Self(stream)
    }

    pub fn new(switch: &Running) -> Self {
        let mut controller = Self::silent(switch);
        controller.send(Message::Hello(Hello::OURS));
        assert_eq!(controller.receive(), Message::Hello(Hello::OURS));
        controller.sync();
        controller
    }

    pub fn send(&mut self, message: Message) {
        self.0.write_all(&encoded(&message)).unwrap();
    }

    /// The next message but an echo, which it answers.
    pub fn receive(&mut self) -> Message {
        for _ in 0..12 {
            let mut bytes = vec![0; HEADER];
            self.0.read_exact(&mut bytes).unwrap();
            bytes.resize(Header::peek(&bytes).unwrap().length.into(), 0);
            self.0.read_exact(&mut bytes[HEADER..]).unwrap();
            match Message::decode(&bytes).unwrap().1 {
                Message::EchoRequest(bytes) => self.send(Message::EchoReply(bytes)),
                message => return message,
            }
        }
        panic!("a minute of nothing but echoes")
    }

    /// What arrives before the reply to a barrier.
    pub fn sync(&mut self) -> Vec<Message> {
        self.send(Message::BarrierRequest);
        std::iter::repeat_with(|| self.receive())
            .take_while(|next| *next != Message::BarrierReply)
            .collect()
    }

    pub fn ask(&mut self, message: Message) -> Message {
        self.send(message);
        self.receive()
    }

    /// Sends a message that has no reply, unless it fails.
    #[track_caller]
    pub fn attempt(&mut self, message: Message) -> Result<(), ErrorCode> {
        self.send(message.clone());
        match &self.sync()[..] {
            [] => Ok(()),
            [Message::Error(code, quoted)] if encoded(&message).starts_with(quoted) => Err(*code),
            other => panic!("{other:?}"),
        }
    }

    #[track_caller]
    pub fn change(&mut self, change: FlowMod) {
        self.attempt(Message::FlowMod(change)).unwrap();
    }

    /// The parts of a reply.
    pub fn parts(&mut self) -> Vec<Reply> {
        let (mut parts, mut more) = (Vec::new(), true);
        while more {
            let Message::MultipartReply(part) = self.receive() else { panic!("not a reply") };
            more = part.more;
            parts.push(part.body);
        }
        parts
    }

    pub fn request(&mut self, request: Request) -> Vec<Reply> {
        self.send(Message::MultipartRequest(Part::last(request)));
        self.parts()
    }

    pub fn flows(&mut self) -> Vec<FlowStats> {
        records(self.request(Request::Flows(FlowFilter::all())))
    }

    /// The packet-ins that a packet-out causes. A second packet marks their end.
    pub fn packet_ins(&mut self, packet_out: Message) -> Vec<PacketIn> {
        const MARKER: [u8; 14] = [0xee; 14];
        self.send(packet_out);
        let mut messages = self.sync().into_iter();
        self.send(self::packet_out(&MARKER, &[TO_CONTROLLER]));
        std::iter::from_fn(|| match messages.next().unwrap_or_else(|| self.receive()) {
            Message::PacketIn(packet) => (packet.data != MARKER).then_some(packet),
            other => panic!("{other:?}"),
        })
        .collect()
    }

    /// Runs a packet through the tables, as if from port 1.
    pub fn inject(&mut self, frame: &[u8]) -> Vec<PacketIn> {
        self.packet_ins(packet_out(frame, &[Action::output(PortNumber::TABLE)]))
    }

    /// Waits for the switch to close the connection.
    pub fn await_end(mut self) {
        if let Err(error) = self.0.read_to_end(&mut Vec::new()) {
            assert_eq!(error.kind(), std::io::ErrorKind::ConnectionReset);
        }
    }
}

pub fn records(parts: Vec<Reply>) -> Vec<FlowStats> {
    let each = parts.into_iter().flat_map(|part| match part {
        Reply::Flows(flows) => flows,
        other => panic!("{other:?}"),
    });
    each.map(|record| record.0).collect()
}
