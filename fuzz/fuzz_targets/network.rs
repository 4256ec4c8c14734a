//! Network files, and the controller's first partition of what they describe.

#![no_main]

use control::{Controller, Network};
use detent_fuzz::{located, source};
use text::Source;

const RULES: &str = "priority=2,tcp,tp_dst=23,actions=drop\npriority=1,actions=next";

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Some(source) = source(data) else { return };
    if let Some(network) = located(Network::parse(&source, &|name| Ok(Source::new(name, RULES)))) {
        let Some(controller) = located(Controller::fitting(network)) else { return };
        assert!(!controller.parts().is_empty());
        assert!(controller.network().switches.iter().all(|it| !controller.is_overfull(it.id)));
    }
});
