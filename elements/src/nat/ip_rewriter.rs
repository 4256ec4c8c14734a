use std::time::Duration;

use engine::Declaration;

use super::flow::Protocols;
use super::handlers::{LOOKUP, MAPPINGS, listing, lookup, mappings};
use super::lifetime::Lifetimes;
use super::rewriter::{Class, Rewriter};

const MANUAL: &str = "\
A mapping translates a flow one way and its replies back, each to an output of its own. A packet \
with a mapping follows it, whichever input it came by. For the others, each input has an argument:

| Argument | A packet with no mapping |
|---|---|
| `drop` | Is dropped |
| `pass OUT` | Leaves unchanged by OUT |
| `keep OUT REPLY` | Gets a mapping that changes nothing, to OUT and for replies to REPLY |
| `pattern SADDR SPORT DADDR DPORT OUT REPLY` | Gets a mapping to these values; `-` keeps one |
| `pattern NAME OUT REPLY` | Likewise, by a pattern of `IPRewriterPatterns` |
| `NAME` | Likewise, by the pattern that a `RoundRobinIPMapper` or `SourceIPHashMapper` picks |

SPORT may be a range, `LOW-HIGH`, from which a port is chosen that is free towards that destination: \
the packet's own if it can be, or else a random one. `LOW-HIGH?` always draws, and `LOW-HIGH#` counts \
up. With no range, a new mapping replaces any that has the same replies.

Needs the network header to be marked. Other protocols, fragments after the first, and packets with \
under 8 transport bytes are dropped unless their input is `pass`; put `IPReassembler` in front to \
translate fragments. Checksums are adjusted, so a wrong one stays wrong. TCP that is cut before \
its checksum keeps its ports.

A full table evicts the mapping that would expire first, among those whose guarantee has run out; if \
there is none, the new flow is dropped. A reload keeps every mapping that its input could still have \
made.

On several workers, a mapping lives on the one that made it, and packets that arrive on another are \
handed over. The capacity is for all together, and a worker evicts only its own mappings.";

rewriter_arguments! {
    /// How long an idle TCP connection lasts once it has carried data both ways.
    keyword tcp_timeout: Duration = "24h",
    /// How long it lasts before that.
    keyword tcp_nodata_timeout: Duration = "5min",
    /// How long it lasts after a reset, or a FIN each way.
    keyword tcp_done_timeout: Duration = "4min",
    /// How long a TCP mapping is safe from eviction after each packet.
    keyword tcp_guarantee: Duration = "5s",
    /// How long an idle UDP mapping lasts.
    keyword udp_timeout: Duration = "5min",
    /// The same after three packets, one of them a reply; by default UDP_TIMEOUT.
    keyword udp_streaming_timeout: Option<Duration>,
    /// How long a UDP mapping is safe from eviction after each packet.
    keyword udp_guarantee: Duration = "5s",
    /// Another name for TCP_TIMEOUT.
    keyword timeout: Option<Duration>,
    /// Another name for TCP_GUARANTEE.
    keyword guarantee: Option<Duration>,
}

impl Class for Args {
    const PROTOCOLS: Protocols = Protocols::TcpAndUdp;

    fn declare() -> Declaration<Rewriter<Self>> {
        Declaration::new("IPRewriter", "Translates the addresses and ports of TCP and UDP flows.")
            .manual(MANUAL)
            .gathered_in("tcp_table", MAPPINGS, mappings::<_, true>, listing)
            .gathered_in("udp_table", "Likewise for UDP.", mappings::<_, false>, listing)
            .gathered_in(
                "tcp_mappings",
                "Another name for `tcp_table`.",
                mappings::<_, true>,
                listing,
            )
            .gathered_in(
                "udp_mappings",
                "Another name for `udp_table`.",
                mappings::<_, false>,
                listing,
            )
            .gathered_query("tcp_lookup", LOOKUP, lookup, |found| found.concat())
    }

    fn lifetimes(&self) -> Lifetimes {
        let established = self.timeout.unwrap_or(self.tcp_timeout);
        let timeouts = [self.tcp_nodata_timeout, established, self.tcp_done_timeout];
        Lifetimes::default().tcp(timeouts, self.guarantee.unwrap_or(self.tcp_guarantee)).datagrams(
            self.udp_timeout,
            self.udp_streaming_timeout,
            self.udp_guarantee,
        )
    }
}
