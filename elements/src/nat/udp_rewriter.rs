use std::time::Duration;

use engine::Declaration;

use super::flow::Protocols;
use super::handlers::{MAPPINGS, listing, mappings};
use super::lifetime::Lifetimes;
use super::rewriter::{Class, Rewriter};

rewriter_arguments! {
    /// How long an idle mapping lasts.
    keyword timeout: Duration = "5min",
    /// The same after three packets, one of them a reply; by default TIMEOUT.
    keyword streaming_timeout: Option<Duration>,
    /// How long a mapping is safe from eviction after each packet.
    keyword guarantee: Duration = "5s",
    /// Another name for TIMEOUT.
    keyword udp_timeout: Option<Duration>,
    /// Another name for STREAMING_TIMEOUT.
    keyword udp_streaming_timeout: Option<Duration>,
    /// Another name for GUARANTEE.
    keyword udp_guarantee: Option<Duration>,
}

impl Class for Args {
    const PROTOCOLS: Protocols = Protocols::TcpAsUdp;

    fn declare() -> Declaration<Rewriter<Self>> {
        Declaration::new("UDPRewriter", "Translates the addresses and ports of UDP flows.")
            .manual("An `IPRewriter` that ignores TCP's flags. It translates TCP too, by the same mapping as UDP with the same addresses and ports.")
            .gathered_in("table", MAPPINGS, mappings::<_, false>, listing)
            .gathered_in("mappings", "Another name for `table`.", mappings::<_, false>, listing)
    }

    fn lifetimes(&self) -> Lifetimes {
        Lifetimes::default().datagrams(
            self.udp_timeout.unwrap_or(self.timeout),
            self.udp_streaming_timeout.or(self.streaming_timeout),
            self.udp_guarantee.unwrap_or(self.guarantee),
        )
    }
}
