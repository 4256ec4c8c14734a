//! Whether a policy stops ARP, neighbour discovery or DHCP, without which hosts cannot talk.
//!
//! The packets that hosts would send are tried on the few rules that could match them.

use std::net::IpAddr;

use rules::access::{Family, FloodFilter, Verdicts, arp, neighbour_discovery};
use rules::space::{ether_type, protocol};
use rules::{
    ConnectionState, Fate, Field, FieldMatch, Key, Match, Module, ModuleId, Policy, Rule, RuleId,
};
use text::Diagnostic;
use wire::icmpv6::{ADVERTISEMENT, SOLICITATION};

use super::model::{Host, Network};

/// The most rules that are tried for each protocol. What is not found by then is not warned of.
const MAX_STEPS: usize = 1_000_000;
/// The most pairs of hosts that look for each other.
const MAX_PAIRS: usize = 4096;
const BROADCAST: u128 = Field::DlDst.max();
const DHCP_SERVER: u128 = 67;
const DHCP_CLIENT: u128 = 68;

/// Where a packet was stopped: a module, and its rule unless none matched.
#[derive(Clone)]
struct Stop(ModuleId, Option<Rule>);

/// The rules that meet one protocol.
struct Trial {
    policy: Policy,
    steps: usize,
}

impl Trial {
    /// `None` if the fate of the protocol's packets depends on what the network file does not say.
    fn new(network: &Network, packets: &Match) -> Option<Self> {
        let module = |module: &Module| {
            let rules = module.rules.iter().filter(|rule| rule.pattern.intersects(packets));
            Module::new(module.id, "", rules.cloned().collect())
        };
        let policy = Policy::new(network.policy.modules.iter().map(module).collect());
        let needs_more = |rule: &Rule| {
            let is_drop = *rule.action.end() == rules::Action::Drop;
            !is_drop && [Field::DlSrc, Field::Vlan].iter().any(|&it| rule.pattern.constrains(it))
        };
        let is_known = !policy.modules.iter().flat_map(|it| &it.rules).any(needs_more);
        is_known.then_some(Self { policy, steps: 0 })
    }

    fn has_time(&self) -> bool {
        self.steps < MAX_STEPS
    }

    /// Whether the packet is left to the module of hosts, or else forwarded by a rule.
    fn send(&mut self, key: &Key) -> Result<bool, Stop> {
        self.steps += self.policy.rule_count() + 10;
        // Neighbour discovery has no connections, and a lease's packets do not answer each other.
        let mut key = *key;
        key.add_state(match key.get(Field::DlType) as u16 {
            ether_type::IPV4 => ConnectionState::New,
            ether_type::IPV6 => ConnectionState::Untracked,
            _ => ConnectionState::Unseen,
        });
        let by = |id: RuleId| Stop(id.module, self.policy.rule(id).cloned());
        match self.policy.scan(&key, |_| {}) {
            Fate::Dropped(id) | Fate::Rejected(id) | Fate::Stopped(id, _) => Err(by(id)),
            Fate::NoMatch(module) => Err(Stop(module, None)),
            fate => Ok(fate == Fate::Passed),
        }
    }
}

fn address(host: &Host, family: Family) -> Option<u128> {
    host.prefixes.iter().find_map(|prefix| match (*prefix, family) {
        ((IpAddr::V4(address), 32), Family::V4) => Some(address.to_bits().into()),
        ((IpAddr::V6(address), 128), Family::V6) => Some(address.to_bits()),
        _ => None,
    })
}

/// A packet from a host, with an Ethernet destination of which only its kind matters.
fn packet(from: &Host, family: Family, [source, destination, link]: [u128; 3]) -> Key {
    Key::default()
        .with(Field::InSwitch, from.at.switch.0.into())
        .with(Field::InPort, from.at.port.0.into())
        .with(Field::DlDst, link)
        .with(Field::DlType, family.ether_type().into())
        .with(family.source(), source)
        .with(family.destination(), destination)
}

const UNICAST: u128 = 0x0200_0000_0001;

