use crate::sample::{Graph, assert_located, damaged, parse};

const NETWORK: &str =
    "[[switch]]\nname = 's1'\n[[host]]\nname = 'h1'\nswitch = 's1'\nip = '10.0.0.1'\nport = 1\n";

/// Each is added to a sound network. The mistake is on its last line.
const MISTAKES: &[(&str, &str)] = &[
    ("[[switch", "TOML"),
    ("```", "Markdown"),
    ("[[switch]]\nname =\u{a0}'s2'", "U+00A0"),
    ("[[swich]]", "did you mean `switch`"),
    ("[[switch]]", "missing field `name`"),
    ("[[switch]]\nname = s2", "double quotes"),
    ("[[switch]]\nname = 2", "expected a string"),
    ("[[switch]]\nname = 'h 2'", "cannot be a name"),
    ("[[switch]]\nname = '../x'", "cannot be a name"),
    ("[[switch]]\nname = ''", "cannot be a name"),
    ("[[switch]]\nname = 'any'", "cannot be a name"),
    ("[[switch]]\nname = 's1'", "used twice"),
    ("[[switch]]\nname = 's2'", "disconnected"),
    ("[[switch]]\nname = 's2'\nauthority = 'yes'", "expected a boolean"),
    ("[[switch]]\nname = 's2'\naddress = '1.2.3'", "IPv4 address"),
    ("[[switch]]\nname = 's2'\naddress = '224.0.0.1'", "unicast"),
    (
        "[[switch]]\nname = 'a'\naddress = '1.1.1.1'\n[[switch]]\nname = 'b'\naddress = '1.1.1.1'",
        "taken",
    ),
    ("[network]\ntunnel = 'vlan'\n[[switch]]\nname = 's2'\naddress = '1.1.1.1'", "by number"),
    ("[[link]]\nbetween = ['s1', 's2']", "no switch named `s2`"),
    ("[[link]]\nbetween = ['s1', 's1']", "two different"),
    ("[[link]]\nbetween = ['s1']", "two different"),
    ("[[switch]]\nname = 's2'\n[[link]]\nbetween = ['s1', 's2']\ncost = 0", "1 or more"),
    ("[[link]]\nbetween = ['s1', 's2']\ncost = -1", "-1"),
    ("[[host]]\nname = 'h2'\nip = '10.0.0.2'\nswitch = 'S1'", "did you mean `s1`"),
    ("[[host]]\nname = 'h2'\nswitch = 's1'\nip = '10.0.0.256'", "IP address"),
    ("[[host]]\nname = 'h2'\nswitch = 's1'\nip = '10.0.0.1/24'", "belongs to `h1`"),
    ("[[host]]\nname = 'h2'\nswitch = 's1'\nip = '::1'\nroutes = ['10.0.0.0/33']", "IP address"),
    (
        "[[host]]\nname = 'h2'\nswitch = 's1'\nip = '::1'\nroutes = ['10.0.0.0/8', '10.1.0.0/8']",
        "already",
    ),
    ("[[host]]\nname = 'h2'\nswitch = 's1'\nip = '::1'\nport = 1", "taken"),
    ("[[host]]\nname = 'h2'\nswitch = 's1'\nip = '::1'\nport = 0", "out of range"),
    ("[network]\ncache = 99999999999", "out of range"),
    ("[network]\ncopies = 0", "1 or more"),
    ("[network]\nidle_timeout = nan", "seconds"),
    ("[network]\nmax_age = -1", "seconds"),
    ("[network]\nreplacement = 'lur'", "fifo, lru or fdrc"),
    ("[network]\nt_max = 0", "seconds"),
    ("[[periodic]]\nperiod = 2\nactive = 1\nmatch = 'tp_dts=1'", "did you mean `tp_dst`"),
    ("[[periodic]]\nmatch = 'udp'\nactive = 1\nperiod = inf", "seconds"),
    ("[[periodic]]\nmatch = 'udp'\nperiod = 2\nactive = 3", "part of its period"),
    ("[[periodic]]\nmatch = 'udp'\nperiod = 2\nactive = 1\nstart = -1", "out of range"),
    ("[network]\nimbalance = 1", "above 1"),
    ("[network]\ntunnel = 'genev'", "did you mean `geneve`"),
    ("[network]\nauthorities = 0", "use 1 to 1"),
    ("[network]\nauthorities = 2", "use 1 to 1"),
    ("[network]\nplacement = 'kmedian'", "did you mean `k-median`"),
    ("[[group]]\nmembers = []\nname = 'h1'", "used twice"),
    ("[[group]]\nname = 'g'\nmembers = ['h2']", "no group or host named `h2`"),
    ("[[service]]\nname = 'w'\nports = ['tcp/90-80']", "protocol and ports"),
    ("[[service]]\nname = 'w'\nports = ['tcp/65536']", "protocol and ports"),
    ("[[service]]\nname = 'w'\nports = []\n[[service]]\nports = []\nname = 'w'", "twice"),
    ("[[module]]\nname = 'm'", "either `rules` or `access`"),
    ("[[module]]\nrules = 'f'\naccess = []\nname = 'm'", "either `rules` or `access`"),
    ("[[module]]\nname = 'm'\nrules = 'absent'", "relative to the network file"),
    ("[[module]]\nname = 'm'\naccess = []\nlist = 'x'", "`list` chooses"),
    ("[[module]]\nname = 'm'\nrules = 'f'\nlist = 'x'", "list"),
    ("[[module]]\nname = 'm'\nrules = 'f'\nin_interfaces = ['a']", "only an iptables file"),
    ("[[module]]\nname = 'm'\naccess = []\nout_interfaces = ['a']", "only an iptables file"),
    ("[[module]]\nname = 'm'\naccess = []\n[[module]]\naccess = []\nname = 'm'", "two modules"),
    ("[[module]]\nname = 'm'\naccess = []\notherwise = 'drop'", "`deny`"),
    ("[[module]]\nname = 'm'\naccess = [\n'h1 cannot reach h1']", "not an access sentence"),
    ("[[module]]\nname = 'm'\naccess = ['h1 may reach h2']", "no group or host named `h2`"),
    ("[[module]]\nname = 'm'\naccess = ['h1 may reach any on web']", "no service named `web`"),
    ("[[module]]\nname = 'm'\naccess = ['h1 may reach any on shh']", "did you mean `ssh`"),
    ("[[module]]\nname = 'm'\naccess = ['h1 may reach any on 8080']", "`tcp/8080`"),
    ("[[module]]\nname = 'm'\naccess = ['h1 may reach any on tcp/22, 80']", "`ip/80`"),
    ("[[module]]\nname = 'm'\naccess = ['h1 may reach any on gre/1']", "protocol and ports"),
    ("[[module]]\nname = 'm'\naccess = ['h1 may reach any on icmp/256']", "ICMP type"),
    ("[[module]]\nname = 'm'\naccess = ['h1 may reach any on ip/44']", "extension header"),
    ("[[module]]\nname = 'm'\naccess = ['h1 may reach any on ssh,']", "not an access sentence"),
    ("[[module]]\nname = 'm'\naccess = ['h1 h1 may reach any']", "not an access sentence"),
];

