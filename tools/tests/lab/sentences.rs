//! What real sockets get under sentences: floods, link-local addresses, fragments and wrappings.

use std::collections::BTreeSet;
use std::net::UdpSocket;

use fabric::lab::Host;

use crate::{PATIENCE, Scene};

const NETWORK: &str = r#"
switch = [{ name = "s1" }]
host = [
    { name = "h1", switch = "s1", ip = "192.0.2.1", routes = ["2001:db8::1"] },
    { name = "h2", switch = "s1", ip = "192.0.2.2", routes = ["2001:db8::2"] },
    { name = "h3", switch = "s1", ip = "192.0.2.3" },
    { name = "h4", switch = "s1", ip = "192.0.2.4" },
]
[[module]]
name = "acl"
access = ["any may not reach h2 on udp/7", "h1 may not reach h3"]
[[module]]
name = "strict"
access = ["h1 may reach h4 on dns, ping", "h4 may reach any", "h1, h2 and h3 may reach h1, h2 and h3"]
otherwise = "deny"
"#;

/// A socket of both families.
fn listen(host: &Host, port: u16) -> UdpSocket {
    let socket = host.netns.enter(|| UdpSocket::bind(("::", port))).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket
}

/// The texts that come before `last`.
fn until(socket: &UdpSocket, last: &str) -> BTreeSet<String> {
    let texts = std::iter::repeat_with(|| {
        let mut buffer = [0; 4096];
        let length = socket.recv(&mut buffer).unwrap_or_else(|_| panic!("`{last}` never came"));
        String::from_utf8_lossy(&buffer[..length]).trim_end_matches('\0').to_string()
    });
    texts.take_while(|text| text != last).collect()
}

fn send(from: &Host, to: &str, text: &str) {
    from.netns
        .enter(|| {
            let socket = UdpSocket::bind(if to.starts_with('[') { "[::]:0" } else { "0.0.0.0:0" })?;
            socket.set_broadcast(true)?;
            let scope = nix::net::if_::if_nametoindex("eth0")?;
            socket.send_to(text.as_bytes(), to.replace("eth0", &scope.to_string()))
        })
        .unwrap();
}

#[test]
fn sockets_get_what_the_sentences_allow_and_nothing_else() {
    let Some(scene) = Scene::new(NETWORK, "python3") else { return };
    let status = scene.report("up", "");
    let [h1, h2, h3, h4] = &status.hosts[..] else { panic!("there are four hosts") };

    // Link-local addresses follow from the lab's Ethernet addresses.
    scene.await_ping("h1", "fe80::ff:fe00:4%eth0");
    scene.await_ping("h4", "fe80::ff:fe00:1%eth0");
    assert!(!scene.run("exec", "h1 ping -c 1 -W 0.3 fe80::ff:fe00:3%eth0").status.success());

    let (allowed, denied) = (listen(h2, 9), listen(h3, 9));
    send(h1, "[fe80::ff:fe00:3%eth0]:9", "link-local");
    send(h1, "192.0.2.3:9", "unicast");
    for to in ["[ff02::1%eth0]:9", "192.0.2.255:9"] {
        send(h1, to, to);
        until(&allowed, to);
    }
    send(h2, "192.0.2.3:9", "last");
    assert_eq!(until(&denied, "last"), BTreeSet::new());

    let (resolver, long) = (listen(h4, 53), "x".repeat(2000));
    for to in ["192.0.2.4:53", "[fe80::ff:fe00:4%eth0]:53"] {
        send(h1, to, &long);
        until(&resolver, &long);
    }

    std::fs::write(scene.path("wrappings.py"), include_str!("wrappings.py")).unwrap();
    let denied = listen(h2, 7);
    scene.succeed("exec", "h1 python3 wrappings.py 7");
    scene.succeed("exec", "h1 python3 wrappings.py 9");
    let arrived = until(&allowed, "plain");
    for name in
        ["priority tag", "stacked tags", "options", "tiny fragments", "chain", "six fragments"]
    {
        assert!(arrived.contains(name), "{name} is not among {arrived:?}");
    }
    send(h2, "192.0.2.2:7", "last");
    assert_eq!(until(&denied, "last"), BTreeSet::new());
}
