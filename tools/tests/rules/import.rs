//! `rules import`.

use crate::Run;

/// As `show running-config` prints it.
const CORE: &str = "hostname core
interface Loopback0
 ip address 10.255.0.1 255.255.255.255
interface GigabitEthernet0/0
 ip address 192.0.2.1 255.255.255.252
 ip access-group OUTSIDE in
 ip nat outside
interface GigabitEthernet0/1
 ip address 10.0.0.1 255.255.255.252
 ip access-group OUTSIDE out
interface Vlan2
 ip address 10.2.0.1 255.255.255.0
 ipv6 address 2001:db8:2::1/64
 ipv6 address fe80::1 link-local
 ip access-group 102 out
interface Vlan3
 ip address 10.3.0.1 255.255.255.0
 shutdown
ip route 0.0.0.0 0.0.0.0 10.2.0.9 250
ip route 0.0.0.0 0.0.0.0 192.0.2.2
ip route 10.1.0.0 255.255.0.0 10.0.0.2
ip access-list extended OUTSIDE
 permit tcp any any eq 443
access-list 102 permit tcp any any eq 443
access-list 102 permit udp any any eq 53
line vty 0 4
 ip access-group 102 in
";

/// As commands are pasted.
const FLOOR: &str = "interface Ethernet1/1
ip address 10.0.0.2/30
interface Vlan10
description users
ip address 10.1.0.1/24
ipv6 address 2001:db8:1::1/64
ip access-group NOWHERE in
ipv6 traffic-filter WEB in
no shutdown
ip route 0.0.0.0/0 10.0.0.1
ipv6 access-list WEB
permit tcp any any eq 80
";

#[test]
fn routers_become_a_network_with_each_list_on_its_interface() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| std::fs::write(folder.path().join(name), text).unwrap();
    let run = |arguments: &str| Run::new(folder.path(), arguments);
    write("a.cfg", CORE);
    write("floor.cfg", FLOOR);
    let imported = run("import a.cfg floor.cfg");
    let warnings =
        Vec::from_iter(imported.err.lines().filter_map(|it| it.strip_prefix("warning: ")));
    let expected = [
        "every `ip nat` is left out",
        "the list `NOWHERE` has no entries, so it permits everything",
        "no packet between the routers meets this list of `core-GigabitEthernet0-1`",
        "this route is left out",
    ];
    assert_eq!(warnings, expected, "{}", imported.err);
    write("net.toml", &imported.text());
    assert_eq!(
        run("reach net.toml --to 10.2.0.9,2001:db8:2::9 --from floor-Vlan10,198.51.100.1").text(),
        "floor-Vlan10 -> core-Vlan2 (10.2.0.9): tcp/443, udp/53\n\
         floor-Vlan10 -> core-Vlan2 (2001:db8:2::9): tcp/80\n\
         core-GigabitEthernet0-0 (198.51.100.1) -> core-Vlan2 (10.2.0.9): tcp/443\n"
    );
    let moved = run("import a.cfg floor.cfg --uplink floor-Ethernet1/1 --json").json();
    assert!(
        moved["network"]
            .as_str()
            .unwrap()
            .contains("\"10.0.0.2\"\nroutes = [\"0.0.0.0/0\", \"::/0\"]")
    );

    run("import a.cfg --uplink core-Vlan3").fails(1, "core-Vlan2");
    write("b.cfg", &CORE.replace("eq 53", "eq 53 time-range night"));
    run("import b.cfg").fails(1, "b.cfg:25");
    write("b.cfg", &CORE.replace("10.2.0.1 255.255.255.0", "10.2.0.1 255.0.255.0"));
    run("import b.cfg").fails(1, "b.cfg:12");
    write("b.cfg", "ASA Version 9.8(2)\naccess-list A extended permit ip any any\n");
    run("import b.cfg").fails(1, "firewall");
    write("b.cfg", "access-list 1 permit any\n");
    run("import b.cfg").fails(1, "no interface");
    let mixed = run("import b.cfg a.cfg");
    assert!(mixed.err.contains("b.cfg has no interface") && mixed.text().contains("core-Vlan2"));
}

#[test]
fn abbreviated_names_are_read_and_ranges_that_matter_are_refused() {
    const ROUTER: &str = "hostname r
interface Gi0/0
 ip address 10.1.0.1 255.255.255.0
 ipv6 address fe80::1/64 link-local
interface range Gi0/2 - 9
 switchport mode access
 no shutdown
interface Gi0/1
 ip address 10.2.0.1 255.255.255.0
interface GigabitEthernet0/0
 ip access-group 101 in
ip route 10.8.0.0 255.255.0.0 GigabitEthernet0/1
access-list 101 permit tcp any any eq 443
";
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| std::fs::write(folder.path().join(name), text).unwrap();
    let run = |arguments: &str| Run::new(folder.path(), arguments);
    write("r.cfg", ROUTER);
    let imported = run("import r.cfg");
    assert!(!imported.err.contains("warning"), "{}", imported.err);
    let network = imported.text();
    assert!(!network.contains("fe80"), "{network}");
    write("net.toml", &network);
    let reach = run("reach net.toml --from r-Gi0-0 --to 10.8.0.9").text();
    assert_eq!(reach, "r-Gi0-0 -> r-Gi0-1 (10.8.0.9): tcp/443\n");
    for range in ["range Gi0/0 - 1", "Ethernet1/1-4", "Et1,3"] {
        for command in ["shutdown", "ip access-group 101 out"] {
            write("r.cfg", &format!("{ROUTER}interface {range}\n {command}\n"));
            run("import r.cfg").fails(1, "r.cfg:15");
        }
    }
}
