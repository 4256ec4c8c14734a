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
    const PROTOCOLS: Protocols = Protocols::AddressPairs;

    fn declare() -> Declaration<Rewriter<Self>> {
        Declaration::new("IPAddrPairRewriter", "Translates pairs of addresses.")
            .manual("An `IPAddrRewriter` whose mappings are for a source and a destination together, so that hosts can share an address towards different destinations. A pattern is `SADDR DADDR`, and may change either.")
            .gathered_in("table", MAPPINGS, mappings::<_, false>, listing)
            .gathered_in("mappings", "Another name for `table`.", mappings::<_, false>, listing)
    }

    fn lifetimes(&self) -> Lifetimes {
        Lifetimes::default().datagrams(self.timeout, None, self.guarantee)
    }
}
