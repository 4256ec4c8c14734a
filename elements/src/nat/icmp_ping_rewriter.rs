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
    const PROTOCOLS: Protocols = Protocols::Ping;

    fn declare() -> Declaration<Rewriter<Self>> {
        Declaration::new("ICMPPingRewriter", "Translates the addresses and identifiers of pings.")
            .manual("An `IPRewriter` for ICMP echo, with the identifier as the source port. A pattern may also be `SADDR DADDR IDENTIFIERS`. Only a request makes a mapping: a reply with none is dropped unless its input is `pass`.")
            .gathered_in("table", MAPPINGS, mappings::<_, false>, listing)
            .gathered_in("mappings", "Another name for `table`.", mappings::<_, false>, listing)
    }

    fn lifetimes(&self) -> Lifetimes {
        Lifetimes::default().datagrams(self.timeout, None, self.guarantee)
    }
}
