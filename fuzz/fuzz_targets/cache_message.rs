//! Cache messages. No input has a valid seal, and a rule that decodes can be installed, run and sent on.

#![no_main]

use control::message::CacheRule;
use control::seal::Seals;
use rules::classifier::{Classifier, Entry};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    assert!(Seals::default().open(data).is_err());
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
});
