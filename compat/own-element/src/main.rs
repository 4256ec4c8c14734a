//! Every `detent` command, with one more element class.

mod min_ttl;
#[cfg(test)]
mod tests;

use detent_router::engine::Registry;

fn registry() -> Registry {
    let mut registry = detent_router::registry();
    registry.add::<min_ttl::MinTtl>();
    registry
}

fn main() -> std::process::ExitCode {
    detent_router::main(registry())
}
