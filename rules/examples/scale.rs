//! Times the partitioning of generated rules over 100 authorities: `scale acl|fw|ipc COUNT`.

use std::error::Error;
use std::time::Instant;

use detent_rules::{Module, ModuleId, Policy, generate, partition};

fn main() -> Result<(), Box<dyn Error>> {
    let [_, flavour, count] = &Vec::from_iter(std::env::args())[..] else {
        return Err("usage: scale acl|fw|ipc COUNT".into());
    };
    let rules = generate::classbench(flavour.parse()?, count.parse()?, 1);
    let policy = Policy::new(vec![Module::new(ModuleId(0), flavour, rules)]);
    let start = Instant::now();
    let parts = partition::into_parts(&policy, 100);
    let growth = parts.total() as f64 / policy.rule_count() as f64;
    println!("{:.1?}, growth x{growth:.2}, largest part {}", start.elapsed(), parts.largest());
    Ok(())
}
