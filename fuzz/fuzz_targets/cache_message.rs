//! Cache messages. No input has a valid seal, a batch comes apart without loss, and a rule that decodes
//! can be installed, run and sent on.

#![no_main]

use control::cache_packet::{self, Content};
use control::message::CacheRule;
use control::seal::Seals;
use control::{Signing, SwitchConfig};
use rules::classifier::{Classifier, Entry};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let mut seals = Seals::default();
    seals.configure(&SwitchConfig::default());
    assert!(seals.unpack(data).all(|content| content.is_err()));
    assert!(cache_packet::rule_count(data) <= data.len());
    seals.configure(&SwitchConfig { signing: Signing::Unsigned, ..SwitchConfig::default() });
    for content in seals.unpack(data).flatten() {
        match content {
            Content::Rule(rule) | Content::Renewal { rule, .. } => try_rule(rule),
            Content::Batch { rules, .. } => cache_packet::split(rules).for_each(try_rule),
            Content::Pause { .. } => {}
        }
    }
    assert_eq!(Vec::from_iter(cache_packet::split(data)).concat(), data);
    try_rule(data);
});

fn try_rule(data: &[u8]) {
    let mut message = data.to_vec();
    if let [high, low, ..] = &mut message[..] {
        [*high, *low] = (data.len() as u16).to_be_bytes();
    }
    let Some(rule) = CacheRule::decode(data).or_else(|| CacheRule::decode(&message)) else {
        return;
    };
    rule.encode(&mut message);
    assert!(message.len() <= CacheRule::MAX_BYTES);
    assert_eq!(CacheRule::decode(&message).as_ref(), Some(&rule), "{rule}");
    assert!(rule.outcome.is_cacheable());
    let _ = rule.outcome.program.run(0, &mut rules::generate::frame(&rule.pattern.least_key(), 64));
    let (key, mut cache) = (rule.pattern.least_key(), Classifier::new());
    cache.insert(Entry { pattern: rule.pattern, rank: 0, value: 7 });
    assert_eq!(cache.lookup(&key), Some(7));
}
