//! Each test is a script in `scenes/`. It runs in namespaces of its own, which have no route out
//! and which take its processes and interfaces with them when it ends.

use std::process::Command;

use crate::DETENT;

const ISOLATED: [&str; 6] = ["--net", "--mount", "--pid", "--fork", "--mount-proc", "--kill-child"];
const TOOLS: &str = "ip ss ping traceroute socat tcpdump setpriv";

fn isolated() -> Command {
    let mut command = Command::new("unshare");
    command.args(ISOLATED).args(["timeout", "120", "bash", "-c"]);
    command
}

fn play(scene: &str) {
    play_with("", scene);
}

/// `peers` are further commands that the scene needs.
fn play_with(peers: &str, scene: &str) {
    let probe = isolated().arg(format!("type {TOOLS} {peers} && test -c /dev/net/tun")).output();
    if !probe.is_ok_and(|output| output.status.success()) {
        let why = format!("this test needs root, /dev/net/tun and the commands `{TOOLS} {peers}`");
        assert!(std::env::var_os("CI").is_none(), "{why}");
        return eprintln!("skipped: {why}");
    }
    let folder = tempfile::tempdir().unwrap();
    let root = env!("CARGO_MANIFEST_DIR");
    let output = isolated()
        .arg(format!(". \"$SCENES/stage.sh\"; . \"$SCENES/{scene}.sh\""))
        .env("DETENT", DETENT)
        .env("SCENES", format!("{root}/tests/ports/scenes"))
        .env("GRAPHS", format!("{root}/../graphs"))
        .current_dir(&folder)
        .output()
        .unwrap();
    let [out, trace] = [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    assert!(output.status.success(), "{out}\n{trace}");
}

#[test]
fn hosts_ping_traceroute_and_copy_through_the_example_router() {
    play("router");
}

#[test]
fn hosts_talk_through_the_nat_both_ways_on_two_workers_and_across_a_reload() {
    play_with("python3", "nat");
}

#[test]
fn hosts_talk_through_the_stateful_firewall_likewise() {
    play_with("python3", "stateful_firewall");
}

#[test]
fn a_fifth_backend_moves_few_new_connections_and_no_established_one() {
    play_with("python3", "load_balancer");
}

#[test]
fn the_tracker_agrees_with_the_kernels_but_for_what_the_manual_lists() {
    play_with("python3 iptables", "kernel_tracker");
}

#[test]
fn the_tunnel_starter_joins_a_host_to_the_vxlan_of_linux() {
    play("vxlan");
}

#[test]
fn tshark_decodes_each_tunnel() {
    play_with("tshark", "tunnels_decoded");
}

#[test]
fn lookups_follow_the_routes_of_linux_and_recover_from_an_overrun() {
    play("kernel_routes");
}

#[test]
fn frr_feeds_the_router_starter_by_bgp() {
    play_with("/usr/lib/frr/bgpd", "frr");
}

#[test]
fn a_graph_filters_what_it_captures_keeps_it_from_linux_and_uses_a_raw_socket() {
    play_with("iptables ip6tables", "capture");
}

#[test]
fn the_tools_of_dpdk_attach_to_a_running_graph() {
    play_with("dpdk-proc-info dpdk-dumpcap", "attach");
}

#[test]
fn frames_cross_an_interface_unchanged_and_never_come_back() {
    play("frames");
}

#[test]
fn what_linux_drops_at_a_full_port_is_in_the_accounts_top_and_the_metrics() {
    play("overflow");
}

#[test]
fn the_host_talks_to_a_graph_through_tun_and_tap() {
    play("host");
}

#[test]
fn an_unusable_interface_is_a_located_error_with_its_fix() {
    play("errors");
}

#[test]
fn ovs_ofctl_adds_dumps_and_deletes_flows_in_the_clear_and_over_tls() {
    play_with("ovs-ofctl", "ofctl");
}

#[test]
fn ovs_ofctl_drives_groups_and_meters() {
    play_with("ovs-ofctl", "ofctl_groups");
}

#[test]
fn os_ken_drives_groups_and_meters() {
    play_with("ovs-ofctl osken-manager", "os_ken_groups");
}

#[test]
fn hosts_ping_through_the_openflow_switch_under_ovs_testcontroller() {
    play_with("ovs-ofctl ovs-testcontroller", "testcontroller");
}

#[test]
fn hosts_ping_through_the_openflow_switch_under_os_ken() {
    play_with("ovs-ofctl osken-manager", "os_ken");
}
