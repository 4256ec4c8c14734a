//! The messages of a configuration, to a switch that holds a range. Each line is one: the number of
//! an extension and its body, in which `HELD` stands for that range's digest. A line that is only a
//! number is that message of a sound transfer, and any other is OpenFlow's own bytes.

#![no_main]

use std::sync::{Arc, LazyLock};

use control::message::{Generation, ToSwitch};
use control::{Controller, Network, SwitchConfig, Urgency};
use fabric::deployment::extension::DIFANE;
use fabric::deployment::transfer::{Assembly, messages};
use rules::SwitchId;
use text::Source;
use wire::openflow::{Experimenter, Message};

const NETWORK: &str = "switch = [{ name = 's1' }]\nmodule = [{ name = 'acl', rules = 'acl' }]";

fn network(first_port: u16) -> Network {
    let rules =
        String::from_iter((first_port..64).map(|it| format!("tcp,tp_dst={it},actions=drop\n")));
    Network::parse(&Source::new("net", NETWORK), &|name| Ok(Source::new(name, &rules))).unwrap()
}

/// What the switch holds, what it is meant to, and the messages from one to the other.
static CHANGE: LazyLock<([Arc<SwitchConfig>; 2], Vec<Message>)> = LazyLock::new(|| {
    let mut controller = Controller::new(network(2));
    let old = controller.config(SwitchId(1));
    controller.set_policy(network(1).policy, Urgency::Routine);
    let new = controller.config(SwitchId(1));
    let sound = messages(Generation(1), &new, &[old.ranges[0].digest()]).collect();
    ([old, new], sound)
});

fn message(line: &[u8]) -> Option<Message> {
    let (([old, _], sound), text) = (&*CHANGE, String::from_utf8_lossy(line));
    if let Ok(position) = text.parse::<usize>() {
        return sound.get(position).cloned();
    }
    let extension = text.split_once(' ').and_then(|(kind, body)| {
        let bytes = body.replace("HELD", &old.ranges[0].digest().to_string()).into();
        Some(Message::Experimenter(Experimenter {
            experimenter: DIFANE,
            kind: kind.parse().ok()?,
            bytes,
        }))
    });
    extension.or_else(|| Some(Message::decode(line).ok()?.1))
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let (([old, new], _), mut assembly) = (&*CHANGE, Assembly::default());
    for message in data.split(|&byte| byte == b'\n').filter_map(message) {
        if let Ok(Some(ToSwitch::Configure(_, taken))) =
            assembly.take(message, || old.ranges.clone())
        {
            assert!(taken.ranges[0].modules[0].rules().eq(new.ranges[0].modules[0].rules()));
        }
    }
});
