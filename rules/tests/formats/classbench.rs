use detent_rules::file::{self, Options, read_trace, write_classbench};
use detent_rules::generate::{self, Flavour};
use detent_rules::{Module, ModuleId};
use text::Source;

use crate::{assert_refused, read, rules};

const FILTERS: &str = "# two families\r
@10.1.2.3/8\t0.0.0.0/0\t0 : 65535\t80 : 88\t0x06/0xFF\t0x1000/0x1200\t\r
@2001:db8::1/32 ::/0 53:53 0:65535 0/0";

#[test]
fn filters_imply_their_version_of_ip_and_flags_are_optional() {
    let expected =
        ["tcp,nw_src=10.0.0.0/8,tp_dst=80-88 next", "ipv6,ipv6_src=2001:db8::/32,tp_src=53 next"];
    assert_eq!(rules(FILTERS, None), expected);
    let file = file::read_with(&Source::new("", FILTERS), Options { flags: true }).unwrap();
    assert!(file.list(None).unwrap().rules[0].to_string().contains("tcp_flags=0x10/0x12"));
}

#[test]
fn bad_filters_are_located() {
    assert_refused("@10.0.0.0/8 0.0.0.0/0 0 : 65535", "a port range");
    assert_refused("@10.0.0.0/8 ::/0 0 : 1 0 : 1 0/0", "not an IPv4 address");
    assert_refused("@10.0.0.0/8 0.0.0.0/0 0 : 65536 0 : 1 0/0", "too large");
    assert_refused("@10.0.0.0/8 0.0.0.0/0 0 : 1 0 : 1 0/0 0x0/0x0 deny", "no column for `deny`");
}

#[test]
fn generated_filters_are_read_back() {
    for flavour in [Flavour::Acl, Flavour::Firewall, Flavour::IpChain] {
        let module = Module::new(ModuleId(0), "test", generate::classbench(flavour, 500, 1));
        let mut back = read(&write_classbench(&module).unwrap()).unwrap().list(None).unwrap();
        back.rules.iter_mut().for_each(|rule| rule.line = 0);
        assert_eq!((back.rules.len(), back), (500, module));
    }
}

#[test]
fn traces_take_any_notation() {
    let text = "src,dst,sport,dport,proto\n167772161 0x0a000002 1 0x50 6 9 9\n\n\
                10.0.0.1,10.0.0.2,8,300,1\nfe80::1\t::2\t1\t2\t17";
    let keys = read_trace(&Source::new("", text)).unwrap();
    let expected = [
        "tcp,nw_src=10.0.0.1,nw_dst=10.0.0.2,tp_src=1,tp_dst=80",
        "icmp,nw_src=10.0.0.1,nw_dst=10.0.0.2,tp_src=8-8,tp_dst=300-300,icmp_type=8,icmp_code=255",
        "udp6,ipv6_src=fe80::1,ipv6_dst=::2,tp_src=1,tp_dst=2",
    ];
    assert_eq!(Vec::from_iter(keys.iter().map(|key| key.to_string())), expected);
    for bad in ["1 2 3 4", "1 2 3 70000 6", "1 ::1 3 4 6", "a b c d e"] {
        let error = read_trace(&Source::new("", format!("1 2 3 4 5\n{bad}"))).unwrap_err();
        assert_eq!(error.span().unwrap().line(), 2);
    }
}

#[test]
fn a_spreadsheets_trace_never_shifts_a_column() {
    let read = |text: &str| read_trace(&Source::new("", text));
    let plain = read("10.0.0.1 10.0.0.2 1024 80 6").unwrap();
    for same in [
        "Protocol,Dst Port,Src Port,Dst IP,Src IP\n6,80,1024,10.0.0.2,10.0.0.1\n,,,,",
        "sep=;\n;src;dst;sport;dport;proto\n7;\"10.0.0.1\";10.0.0.2; 1024;80;6",
        "a b c d e\n10.0.0.1\t\t10.0.0.2\t1024\t80\t6\t",
    ] {
        assert_eq!(read(same).unwrap(), plain, "{same}");
    }
    for bad in ["1,2,\"1,024\",80,6", "1;2;1 024;80;6", "1 2 1,024 80 6", "1,2,,80,6,9"] {
        assert!(read(bad).unwrap_err().to_string().contains("tp_src"), "{bad}");
    }
}

#[test]
fn titles_may_stand_above_a_trace() {
    let read = |text: &str| read_trace(&Source::new("", text));
    let plain = read("10.0.0.1 10.0.0.2 1024 80 6").unwrap();
    for same in [
        "Flows of the lab\nsrc,dst,sport,dport,proto\n10.0.0.1,10.0.0.2,1024,80.0,TCP",
        "Flows seen at the border last week,,,,\n2024-01-05 10:00, 1 row\n,,,,\n\
         proto,src,dst,sport,dport\n6,10.0.0.1,10.0.0.2,1024,80",
        "Trace 7\n10.0.0.1 10.0.0.2 1024 80 6",
    ] {
        assert_eq!(read(same).unwrap(), plain, "{same}");
    }
    for bad in [
        "1 2 3 4\n1 2 3 4 6",
        "host 2 3 4 6\n1 2 3 4 6",
        "from,to,dport,sport,proto\n1,2,3,4,6",
        "no trace",
    ] {
        assert_eq!(read(bad).unwrap_err().span().unwrap().line(), 1, "{bad}");
    }
}
