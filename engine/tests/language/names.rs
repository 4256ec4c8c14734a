use std::fmt::Display;
use std::net::{Ipv4Addr, Ipv6Addr};

use detent_engine::value::*;
use wire::EtherAddr;

fn defined(definitions: &[(&str, &str)]) -> Names {
    let mut names = Names::default();
    for (prefix, argument) in definitions {
        names.define_address(prefix, argument).unwrap();
    }
    names
}

/// What each of the space-separated `texts` means, or `-`.
fn meanings<T: FromArg + Display>(names: &Names, prefix: &str, texts: &str) -> String {
    let scope = Scope { names, prefix };
    let meaning = |text| scope.parse::<T>(text).map_or("-".into(), |value| value.to_string());
    texts.split(' ').map(meaning).collect::<Vec<_>>().join(" ")
}

#[test]
fn the_type_or_a_suffix_picks_among_a_names_addresses() {
    let names = defined(&[("", "h 10.0.3.7/22 2:0:0:0:0:1 2001:db8::7/64"), ("", "n 10/8")]);
    assert_eq!(
        meanings::<Ipv4Addr>(&names, "", "h h:ip h:bcast h:gw h:eth h:ipnet n"),
        "10.0.3.7 10.0.3.7 10.0.3.255 10.0.0.1 - - -"
    );
    assert_eq!(
        meanings::<Ipv4Prefix>(&names, "", "h h:ipnet h/8 n"),
        "10.0.3.7/32 10.0.3.7/22 10.0.3.7/8 10.0.0.0/8"
    );
    assert_eq!(meanings::<Ipv6Addr>(&names, "", "h:ip6 n"), "2001:db8::7 -");
    assert_eq!(meanings::<Ipv6Prefix>(&names, "", "h h:ip6net"), "2001:db8::7/128 2001:db8::7/64");
    let scope = Scope { names: &names, prefix: "" };
    assert_eq!(scope.parse::<EtherAddr>("h:eth").unwrap(), EtherAddr([2, 0, 0, 0, 0, 1]));
    assert_eq!(scope.parse::<Ipv4Network>("h").unwrap().0.prefix_len(), Some(22));
    assert!(scope.parse::<Ipv4Addr>("H").unwrap_err().to_string().contains("did you mean `h`"));
}

#[test]
fn a_name_is_visible_in_its_compound_and_below() {
    let names = defined(&[("", "x 1.0.0.1"), ("c/", "y x"), ("c/", "x 2.0.0.2")]);
    assert_eq!(meanings::<Ipv4Addr>(&names, "", "x y c/y"), "1.0.0.1 - -");
    assert_eq!(meanings::<Ipv4Addr>(&names, "c/d/", "x y"), "2.0.0.2 1.0.0.1");
    assert_eq!(meanings::<Ipv4Addr>(&names, "cc/", "x y"), "1.0.0.1 -");
}

#[test]
fn an_interface_stands_in_for_an_undefined_name() {
    let scope = Scope { names: &Names::default(), prefix: "" };
    assert_eq!(scope.parse::<EtherAddr>("lo").unwrap(), EtherAddr([0; 6]));
    assert_eq!(meanings::<Ipv4Addr>(&defined(&[("", "lo 9.9.9.9")]), "", "lo"), "9.9.9.9");
}

#[test]
fn ports_may_belong_to_one_transport_and_have_aliases() {
    let mut names = Names::default();
    for argument in ["ssh 2222", "game 7000/udp play # fun", "# a comment"] {
        names.define_port("", argument).unwrap();
    }
    let scope = Scope { names: &names, prefix: "c/" };
    assert_eq!(scope.parse::<TcpPort>("ssh").unwrap(), TcpPort(2222));
    assert_eq!(scope.parse::<UdpPort>("play").unwrap(), UdpPort(7000));
    assert!(scope.parse::<TcpPort>("game").is_err());
}

#[test]
fn bad_definitions_are_refused() {
    let mut names = Names::default();
    for argument in ["alone", "x 1.2.3", "x 1.2.3.4 junk"] {
        assert!(names.define_address("", argument).is_err(), "{argument}");
    }
    for argument in ["alone", "x 70000", "x 1/tpc"] {
        assert!(names.define_port("", argument).is_err(), "{argument}");
    }
}

#[test]
fn only_a_name_counts_as_consulting() {
    let names = defined(&[("", "x 1.0.0.1")]);
    let untouched = names.clone();
    let consults = |text| {
        names.take_consulted();
        let parsed = Scope { names: &names, prefix: "" }.parse::<Ipv4Prefix>(text);
        parsed.map(|_| names.take_consulted()).unwrap()
    };
    assert_eq!([consults("10/8"), consults("1.2.3.4"), consults("x")], [false, false, true]);
    assert_eq!(names, untouched);
}
