//! Formats that are not read, each known by a line that no format of ours has.

use text::{Diagnostic, Source};

/// The formats that are read, for a file that is in none of them.
pub const FORMATS: &str = "the formats are ovs-ofctl flows, ClassBench filters, Cisco access lists, \
    the output of iptables-save, and the route tables of `ip route` and `show ip cef`";

const REWRITE: &str = "write its rules as flows, or in another format that is read";

/// A format that is not read.
#[derive(Clone, Copy)]
pub struct Foreign {
    name: &'static str,
    fix: &'static str,
    /// How its lines begin, between `|`. A word `_` stands for any, and one that ends in `*` for
    /// all that begin so.
    signs: &'static str,
}

const fn foreign(name: &'static str, fix: &'static str, signs: &'static str) -> Foreign {
    Foreign { name, fix, signs }
}

#[rustfmt::skip]
const FOREIGN: &[Foreign] = &[
    foreign("the output of `iptables -L`", "give the output of `iptables-save`, which leaves nothing out",
        "Chain _ (policy|Chain _ _ references)|target prot opt|pkts bytes target prot"),
    foreign("a script of iptables commands", "run it, and give the output of `iptables-save`",
        "iptables -*|ip6tables -*|/sbin/iptables -*|/sbin/ip6tables -*|/usr/sbin/iptables -*|\
         /usr/sbin/ip6tables -*|sudo iptables -*|sudo ip6tables -*|$IP* -*|$ip* -*|${IP* -*|IPT=*|IPTABLES=*"),
    foreign("a ferm configuration", "give the output of `ferm --noexec --lines`, or of `iptables-save`",
        "table filter*|domain ip*|domain (ip*|@def $*"),
    foreign("an nftables rule set", "if iptables made it, give the output of `iptables-save`",
        "table inet|table ip|table ip6|table bridge|table netdev|table arp|flush ruleset|add table|\
         add chain _|add rule _|nft add|nft flush|type filter hook"),
    foreign("an ipset listing", REWRITE, "create _ hash:*|create _ bitmap:*"),
    foreign("the output of `ufw status`", "give the output of `iptables-save`", "Status: active|To Action From"),
    foreign("a VyOS or EdgeOS configuration", REWRITE,
        "set firewall name|set firewall ipv6-name|set firewall ipv4|set firewall ipv6|set firewall group|\
         set interfaces ethernet|ethernet eth* {|default-action _|all-ping _|name _ {"),
    foreign("a PAN-OS configuration", REWRITE,
        "set rulebase|set deviceconfig|set vsys|set shared|set device-group|set network interface|\
         set address|set zone|rulebase {|deviceconfig {"),
    foreign("a Junos configuration", REWRITE,
        "set firewall|set system host-name|set security|set interfaces _ unit|set policy-options|\
         set routing-options|set routing-instances|set protocols|set version|family inet* {|\
         term _ {|policy-options {|routing-options {|security {|unit _ {"),
    foreign("a pf rule set", REWRITE,
        "pass in|pass out|pass quick|pass all|pass on|pass log|pass proto|pass inet*|pass from|block in|\
         block out|block all|block drop|block return*|block quick|block log|block on|block proto|\
         block from|set skip on|set block-policy|scrub in|antispoof _|table <*"),
    foreign("an ipfw rule set", REWRITE,
        "ipfw _|/sbin/ipfw _|$cmd _|${fwcmd} _|$fwcmd _|add allow|add deny|add pass|add _ allow|add _ deny|\
         add _ pass|add check-state|_ allow _ from|_ deny _ from|_ check-state"),
    foreign("a MikroTik RouterOS export", REWRITE,
        "/ip firewall|/ipv6 firewall|/ip/firewall*|/ip address|/ip route|/interface _|add chain=*|add action=*"),
    foreign("a FortiGate configuration", REWRITE, "config firewall|config system|config router|config vdom|config global"),
    foreign("a Huawei or H3C configuration", REWRITE,
        "acl number|acl name|acl advanced|acl basic|acl ipv6|sysname _|rule _ permit|rule _ deny|rule permit|rule deny"),
    foreign("a Nokia SR OS configuration", REWRITE, "ip-filter _|/configure _|configure {"),
    foreign("an F5 BIG-IP configuration", REWRITE, "ltm _|sys global-settings|net self|net vlan|security firewall"),
    foreign("an OpenWrt configuration", "give the output of `iptables-save`", "config zone|config rule|config defaults"),
    foreign("a Proxmox firewall", "give the output of `iptables-save`", "[OPTIONS]|[RULES]|[IPSET _"),
    foreign("a Check Point configuration", REWRITE, "set hostname|set interface _ ipv4-address|set clienv"),
    foreign("a Cumulus configuration", "give the output of `iptables-save`", "net add|nv set"),
    foreign("a script for the Windows firewall", REWRITE, "netsh _|New-NetFirewallRule"),
    foreign("a set of Snort or Suricata rules", REWRITE, "alert _ _ _ ->|drop _ _ _ ->"),
    foreign("the output of `route` or `netstat -r`", "give the output of `ip route`",
        "Kernel IP routing table|Kernel IPv6 routing table|Destination Gateway|Routing tables"),
    foreign("the output of `show ip route`", "give the output of `show ip cef`, whose next hops are resolved",
        "Codes: _ -|Gateway of last resort"),
    foreign("a list of Open vSwitch's datapath flows", "give the output of `ovs-ofctl dump-flows`", "recirc_id(*|ufid:*"),
    foreign("a network file", "give it to `detent check` or `detent trace`, or name one of its modules' files",
        "[[switch]]|[[host]]|[[link]]|[[module]]|[[subnet]]|[[port]]"),
    foreign("a graph", "give it to `detent check` or `detent run`", "_ :: _|elementclass _"),
    foreign("a topology", "give it to `detent topology`", "graph [|<graphml*"),
];

