use std::time::Duration;

use engine::prelude::*;

const INTERVAL: Duration = Duration::from_millis(100);

arguments! {
    pub struct Args {
        /// Elements that have tasks.
        rest element: Vec<String>,
    }
}

/// The handlers that it reads.
pub struct QuitWatcher(Vec<String>);

impl Element for QuitWatcher {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("QuitWatcher", "Stops the driver when one of some elements has no work.")
            .manual("It looks every 100 ms at whether each had work in its last turn.")
            .ports("0/0", "a/a")
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        for (nth, name) in args.element.iter().enumerate() {
            setup
                .plan()
                .find(name, setup.scope().prefix)
                .map_err(|it| it.at(setup.at_nth("ELEMENT", nth)))?;
        }
        Ok(Self(args.element.iter().map(|name| format!("{name}.scheduled")).collect()))
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        cx.wake_after(INTERVAL);
        self.0.iter().try_for_each(|path| cx.handler(path).map(drop))
    }

    fn on_timer(&mut self, _: &mut Batch, cx: &mut Context) {
        if self.0.iter().any(|path| cx.read_handler(path, "").is_ok_and(|it| it == "false")) {
            cx.stop();
        } else {
            cx.wake_after(INTERVAL);
        }
    }
}