/// One host's question for another's Ethernet address, and the answer.
fn resolution(family: Family, [(asker, own), (asked, sought)]: [(&Host, u128); 2]) -> [Key; 2] {
    let answer = packet(asked, family, [sought, own, UNICAST]);
    if family == Family::V4 {
        let question = packet(asker, family, [own, sought, BROADCAST]);
        let arp = |key: Key| key.with(Field::DlType, ether_type::ARP.into());
        return [arp(question).with(Field::NwProto, 1), arp(answer).with(Field::NwProto, 2)];
    }
    let low = sought & 0xff_ffff;
    let question =
        packet(asker, family, [own, 0xff02 << 112 | 0x1_ff00_0000 | low, 0x3333_ff00_0000 | low]);
    [(question, SOLICITATION), (answer, ADVERTISEMENT)].map(|(key, kind)| {
        let key = key.with(Field::NwProto, protocol::ICMPV6.into());
        key.with(Field::IcmpType, kind.into()).with(Field::NwTtl, 255)
    })
}

fn stopped_resolution(network: &Network, family: Family) -> Option<(String, Stop)> {
    let mut trial = Trial::new(network, &[arp(), neighbour_discovery()][family as usize])?;
    let addressed = network.hosts.iter().filter_map(|it| Some((it, address(it, family)?)));
    let mut hosts = Vec::from_iter(addressed);
    // Hosts with no IPv6 in the file still have link-local addresses, and a rule may be about those.
    let is_by_chance = hosts.len() < 2;
    if is_by_chance && family == Family::V6 {
        hosts = network.hosts.iter().zip(0xfe80 << 112 | 1..).collect();
    }
    let count = hosts.len();
    let pairs = (1..count).flat_map(|apart| (0..count).map(move |at| [at, (at + apart) % count]));
    for pair in pairs.take(MAX_PAIRS).map(|pair| pair.map(|at| hosts[at])) {
        let stop = resolution(family, pair).iter().find_map(|key| trial.send(key).err());
        let is_meant = |stop: &Stop| stop.1.as_ref().is_some_and(|it| !it.pattern.is_any());
        if let Some(stop) = stop.filter(|stop| !is_by_chance || is_meant(stop)) {
            let what = ["ARP", "neighbour discovery"][family as usize];
            return Some((
                format!("{what} between `{}` and `{}`", pair[0].0.name, pair[1].0.name),
                stop,
            ));
        }
        trial.has_time().then_some(())?;
    }
    None
}

fn dhcp(key: Key, from: u128, to: u128) -> Key {
    let key = key.with(Field::NwProto, protocol::UDP.into()).with(Field::NwTtl, 64);
    key.with(Field::TpSrc, from).with(Field::TpDst, to)
}

/// DHCP between the hosts of a network.
struct Leases<'a> {
    network: &'a Network,
    trial: Trial,
    floods: FloodFilter,
    sentences: usize,
}

impl Leases<'_> {
    /// Sends a flood, and gives a test of whether a host gets it.
    fn flood(&mut self, key: &Key) -> Result<impl Fn(&FloodFilter, &Host) -> bool + use<>, Stop> {
        let mut verdicts = Verdicts::default();
        self.trial.steps += self.sentences;
        let is_filtered = self.trial.send(key)? && self.floods.judge(key, &mut verdicts);
        Ok(move |floods: &FloodFilter, to: &Host| {
            !is_filtered || floods.admits(&verdicts, to.at.into())
        })
    }

    /// Whether some host could hear this one's discover and answer it. A failure names the rule, if
    /// one is to blame.
    fn serve(&mut self, client: &Host) -> Result<(), Option<Stop>> {
        let everyone = u32::MAX.into();
        let discover = packet(client, Family::V4, [0, everyone, BROADCAST]);
        let hears = self.flood(&dhcp(discover, DHCP_CLIENT, DHCP_SERVER))?;
        let mut stop = None;
        for server in self.network.hosts.iter().filter(|host| host.at != client.at) {
            self.trial.steps += 1;
            let own = address(server, Family::V4).filter(|_| hears(&self.floods, server));
            let Some(own) = own else { continue };
            let offer = |to, link| {
                dhcp(packet(server, Family::V4, [own, to, link]), DHCP_SERVER, DHCP_CLIENT)
            };
            let unicast = address(client, Family::V4).map(|to| offer(to, UNICAST));
            if !self.trial.has_time() || unicast.is_some_and(|it| self.trial.send(&it).is_ok()) {
                return Ok(());
            }
            match self.flood(&offer(everyone, BROADCAST)) {
                Ok(hears) if hears(&self.floods, client) => return Ok(()),
                Ok(_) => {}
                Err(by) => stop = Some(by),
            }
        }
        Err(stop)
    }
}

