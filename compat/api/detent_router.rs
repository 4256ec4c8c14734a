paths! { detent_router: command_line, engine, main, prelude, registry, wire }
functions! { detent_router: command_line() }
functions! { detent_router: main(engine::Registry) }
