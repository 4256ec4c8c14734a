//! Every `detent` command, with three more element classes.

mod honeypot;
mod min_ttl;
mod quota;
#[cfg(test)]
mod quota_tests;
#[cfg(test)]
mod tests;

use detent_router::engine::Registry;

fn registry() -> Registry {
    let mut registry = detent_router::registry();
    registry.add::<min_ttl::MinTtl>();
    registry.add::<quota::Quota>();
    registry.add::<honeypot::Honeypot>();
    registry
}

fn main() -> std::process::ExitCode {
    detent_router::main(registry())
}
