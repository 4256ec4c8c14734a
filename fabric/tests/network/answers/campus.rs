//! Random campuses, with subnets, access ports, trunks, listed hosts, an uplink, and modules that may be bound.

use std::fmt::Write;
use std::net::IpAddr;

use control::Network;
use control::reach::Vocabulary;
use fastrand::Rng;
use text::Source;

const SUBNETS: usize = 4;
const LISTED: usize = 7;
const GROUPS: [(&str, &[&str]); 3] =
    [("floor", &["n0", "n1"]), ("pair", &["h1", "h2"]), ("mixed", &["n2", "h0", "10.1.0.64/26"])];
const PREFIXES: [&str; 4] = ["10.0.0.64/26", "10.0.0.0/15", "198.51.100.0/24", "2001:db8:1::/48"];
/// Each with the protocol and the ports that it stands for.
const SERVICES: [(&str, u8, [u16; 2]); 4] = [
    ("ssh", 6, [22, 22]),
    ("tcp/53-80", 6, [53, 80]),
    ("udp/53", 17, [53, 53]),
    ("udp", 17, [0, 65535]),
];

const LISTS: [&str; 7] = [
    "priority=4,tp_src=2000-2060,tcp,tp_dst=22,actions=drop\npriority=3,tp_src=2100-2150,udp,nw_dst=10.1.0.0/26,actions=drop\n\
     priority=2,tcp,tp_dst=443,tcp_flags=+syn-ack,actions=drop\npriority=1,actions=next",
    "access-list 101 deny tcp any any eq 22\naccess-list 101 permit tcp any any established\n\
     access-list 101 permit udp 10.0.0.0 0.1.255.255 any\naccess-list 101 permit tcp any 10.0.0.0 0.255.0.63 range 53 80\n",
    "*filter\n:FORWARD DROP [0:0]\n-A FORWARD -m conntrack --ctstate INVALID -j DROP\n\
     -A FORWARD -m conntrack --ctstate RELATED,ESTABLISHED -j ACCEPT\n-A FORWARD -p tcp --syn --dport 80 -j ACCEPT\n\
     -A FORWARD -s 10.1.0.0/16 -m state --state NEW -j ACCEPT\n-A FORWARD -p icmp -j ACCEPT\nCOMMIT\n",
    "priority=3,ct_state=+new,udp,actions=drop\npriority=3,ct_state=+new,tcp,tp_dst=22,actions=drop\npriority=1,actions=next",
    "priority=3,udp,tp_dst=53,actions=forward:255.255.255.254\npriority=2,tcp6,actions=drop\npriority=1,actions=next",
    "priority=3,tcp,tp_dst=80,actions=mirror:h0,next\npriority=2,dl_vlan=11,udp,actions=drop\npriority=1,actions=next",
    "priority=3,tcp,tp_dst=22,actions=mod_tp_dst:80,next\npriority=2,dl_vlan=12,actions=next\npriority=1,tcp,actions=next",
];

/// One address of a host, and where it is.
#[derive(Clone, Debug)]
pub struct Actor {
    pub address: IpAddr,
    /// The name of its listed host or its port.
    pub socket: String,
    pub switch: String,
    pub subnet: Option<String>,
    pub tag: Option<u16>,
    pub is_listed: bool,
}

pub fn holds(prefix: &str, address: IpAddr) -> bool {
    let field = if address.is_ipv4() { "nw_src" } else { "ipv6_src" };
    let key =
        crate::campus::key((crate::campus::ether(0), address), (crate::campus::ether(0), address));
    prefix.contains(':') == address.is_ipv6()
        && rules::file::parse_match(&format!("{field}={prefix}")).unwrap().matches(&key)
}

impl Actor {
    /// Whether a name of the file stands for it, as a party.
    pub fn is(&self, name: &str) -> bool {
        match GROUPS.iter().find(|it| it.0 == name) {
            Some((_, members)) => members.iter().any(|it| self.is(it)),
            None if name.contains('/') => holds(name, self.address),
            None => {
                name == "any"
                    || self.subnet.as_deref() == Some(name)
                    || self.is_listed && self.socket == name
            }
        }
    }

    fn is_at(&self, place: &str) -> bool {
        [Some(&self.socket), Some(&self.switch), self.subnet.as_ref()]
            .contains(&Some(&place.into()))
    }
}

pub struct Wiring {
    text: String,
    pub actors: Vec<Actor>,
}

