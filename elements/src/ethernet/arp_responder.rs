use std::cmp::Reverse;
use std::net::Ipv4Addr;

use engine::prelude::*;
use engine::value::Ipv4Prefix;
use wire::{Arp, EtherAddr, arp};

use super::frame::{Claim, NOT_OURS, Shown, answer_each};

const NOT_A_REQUEST: Reason = Reason("not an ARP request");

arguments! {
    pub struct Args {
        /// IP addresses or prefixes, then the Ethernet address that answers for them. A name from
        /// `AddressInfo` may give both.
        rest entry: Vec<Claim<Ipv4Prefix>>,
    }
}

/// Longest prefix first.
#[derive(Clone)]
pub struct ArpResponder(Vec<(Ipv4Prefix, EtherAddr)>);

fn normal(prefix: Ipv4Prefix) -> Ipv4Prefix {
    Ipv4Prefix { addr: prefix.network(), ..prefix }
}

impl ArpResponder {
    /// Later claims override earlier ones. Returns a prefix that was claimed twice.
    fn add(&mut self, claims: impl IntoIterator<Item = Claim<Ipv4Prefix>>) -> Option<Ipv4Prefix> {
        let entries = claims.into_iter().flat_map(Claim::entries);
        self.0.extend(entries.map(|(prefix, ether)| (normal(prefix), ether)));
        self.0.reverse();
        self.0.sort_by_key(|(prefix, _)| (Reverse(prefix.mask), prefix.addr));
        let repeated = self.0.windows(2).find(|pair| pair[0].0 == pair[1].0).map(|pair| pair[0].0);
        self.0.dedup_by_key(|(prefix, _)| *prefix);
        repeated
    }

    fn look_up(&self, address: Ipv4Addr) -> Option<EtherAddr> {
        self.0.iter().find(|(prefix, _)| prefix.contains(address)).map(|&(_, ether)| ether)
    }
}

impl Element for ArpResponder {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("ARPResponder", "Answers ARP requests.")
            .manual("Takes requests with their Ethernet headers, and answers from the longest matching prefix; a prefix of other hosts makes it a proxy. The reply has the request's VLAN annotation. Other packets leave by output 1, or are dropped.")
            .ports("1/1-2", "a/ah")
            .drops(&[NOT_A_REQUEST, NOT_OURS])
            .all_deliberate()
            .deferred("table", "A line for each prefix, with its Ethernet address.", |this| {
                let lines = this.0.clone().into_iter().map(|(prefix, ether)| format!("{prefix} {}\n", Shown(ether)));
                Box::new(|| lines.collect())
            })
            .query("lookup", "The answer for the IP address that is given as a parameter.", |this, text, cx| {
                Ok(this.look_up(cx.parse(text)?).map(|ether| Shown(ether).to_string()).unwrap_or_default())
            })
            .write("add", "Adds an ENTRY.", |this, claim, _| {
                this.add([claim]);
                Ok(())
            })
            .write("remove", "Removes a prefix.", |this, prefix, _| {
                let position = this.0.iter().position(|entry| entry.0 == normal(prefix));
                this.0.remove(position.ok_or_else(|| format!("there is no entry for {prefix}"))?);
                Ok(())
            })
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let mut responder = Self(Vec::new());
        if let Some(prefix) = responder.add(args.entry) {
            setup.warn(
                Diagnostic::new(format!("multiple entries for {prefix}"))
                    .help("remove all but the last, which is the one used"),
            );
        }
        Ok(responder)
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        answer_each(batch, cx, |frame| {
            let request = Arp::in_frame(frame, arp::REQUEST).map_err(|_| NOT_A_REQUEST)?;
            let ether = self.look_up(request.target_ip()).ok_or(NOT_OURS)?;
            let asker = (request.sender_ether(), request.sender_ip());
            Ok(arp::frame(arp::REPLY, asker.0, (ether, request.target_ip()), asker))
        });
    }
}
