//! What takes the place of a graph's devices, files, sockets and scripts, so that a trace needs and
//! changes nothing outside the process.

use elements::io::capture::LinkType;
use engine::Vertex;
use engine::lang::FlatElement;
use engine::prelude::*;
use wire::ethernet;

pub const CLASS: &str = "StandIn";

/// The class that stands in for an element, if it needs one.
pub fn class_for(element: &FlatElement, vertex: &Vertex) -> Option<&'static str> {
    let (inputs, outputs) = (vertex.inputs.len(), vertex.outputs.len());
    match element.class.as_str() {
        "ToDump" | "ToIPSummaryDump" | "IPPrint" if (inputs, outputs) == (1, 1) => Some("Null"),
        "Idle" => None,
        "ControlSocket" | "OpenFlowChannel" | "StaticThreadSched" => Some(CLASS),
        "Script" | "DriverManager" if inputs == 0 => Some(CLASS),
        // What these make comes from within their switch.
        _ if matches!(vertex.class.family, "difane" | "openflow") => None,
        _ => (vertex.class.family == "io" || inputs == 0 && outputs > 0).then_some(CLASS),
    }
}

/// A packet for a stand-in to give.
pub struct Given {
    pub frame: Vec<u8>,
    /// Whether to strip its Ethernet header.
    pub is_bare: bool,
    pub paint: u8,
}

/// Consumes what it gets, and gives only what it is told to.
pub struct StandIn {
    pub waiting: Option<Given>,
    pulled_inputs: Vec<usize>,
    is_pushing: bool,
    active: bool,
}

impl StandIn {
    fn give(&mut self, batch: &mut Batch, cx: &mut Context) {
        let Some(Given { frame, is_bare, paint }) = self.waiting.take() else { return };
        let Some(mut packet) = cx.packet(&frame) else { return };
        let (kind, start) = LinkType::ETHERNET.network(&frame).unwrap_or_default();
        packet.set_mac(0);
        match kind {
            ethernet::IPV4 => packet.mark_network(start, wire::ipv4::HEADER),
            ethernet::IPV6 => packet.mark_network(start, wire::ipv6::HEADER),
            _ => {}
        }
        packet.strip(if is_bare { start } else { 0 });
        packet.set_anno(anno::PAINT, paint);
        packet.set_timestamp(cx.now());
        batch.push(packet);
    }
}

impl Element for StandIn {
    type Args = ();

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new(
            CLASS,
            "Takes the place of an element that reaches outside the process.",
        )
        .ports("-/-", "a/a")
        .independent_ports()
        .read("mac", "An Ethernet address.", |_| "02:00:00:00:00:01")
        .read("carrier", "Always 1.", |_| 1)
        .field("active", "Has no effect.", |this| &mut this.active)
    }

    fn new((): (), setup: &mut Setup) -> Result<Self> {
        let pulled_inputs: Vec<_> =
            (0..setup.inputs()).filter(|&it| setup.input_is_pull(it)).collect();
        let is_pushing = setup.outputs() > 0 && !setup.output_is_pull(0);
        if is_pushing || !pulled_inputs.is_empty() {
            setup.task();
        }
        Ok(Self { waiting: None, pulled_inputs, is_pushing, active: true })
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.consume_all(batch);
    }

    fn pull(&mut self, _: usize, _: usize, batch: &mut Batch, cx: &mut Context) {
        self.give(batch, cx);
    }

    fn run_task(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        let pulled: usize = self.pulled_inputs.iter().map(|&it| cx.pull(it, BURST, batch)).sum();
        cx.consume_all(batch);
        if self.is_pushing {
            self.give(batch, cx);
        }
        pulled + batch.len() > 0
    }
}