impl Wiring {
    pub fn random(random: &mut Rng) -> Self {
        let mut text = String::from(
            "switch = [{ name = 's0' }, { name = 's1' }, { name = 's2' }]\n\
             link = [{ between = ['s0', 's1'] }, { between = ['s1', 's2'] }]\n",
        );
        let (mut actors, has_ipv6) = (Vec::new(), [true, true, random.bool(), false]);
        let mut add =
            |(socket, switch): (&str, &str), subnet: usize, last: usize, tag, is_listed| {
                let both = [format!("10.{subnet}.0.{last}"), format!("2001:db8:{subnet}::{last}")];
                let both = &both[..1 + usize::from(has_ipv6[subnet])];
                actors.extend(both.iter().map(|address| Actor {
                    address: address.parse().unwrap(),
                    socket: socket.into(),
                    switch: switch.into(),
                    subnet: Some(format!("n{subnet}")),
                    tag,
                    is_listed,
                }));
                both.to_vec()
            };
        for (n, has_ipv6) in has_ipv6.into_iter().enumerate() {
            let prefixes = [format!("10.{n}.0.0/24"), format!("2001:db8:{n}::/64")];
            let gateways = [format!("10.{n}.0.1"), format!("2001:db8:{n}::1")];
            let [prefixes, gateways] =
                [&prefixes, &gateways].map(|it| &it[..1 + usize::from(has_ipv6)]);
            let _ = writeln!(
                text,
                "[[subnet]]\nname = 'n{n}'\nprefix = {prefixes:?}\ngateway = {gateways:?}\nvlan = {}",
                10 + n
            );
            // The last subnet has only listed hosts.
            for nth in (0..random.usize(1..3)).filter(|_| n + 1 < SUBNETS) {
                let (name, switch) = (format!("p{n}{nth}"), format!("s{}", random.u8(..3)));
                let _ = writeln!(
                    text,
                    "[[port]]\nname = '{name}'\nswitch = '{switch}'\nsubnet = 'n{n}'"
                );
                add((&name, &switch), n, 20 + 50 * nth, None, false);
            }
        }
        let is_native = random.bool();
        let native = if is_native { "subnet = 'n0'" } else { "" };
        let _ = writeln!(
            text,
            "[[port]]\nname = 'trunk'\nswitch = 's1'\ntrunk = ['n1', 'n2']\n{native}"
        );
        for n in usize::from(!is_native)..3 {
            add(("trunk", "s1"), n, 90, (n > 0).then_some(10 + n as u16), false);
        }
        for nth in 0..LISTED {
            let (name, switch) = (format!("h{nth}"), format!("s{}", random.u8(..3)));
            let subnet = if nth == 0 { SUBNETS - 1 } else { random.usize(..SUBNETS) };
            let own = add((&name, &switch), subnet, 60 + 2 * nth + 1, None, true);
            let _ = writeln!(
                text,
                "[[host]]\nname = '{name}'\nswitch = '{switch}'\nip = '{}'\nroutes = {:?}",
                own[0],
                &own[1..]
            );
        }
        text += "[[host]]\nname = 'uplink'\nswitch = 's2'\nip = '192.0.2.1'\nroutes = ['0.0.0.0/0', '::/0']\n";
        actors.extend(["192.0.2.1", "198.51.100.7", "10.1.1.7", "2001:db8:1:1::7"].map(
            |address| Actor {
                address: address.parse().unwrap(),
                socket: "uplink".into(),
                switch: "s2".into(),
                subnet: None,
                tag: None,
                is_listed: true,
            },
        ));
        for (name, members) in GROUPS {
            let _ = writeln!(text, "[[group]]\nname = '{name}'\nmembers = {members:?}");
        }
        Self { text, actors }
    }

    pub fn with(&self, modules: &[Module]) -> (Network, Vocabulary) {
        let modules = modules
            .iter()
            .zip(0..)
            .map(|(it, nth)| format!("[[module]]\nname = 'm{nth}'\n{}", it.text()));
        let source = Source::new("net.toml", self.text.clone() + &String::from_iter(modules));
        let read = |name: &str| Ok(Source::new(name, LISTS[name.parse::<usize>().unwrap()]));
        let network = Network::parse(&source, &read).unwrap_or_else(|error| panic!("{error}"));
        (network, Vocabulary::parse(&source).unwrap())
    }
}

#[derive(Clone, Debug)]
pub struct Sentence {
    parties: [String; 2],
    allows: bool,
    connects: bool,
    service: Option<usize>,
}

