//! In-memory links between routers.

use dpdk::{Eal, RxQueue, TxQueue, ring};
use engine::Result;
use rules::PortId;

/// One end of a two-way link.
pub struct End {
    /// What the far end has sent.
    pub rx: RxQueue,
    /// To the far end.
    pub tx: TxQueue,
}

/// The two ends of a new link.
pub fn cable() -> Result<[End; 2]> {
    let channel = || Eal::get().and_then(ring::channel).map_err(|error| error.to_string());
    let ((tx_a, rx_b), (tx_b, rx_a)) = (channel()?, channel()?);
    Ok([End { rx: rx_a, tx: tx_a }, End { rx: rx_b, tx: tx_b }])
}

/// The two ends of a link with a queue for each of so many workers.
pub(crate) fn multi_queue_cable(workers: usize) -> Result<[Vec<End>; 2]> {
    let pairs = (0..workers).map(|_| cable().map(<(End, End)>::from));
    pairs.collect::<Result<(Vec<End>, Vec<End>)>>().map(Into::into)
}

/// What a graph calls the cable on a port.
pub(crate) fn ring_name(port: PortId) -> String {
    format!("ring{port}")
}
