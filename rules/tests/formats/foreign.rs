//! Formats that are not read are called by their names.

use crate::read;

#[test]
fn a_foreign_format_is_named() {
    for (text, name) in [
        ("#!/usr/sbin/nft -f\nflush ruleset\ntable inet filter {\n}", "nftables"),
        ("Chain INPUT (policy DROP)\ntarget prot opt source destination", "iptables -L"),
        ("#!/bin/sh\nset -e\niptables -A INPUT -j DROP", "script of iptables"),
        ("version 21.4R1;\nfirewall {\n  family inet {\n  }\n}", "Junos"),
        ("set firewall family inet filter f term t then accept", "Junos"),
        ("set firewall name WAN default-action drop", "VyOS"),
        ("firewall {\n  name WAN {\n    default-action drop\n  }\n}", "VyOS"),
        ("set rulebase security rules web action allow", "PAN-OS"),
        ("wan = \"em0\"\nblock in all\npass out keep state", "pf rule"),
        ("00100 allow ip from any to any via lo0", "ipfw"),
        ("# by RouterOS\n/ip firewall filter\nadd action=drop chain=input", "MikroTik"),
        ("config firewall policy\n  edit 1\n  next\nend", "FortiGate"),
        ("#\nsysname r1\n#\nacl number 3000\n rule 5 deny ip\ninterface Vlanif1", "Huawei"),
        (
            "r1#show ip route\nCodes: L - local, C - connected\n10.0.0.0/8 is subnetted",
            "show ip route",
        ),
        ("Kernel IP routing table\nDestination Gateway Genmask", "netstat"),
        ("[OPTIONS]\nenable: 1\n[RULES]\nIN DROP -source 10.0.0.0/8", "Proxmox"),
        ("set hostname gw1\nset interface eth0 state on", "Check Point"),
        ("net add acl ipv4 edge drop source-ip any", "Cumulus"),
        ("[[switch]]\nname = \"s1\"", "network file"),
        ("source :: InfiniteSource -> Discard;", "a graph"),
        ("{\n \"flow\": \"priority=1,actions=drop\"\n}", "JSON"),
        ("# rules\n---\nrules:\n- allow", "YAML"),
        ("<?xml version=\"1.0\"?>\n<config/>", "XML"),
        ("once upon a time", "the formats are"),
    ] {
        let error = read(text).expect_err(text);
        assert!(error.to_string().contains(name) && error.span().is_some(), "{name}: {error}");
    }
}

#[test]
fn a_stray_line_does_not_make_a_file_foreign() {
    let error = read("actions=drop\npass in all").unwrap_err();
    assert!(error.message().contains("unknown field"), "{error}");
}