#[derive(Clone, Debug)]
pub struct Module {
    /// Sentences, unless it has one of [`LISTS`].
    sentences: Vec<Sentence>,
    list: Option<usize>,
    allows_otherwise: bool,
    /// `in` or `out`, and the places.
    binding: Option<(&'static str, Vec<String>)>,
    ip_version: Option<u8>,
}

impl Sentence {
    fn random(random: &mut Rng, allows: bool) -> Self {
        let parties = [(); 2].map(|()| match random.u8(..12) {
            0..5 => format!("n{}", random.usize(..SUBNETS)),
            5 | 6 => format!("h{}", random.usize(..LISTED)),
            7 => GROUPS[random.usize(..GROUPS.len())].0.into(),
            8 => PREFIXES[random.usize(..PREFIXES.len())].into(),
            9 => "uplink".into(),
            _ => "any".into(),
        });
        let service = random.bool().then(|| random.usize(..SERVICES.len()));
        Self { parties, allows, connects: random.u8(..3) > 0, service }
    }
}

impl Module {
    pub fn random(random: &mut Rng, wiring: &Wiring, may_be_list: bool) -> Self {
        let (list, allows_otherwise) =
            ((may_be_list && random.bool()).then(|| random.usize(..LISTS.len())), random.bool());
        let sentence = |_| {
            let allows = allows_otherwise == (random.u8(..4) == 0);
            Sentence::random(random, allows)
        };
        let sentences = (0..if allows_otherwise { 6 } else { 14 }).map(sentence).collect();
        let way = random.choice([None, Some("in"), Some("out")]).unwrap();
        let place = |_| {
            let actor = random.choice(&wiring.actors).unwrap();
            match random.u8(..4) {
                0 if way == Some("in") => actor.switch.clone(),
                1 if way == Some("in") || actor.is_listed => actor.socket.clone(),
                _ => actor.subnet.clone().unwrap_or(actor.socket.clone()),
            }
        };
        let places = Vec::from_iter((0..2).map(place));
        let ip_version = random.choice([None, None, None, Some(4), Some(6)]).unwrap();
        Self {
            sentences,
            list,
            allows_otherwise,
            binding: way.map(|way| (way, places)),
            ip_version,
        }
    }

    fn text(&self) -> String {
        let sentence = |Sentence { parties: [from, to], allows, connects, service }: &Sentence| {
            let not = if *allows { "" } else { " not" };
            let on = service.map_or(String::new(), |it| format!(" on {}", SERVICES[it].0));
            format!("{from} may{not} {} {to}{on}", if *connects { "connect to" } else { "reach" })
        };
        let mut text = match self.list {
            Some(list) => format!("rules = '{list}'\n"),
            None => format!(
                "access = {:?}\notherwise = '{}'\n",
                Vec::from_iter(self.sentences.iter().map(sentence)),
                if self.allows_otherwise { "allow" } else { "deny" }
            ),
        };
        text.extend(self.binding.iter().map(|(way, places)| format!("{way} = {places:?}\n")));
        text.extend(self.ip_version.map(|it| format!("ip_version = {it}\n")));
        text
    }

    /// What the manual says of a module of sentences. The packet opens a connection between these ends, or is the reply.
    pub fn passes(&self, ends: [&Actor; 2], (protocol, port): (u8, u16), is_reply: bool) -> bool {
        let [sender, receiver] = if is_reply { [ends[1], ends[0]] } else { ends };
        let is_here = self.binding.as_ref().is_none_or(|(way, places)| {
            places.iter().any(|it| if *way == "in" { sender } else { receiver }.is_at(it))
        });
        if !is_here || self.ip_version.is_some_and(|it| (it == 4) != sender.address.is_ipv4()) {
            return true;
        }
        let is_stateful = self.sentences.iter().any(|it| it.connects);
        let applies = |it: &&Sentence| {
            let is_about = |[from, to]: [&Actor; 2], port: u16| {
                let is_served = |nth: usize| {
                    let (_, own, [low, high]) = SERVICES[nth];
                    own == protocol && (low..=high).contains(&port)
                };
                from.is(&it.parties[0]) && to.is(&it.parties[1]) && it.service.is_none_or(is_served)
            };
            // A reply's port is the opener's, which is high.
            let as_sent = is_about([sender, receiver], if is_reply { u16::MAX } else { port });
            let spares_replies = it.connects && !it.allows;
            let takes_replies = is_stateful && (it.connects || !it.allows);
            as_sent && !(is_reply && spares_replies)
                || is_reply && takes_replies && is_about(ends, port)
        };
        self.sentences.iter().find(applies).map_or(self.allows_otherwise, |it| it.allows)
    }
}
