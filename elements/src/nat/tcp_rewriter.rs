use std::time::Duration;

use engine::Declaration;

use super::flow::Protocols;
use super::handlers::{LOOKUP, MAPPINGS, listing, lookup, mappings};
use super::lifetime::Lifetimes;
use super::rewriter::{Class, Rewriter};

rewriter_arguments! {
    /// How long an idle connection lasts once it has carried data both ways.
    keyword tcp_timeout: Duration = "24h",
    /// How long it lasts before that.
    keyword tcp_nodata_timeout: Duration = "5min",
    /// How long it lasts after a reset, or a FIN each way.
    keyword tcp_done_timeout: Duration = "4min",
    /// How long a mapping is safe from eviction after each packet.
    keyword tcp_guarantee: Duration = "5s",
    /// Another name for TCP_TIMEOUT.
    keyword timeout: Option<Duration>,
    /// Another name for TCP_GUARANTEE.
    keyword guarantee: Option<Duration>,
}

impl Class for Args {
    const PROTOCOLS: Protocols = Protocols::Tcp;

    fn declare() -> Declaration<Rewriter<Self>> {
        Declaration::new("TCPRewriter", "Translates the addresses and ports of TCP flows.")
            .manual("An `IPRewriter` for TCP alone. Only `FTPPortMapper` has it change sequence numbers.")
            .gathered_in("table", MAPPINGS, mappings::<_, true>, listing)
            .gathered_in("mappings", "Another name for `table`.", mappings::<_, true>, listing)
            .gathered_query("lookup", LOOKUP, lookup, |found| found.concat())
    }

    fn lifetimes(&self) -> Lifetimes {
        let established = self.timeout.unwrap_or(self.tcp_timeout);
        let timeouts = [self.tcp_nodata_timeout, established, self.tcp_done_timeout];
        Lifetimes::default().tcp(timeouts, self.guarantee.unwrap_or(self.tcp_guarantee))
    }
}
