//! The `detent` command, with the built-in elements.

fn main() -> std::process::ExitCode {
    detent_router::main(detent_router::registry())
}
