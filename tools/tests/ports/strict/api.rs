//! What Rust code can do to a port, and no graph does.

use std::process::Command;

use dpdk::{ChecksumRequest, Checksums, Eal, Mbuf, Pool, Port, PortConfig, PortId, Unfit};

use super::{Machine, eventually, library, udp};

const ENDS: [&str; 2] = ["10.0.0.1:1000", "10.0.0.2:2000"];

/// The model must be loaded as a process starts, so the test runs itself again.
#[test]
fn added_addresses_outlast_a_reset_and_a_resized_packet_is_not_sent() {
    if std::env::var_os("STRICT_PORTS").is_some() {
        return in_a_process_with_the_model();
    }
    let name = std::thread::current().name().unwrap().to_owned();
    let mut command = Command::new(std::env::current_exe().unwrap());
    command.args([&name, "--exact", "--nocapture"]).env("LD_PRELOAD", library());
    let output = command.env("STRICT_PORTS", "ixgbevf,port0,far0,0").output().unwrap();
    let [out, log] = [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    assert!(out.contains("1 passed") && !log.contains("violation"), "{out}{log}");
}

fn in_a_process_with_the_model() {
    let machine = Machine::new(&["ixgbevf"], 1);
    std::env::set_current_dir(&machine.folder).unwrap();
    let (eal, cable) = (Eal::get().unwrap(), &machine.cables[0]);
    let (id, pool) = (PortId::create(eal, "net_null0", "").unwrap(), Pool::new(eal, 4095).unwrap());
    let config = PortConfig { checksums: Checksums::IPV4, ..PortConfig::default() };
    let (port, mut rx, mut tx) = Port::start(eal, id, &config, &pool).unwrap();
    assert_eq!((port.address(), port.is_promiscuous()), (cable.address, false));

    let (added, other) = ([2, 0xde, 0, 0, 0, 1], [2, 0xde, 0, 0, 0, 2]);
    port.accept(added).unwrap();
    cable.await_link();
    cable.send(b"fail");
    cable.await_link();
    [other, added].into_iter().for_each(|to| cable.send(&udp(to, ENDS, 60)));
    let mut packets: Vec<Mbuf> = Vec::new();
    eventually("a frame", || rx[0].receive(&mut packets, 8).packets > 0);
    assert_eq!((packets.len(), &packets[0].data()[..6]), (1, &added[..]));

    let checksums = Checksums::IPV4;
    let request =
        ChecksumRequest { checksums, is_ipv6: false, link_length: 14, network_length: 20 };
    assert!(tx[0].request_checksums(&mut packets[0], request));
    packets[0].truncate(20);
    assert_eq!(tx[0].transmit(&mut packets), 0);
    assert_eq!(tx[0].refusal(&mut packets[0]), Some(Unfit::Resized));
}