/// Any host may be the server, so DHCP is stopped only if it works for none, or if a rule or a
/// sentence about its ports keeps a host from it.
fn stopped_dhcp(network: &Network) -> Option<(String, Option<Stop>)> {
    let ports = FieldMatch::range(DHCP_SERVER, DHCP_CLIENT);
    let udp = Family::V4.packets().with(Field::NwProto, FieldMatch::exact(protocol::UDP.into()));
    let packets = udp.with(Field::TpSrc, ports).with(Field::TpDst, ports);
    let sentences = network.policy.modules.iter().filter_map(|it| it.sentences.as_ref());
    let mut leases = Leases {
        network,
        trial: Trial::new(network, &packets)?,
        floods: network.flood_filter(),
        sentences: sentences.map(|it| it.list.len()).sum(),
    };
    let clients =
        Vec::from_iter(network.hosts.iter().filter(|it| address(it, Family::V4).is_some()));
    let names_ports = |rule: &Rule| {
        *rule.action.end() != rules::Action::Next
            && rule.pattern.get(Field::TpDst).is_subset(&ports)
    };
    let is_named = leases.trial.policy.modules.iter().flat_map(|it| &it.rules).any(names_ports);
    let (mut failure, mut is_served) = (None, clients.len() < 2);
    for client in clients.iter().filter(|_| clients.len() > 1) {
        leases.trial.has_time().then_some(())?;
        match leases.serve(client) {
            Ok(()) if !is_named => return None,
            Ok(()) => is_served = true,
            Err(stop) => failure = failure.or(Some((client, stop))),
        }
    }
    let (client, stop) = failure?;
    Some((if is_served { format!("DHCP for `{}`", client.name) } else { "DHCP".into() }, stop))
}

/// The warnings, each with the module that it is about. One that no rule is to blame for has no
/// location.
pub(crate) fn check(network: &Network) -> Vec<(ModuleId, Diagnostic)> {
    let warning = |what: String, Stop(module, rule): Stop, fix: &str| {
        let warning = Diagnostic::warning(format!("the policy stops {what}")).help(fix);
        let line = rule.map(|rule| rule.line as usize).filter(|&line| line > 0);
        match network.files.get(&module).zip(line) {
            Some((file, line)) => (module, warning.at(file.line_span(line))),
            None => (module, warning),
        }
    };
    let fixes = [
        "hosts cannot talk without it: add a rule such as `arp,actions=next`",
        "IPv6 hosts cannot talk without it: add a rule such as `icmp6,icmp_type=135-136,actions=next`",
    ];
    let mut warnings = Vec::from_iter(Family::BOTH.into_iter().filter_map(|family| {
        let (what, stop) = stopped_resolution(network, family)?;
        Some(warning(what, stop, fixes[family as usize]))
    }));
    // The relay's packets meet no rule.
    let is_relayed = network.subnets.iter().flat_map(|it| &it.dhcp).any(|it| it.is_ipv4());
    // Without that, only a listed host that shares a subnet with ports is known to have clients.
    let may_serve = |host: &Host| {
        network.subnet_of(host).is_some_and(|id| network.entrances(id).next().is_some())
    };
    let is_needed =
        !is_relayed && (network.subnets.is_empty() || network.hosts.iter().any(may_serve));
    warnings.extend(stopped_dhcp(network).filter(|_| is_needed).and_then(|(what, stop)| {
        let is_strict = |module: &&Module| {
            let sentences = module.sentences.as_deref();
            sentences.is_some_and(|it| !it.allows_otherwise || it.list.iter().any(|it| !it.allows))
        };
        let strict = || Some(Stop(network.policy.modules.iter().find(is_strict)?.id, None));
        let fix = "if hosts lease their addresses, let UDP ports 67 and 68 pass both ways, as \"any may reach any on dhcp\" does";
        Some(warning(what, stop.or_else(strict)?, fix))
    }));
    warnings
}
