//! Linux forwards the same frames through the same rules, in a namespace with no way out.

use std::io::Write;
use std::process::{Command, Stdio};

use detent_rules::generate::{self, Rng};
use detent_rules::{Action, Field, Key};

use super::random::{Firewall, LAST_PROTOCOL, verdict};

const RULE_SETS: usize = 24;
const PACKETS: usize = 300;

/// A frame that has this key once Linux has lowered its TTL, and that ends in its number.
fn frame(key: &Key, number: usize) -> String {
    let mut frame = generate::frame(&key.with(Field::NwTtl, key.get(Field::NwTtl) + 1), 126);
    frame.splice(frame.len() - 2.., (number as u16).to_be_bytes());
    let digits = String::from_iter(frame.iter().map(|byte| format!("{byte:02x}")));
    format!("[{}, \"{digits}\"]", key.get(Field::InPort))
}

fn agrees_with(backend: &str, seed: u64) {
    let probe =
        Command::new("unshare").args(["-n", &format!("ip6tables-{backend}"), "-S"]).output();
    if !probe.is_ok_and(|output| output.status.success()) {
        assert!(std::env::var_os("CI").is_none(), "CI must have root and iptables-{backend}");
        return eprintln!("skipped: this test needs root and iptables-{backend}");
    }
    let (mut rng, mut cases, mut input) = (Rng::with_seed(seed), Vec::new(), String::new());
    for round in 0..RULE_SETS {
        let firewall = Firewall::new(&mut rng, round % 2 == 1);
        let mut keys = Vec::from_iter((0..PACKETS).map(|_| firewall.packet(&mut rng)));
        keys.push(keys[0].with(Field::NwProto, LAST_PROTOCOL).with(Field::Frag, 0));
        let frames = Vec::from_iter(keys.iter().zip(0..).map(|(key, at)| frame(key, at))).join(",");
        let (program, rules) = (["iptables", "ip6tables"][round % 2], &firewall.text);
        input += &format!(
            "{{\"program\": \"{program}-{backend}\", \"rules\": {rules:?}, \"frames\": [{frames}]}}\n"
        );
        cases.push((firewall, keys));
    }
    let mut command = Command::new("unshare");
    command.args(["-n", "python3", "-c", include_str!("kernel.py")]);
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let mut stdin = child.stdin.take().unwrap();
    std::thread::spawn(move || stdin.write_all(input.as_bytes()));
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success());
    let output = String::from_utf8(output.stdout).unwrap();
    let answers = Vec::from_iter(output.split_terminator('\x0c'));
    assert_eq!(answers.len(), RULE_SETS);
    for ((firewall, keys), answer) in cases.iter().zip(answers) {
        let (numbers, saved) = answer.split_once('\n').unwrap();
        let forwarded = Vec::from_iter(numbers.split(' ').map(|it| it.parse::<usize>().unwrap()));
        for text in [&firewall.text, saved] {
            let module = firewall.module(text);
            for (number, key) in keys.iter().enumerate() {
                let passes = verdict(&module, key) == Action::Next;
                assert_eq!(passes, forwarded.contains(&number), "{key}\n{text}");
            }
        }
    }
}

#[test]
fn linux_forwards_what_the_list_accepts() {
    agrees_with("legacy", 1);
}

#[test]
fn so_does_it_with_nftables_behind_iptables() {
    agrees_with("nft", 2);
}
