use std::time::Duration;

use engine::Declaration;

use super::flow::Protocols;
use super::handlers::{MAPPINGS, listing, mappings};
use super::lifetime::Lifetimes;
use super::rewriter::{Class, Rewriter};

rewriter_arguments! {
    /// How long an idle mapping lasts.
    keyword timeout: Duration = "5min",
    /// How long a mapping is safe from eviction after each packet.
    keyword guarantee: Duration = "5s",
}

impl Class for Args {
    const PROTOCOLS: Protocols = Protocols::Addresses;

    fn declare() -> Declaration<Rewriter<Self>> {
        Declaration::new("IPAddrRewriter", "Gives each inside host an outside address of its own.")
            .manual("An `IPRewriter` for any protocol, and for fragments, that leaves ports alone. A mapping changes the source of all that a host sends, and the destination of all that is sent to its new address; a packet that is both is translated by its source. A pattern is `SADDR -`, where SADDR may be `LOW-HIGH`, or a prefix for its hosts from that address up. A free one is chosen as a port is. The checksums of TCP and UDP are adjusted too.")
            .gathered_in("table", MAPPINGS, mappings::<_, false>, listing)
            .gathered_in("mappings", "Another name for `table`.", mappings::<_, false>, listing)
    }

    fn lifetimes(&self) -> Lifetimes {
        Lifetimes::default().datagrams(self.timeout, None, self.guarantee)
    }
}