/// These say less, so they are for a file of which nothing else is known.
#[rustfmt::skip]
const VAGUE: &[Foreign] = &[
    foreign("a Junos configuration", REWRITE, "firewall {|system {|interfaces {|groups {|set interfaces|set system|set groups"),
    foreign("XML", REWRITE, "<*"),
    foreign("JSON", REWRITE, "{*|[|[{*|[]"),
    foreign("YAML", REWRITE, "---|apiVersion:|filters:|rules:|- name:|- header:"),
    foreign("a shell script", REWRITE, "#!/*"),
];

impl Foreign {
    fn has(&self, words: &[&str]) -> bool {
        let fits = |sign: &str, word: &str| match sign.strip_suffix('*') {
            Some(start) => word.starts_with(start),
            None => sign == "_" || sign == word,
        };
        self.signs.split('|').any(|sign| {
            sign.split(' ')
                .enumerate()
                .all(|(at, sign)| words.get(at).is_some_and(|it| fits(sign, it)))
        })
    }
}

/// Says what a file is that our readers have refused, if its start tells.
pub fn name(source: &Source) -> Option<Diagnostic> {
    const SEARCHED_LINES: usize = 500;
    let lines = source.text().lines().filter(|line| !line.trim().is_empty()).take(SEARCHED_LINES);
    let lines = Vec::from_iter(lines.map(|it| (it, Vec::from_iter(it.split_whitespace().take(6)))));
    let first_of = |formats: &'static [Foreign], lines: &[(&str, Vec<&str>)]| {
        lines.iter().find_map(|(line, words)| {
            Some((formats.iter().find(|format| format.has(words))?, source.span_of(line.trim())))
        })
    };
    let start = lines.iter().position(|(line, _)| !line.starts_with(['#', '/'])).unwrap_or(0);
    let vague = || first_of(VAGUE, lines.get(..=start)?).or_else(|| first_of(&VAGUE[..1], &lines));
    let (format, place) = first_of(FOREIGN, &lines).or_else(vague)?;
    let message = format!("this is {}, which is not read as rules", format.name);
    Some(place.error(message).note(FORMATS).help(format.fix))
}