#[test]
fn every_mistake_gets_its_line_and_a_fix() {
    for (mistake, words) in MISTAKES {
        let text = format!("{NETWORK}{mistake}");
        let error = parse(&text, &[("f", "actions=drop")]).expect_err(mistake);
        assert_located(&error, &format!("net.toml:{}", text.lines().count()), words);
    }
    assert_located(&parse("", &[]).unwrap_err(), "net.toml:1", "no switch");
}

#[test]
fn mistakes_in_rule_files_are_located_there() {
    let text = format!(
        "{NETWORK}[[module]]\nname = 'a'\naccess = []\n[[module]]\nname = 'b'\nrules = 'f'"
    );
    for (rule, words) in [
        ("actions=forward:h2", "no host or switch named `h2`"),
        ("actions=goto_table:1", "must lead past"),
        ("tcp,tp_dts=1,actions=drop", "tp_dst"),
    ] {
        let error = parse(&text, &[("f", &format!("ip,actions=next\n{rule}"))]).unwrap_err();
        assert_located(&error, "f:2", words);
    }
}

#[test]
fn limits_are_stated() {
    let error = parse(&Graph { nodes: 4095, links: Vec::new() }.file(""), &[]).unwrap_err();
    assert_located(&error, "net.toml:8192", "at most 4094 switches");
    let error = parse(&Graph { nodes: 2, links: vec![(0, 1, 1); 4095] }.file(""), &[]).unwrap_err();
    assert_located(&error, "net.toml:12290", "at most 4094 ports");
}

#[test]
fn a_damaged_network_loads_or_gets_a_located_error() {
    for text in damaged(include_str!("../../../graphs/diamond.toml")) {
        if let Err(error) = parse(&text, &[]) {
            assert!(error.span().is_some() && !error.fixes().is_empty(), "{error}");
        }
    }
}
