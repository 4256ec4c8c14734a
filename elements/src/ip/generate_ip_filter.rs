use std::collections::HashSet;
use std::net::Ipv4Addr;

use engine::prelude::*;
use wire::{Ipv4, ipv4};

const MAX_RULES: usize = 1 << 20;

arguments! {
    pub struct Args {
        /// The most rules, up to 1,048,576.
        positional nb_rules: u32 = "1000",
        /// Whether rules test the source address.
        keyword keep_saddr: bool = "true",
        /// Whether rules test the destination address.
        keyword keep_daddr: bool = "true",
        /// Whether rules test the source port.
        keyword keep_sport: bool = "false",
        /// Whether rules test the destination port.
        keyword keep_dport: bool = "true",
        /// The longest prefix of an address to test.
        keyword prefix: u8 = "32",
        /// `IPFILTER` or `IPCLASSIFIER`: the element that the rules are for.
        keyword pattern_type: String = "IPFILTER",
    }
}

/// Each pair is of source and destination.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
struct Rule {
    networks: [u32; 2],
    ports: [Option<u16>; 2],
}

/// How much of a packet a rule tests.
struct Detail {
    prefixes: [u8; 2],
    ports: [bool; 2],
}

impl Detail {
    fn of(&self, rule: Rule) -> Rule {
        let mask = |side: usize| !u32::MAX.checked_shr(self.prefixes[side].into()).unwrap_or(0);
        Rule {
            networks: [0, 1].map(|side| rule.networks[side] & mask(side)),
            ports: [0, 1].map(|side| rule.ports[side].filter(|_| self.ports[side])),
        }
    }

    fn lessen(&mut self) {
        match self.prefixes {
            [0, 0] => self.ports = [false, self.ports == [true; 2]],
            prefixes => self.prefixes = prefixes.map(|length| length.saturating_sub(1)),
        }
    }

    fn pattern(&self, rule: &Rule) -> String {
        let mut tests = Vec::new();
        for (side, name) in ["src", "dst"].into_iter().enumerate() {
            let (network, length) = (Ipv4Addr::from(rule.networks[side]), self.prefixes[side]);
            tests.extend((length > 0).then(|| format!("{name} net {network}/{length}")));
            tests.extend(rule.ports[side].map(|port| format!("{name} port {port}")));
        }
        if tests.is_empty() { "true".into() } else { tests.join(" && ") }
    }
}

pub struct GenerateIpFilter {
    most: usize,
    action: &'static str,
    detail: Detail,
    rules: HashSet<Rule>,
    /// Holds the rules while they are merged.
    spare: Vec<Rule>,
}

impl GenerateIpFilter {
    fn cover(&mut self, ip: Ipv4<&[u8]>) {
        let has_ports =
            [ipv4::TCP, ipv4::UDP].contains(&ip.protocol()) && ip.fragment_offset() == 0;
        let ports = ip.payload().first_chunk::<4>().filter(|_| has_ports);
        self.rules.insert(self.detail.of(Rule {
            networks: [ip.source().into(), ip.destination().into()],
            ports: [0, 2].map(|at| ports.map(|it| u16::from_be_bytes([it[at], it[at + 1]]))),
        }));
        while self.rules.len() > self.most {
            self.detail.lessen();
            self.spare.extend(self.rules.drain());
            self.rules.extend(self.spare.drain(..).map(|rule| self.detail.of(rule)));
        }
    }

    fn dump(&self) -> String {
        let mut rules = Vec::from_iter(&self.rules);
        // A rule without ports would hide those with them, so it comes last.
        rules.sort_by_key(|rule| (rule.ports == [None; 2], **rule));
        rules
            .iter()
            .map(|rule| format!("{}{},\n", self.action, self.detail.pattern(rule)))
            .collect()
    }
}

impl Element for GenerateIpFilter {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("GenerateIPFilter", "Writes filter rules that cover the packets that have passed.")
            .read_only()
            .manual(
                "Packets need their IP header marked. While there are more than NB_RULES rules, both prefixes are \
                 shortened by a bit; when nothing is left of them, the source port goes, and then the destination port.",
            )
            .read("dump", "The rules, one a line, as arguments.", Self::dump)
            .read("rules_nb", "How many rules there are.", |this| this.rules.len())
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let most = args.nb_rules as usize;
        if !(1..=MAX_RULES).contains(&most) {
            return Err(setup.at("NB_RULES").error("NB_RULES is from 1 to 1,048,576"));
        }
        if args.prefix > 32 {
            return Err(setup.at("PREFIX").error("PREFIX is at most 32"));
        }
        let action = match args.pattern_type.to_ascii_uppercase().as_str() {
            "IPFILTER" => "allow ",
            "IPCLASSIFIER" => "",
            _ => {
                return Err(setup
                    .at("PATTERN_TYPE")
                    .error("PATTERN_TYPE is IPFILTER or IPCLASSIFIER"));
            }
        };
        let detail = Detail {
            prefixes: [args.keep_saddr, args.keep_daddr]
                .map(|keep| if keep { args.prefix } else { 0 }),
            ports: [args.keep_sport, args.keep_dport],
        };
        let (rules, spare) = (HashSet::with_capacity(most + 1), Vec::with_capacity(most + 1));
        Ok(Self { most, action, detail, rules, spare })
    }

    fn process(&mut self, _: usize, batch: &mut Batch, _: &mut Context) {
        for ip in batch.iter().filter_map(|packet| Ipv4::new(packet.network()).ok()) {
            self.cover(ip);
        }
    }
}
