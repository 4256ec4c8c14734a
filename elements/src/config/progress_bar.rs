use std::io::IsTerminal;
use std::time::Duration;

use engine::lang::words::words;
use engine::prelude::*;
use engine::value::Raw;

const WIDTH: usize = 30;

arguments! {
    pub struct Args {
        /// Handlers whose sum is the position, with spaces between them.
        positional poshandler: Raw,
        /// The same for the size.
        positional sizehandler: Raw = "",
        /// The size, without SIZEHANDLER.
        keyword fixed_size: Option<f64>,
        /// Text to put before the bar.
        keyword banner: String = "",
        /// The time between two drawings.
        keyword update: Duration = "250ms",
        /// The time before the first.
        keyword delay: Duration = "0",
        /// Whether to draw.
        keyword active: bool = "true",
        /// Whether to draw nothing if standard output is a terminal.
        keyword check_stdout: bool = "false",
    }
}

pub struct ProgressBar {
    args: Args,
    position: f64,
    size: Option<f64>,
    began: Time,
    /// Whether a line has been begun, and not ended.
    is_drawn: bool,
}

fn total(Raw(handlers): &Raw, cx: &mut Context) -> Option<f64> {
    let value = |path| cx.read_handler(path, "").ok()?.trim().parse::<f64>().ok();
    words(handlers).map(value).reduce(|a, b| Some(a? + b?))?
}

impl ProgressBar {
    fn draw(&mut self, is_done: bool, cx: &mut Context) {
        self.position = total(&self.args.poshandler, cx).unwrap_or(self.position);
        self.size =
            self.size.or_else(|| total(&self.args.sizehandler, cx)).or(self.args.fixed_size);
        let share =
            self.size.filter(|&size| size > 0.0).map(|size| (self.position / size).clamp(0.0, 1.0));
        let share = if is_done { Some(1.0) } else { share };
        let elapsed = (cx.now() - self.began).as_secs_f64();
        let clock = |seconds: f64| format!("{:02}:{:02}", seconds as u64 / 60, seconds as u64 % 60);
        let time = match share {
            Some(1.0) => clock(elapsed) + "    ",
            Some(share) if share > 0.0 => clock(elapsed / share - elapsed) + " ETA",
            _ => "--:-- ETA".into(),
        };
        let percent =
            share.map_or(String::new(), |share| format!("{:.0}%", (share * 100.0).floor()));
        let stars = "*".repeat((share.unwrap_or(0.0) * WIDTH as f64) as usize);
        let line = format!(
            "\r{} {percent:>4} |{stars:WIDTH$}| {:12.0} {time}",
            self.args.banner, self.position
        );
        cx.console().log_bytes(line.as_bytes());
        self.is_drawn = true;
    }

    fn end(&mut self, is_done: bool, cx: &mut Context) {
        if std::mem::take(&mut self.args.active) && self.is_drawn {
            self.draw(is_done, cx);
            cx.console().log("");
        }
        self.is_drawn = false;
    }

    fn restart(&mut self, cx: &mut Context) {
        self.began = cx.now();
        cx.wake_after(self.args.delay.max(self.args.update));
    }
}

impl Element for ProgressBar {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new(
            "ProgressBar",
            "Draws on standard error how far some handlers have come.",
        )
        .ports("0/0", "a/a")
        .action("mark_done", "Ends the bar, full.", |this, cx| this.end(true, cx))
        .action("mark_stopped", "Ends the bar where it is.", |this, cx| this.end(false, cx))
        .read("pos", "The position when it last drew.", |this| this.position)
        .read("size", "The size; -1 while it is unknown.", |this| this.size.unwrap_or(-1.0))
        .write("size", "", |this, size, _| {
            this.size = Some(size);
            Ok(())
        })
        .field("active", "The ACTIVE argument.", |this| &mut this.args.active)
        .field("banner", "The BANNER argument.", |this| &mut this.args.banner)
        .field("poshandler", "The POSHANDLER argument.", |this| &mut this.args.poshandler.0)
        .field("sizehandler", "The SIZEHANDLER argument.", |this| &mut this.args.sizehandler.0)
        .action("reset", "Becomes active, and reads the size again.", |this, cx| {
            (this.size, this.args.active) = (None, true);
            this.restart(cx);
        })
    }

    fn new(mut args: Args, _: &mut Setup) -> Result<Self> {
        args.update = args.update.max(Duration::from_millis(1));
        args.active &= !(args.check_stdout && std::io::stdout().is_terminal());
        Ok(Self { args, position: 0.0, size: None, began: Time::ZERO, is_drawn: false })
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        self.restart(cx);
        let mut handlers = words(&self.args.poshandler.0).chain(words(&self.args.sizehandler.0));
        handlers.try_for_each(|path| cx.handler(path).map(drop))
    }

    fn on_timer(&mut self, _: &mut Batch, cx: &mut Context) {
        if self.args.active {
            self.draw(false, cx);
        }
        cx.wake_after(self.args.update);
    }

    fn finish(&mut self, cx: &mut Context) -> Result<()> {
        self.end(false, cx);
        Ok(())
    }
}
