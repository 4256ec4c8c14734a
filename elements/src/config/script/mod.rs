//! `Script` and `DriverManager`: when a script runs, and what its outcome means.
//!
//! `program` parses the instructions and `machine` runs them. `arithmetic`, `strings` and `system`
//! are what `$(...)` can call. An instance is only a handle on the machine, so it leaves a twin in
//! the graph while it runs, and scripts can call each other and themselves.

mod arithmetic;
mod machine;
mod program;
mod strings;
mod system;

use std::sync::Arc;

use engine::Handler;
use engine::lang::words::{shift_word, words};
use engine::prelude::*;
use engine::value::Raw;

use self::machine::{Blocked, Cause, Machine, Outcome};
use self::program::{Instruction, Program, Target};

const REFUSED: Reason = Reason("refused by script");

arguments! {
    pub struct Args {
        /// When the script runs: ACTIVE, PASSIVE, PACKET, PROXY, DRIVER, or SIGNAL and signals.
        keyword r#type: Option<Raw>,
        /// The instructions.
        rest instruction: Vec<Raw>,
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Active,
    Passive,
    Packet,
    Proxy,
    Driver,
    Signal,
}

impl Kind {
    fn parse(text: &str, setup: &mut Setup) -> Result<Self> {
        Ok(match shift_word(&text.to_ascii_uppercase()) {
            ("ACTIVE", "") => Self::Active,
            ("PASSIVE", "") => Self::Passive,
            ("PACKET", "") => Self::Packet,
            ("DRIVER", "") => Self::Driver,
            ("PROXY", "") => {
                setup.add_handler(Handler::OTHER, true);
                Self::Proxy
            }
            ("SIGNAL", signals) if !signals.is_empty() => {
                for name in words(signals) {
                    setup.catch_signal(system::signal(name)? as i32);
                }
                Self::Signal
            }
            _ => {
                return Err(Diagnostic::new(format!("there is no TYPE `{text}`"))
                    .help("write ACTIVE, PASSIVE, PACKET, PROXY, DRIVER, or SIGNAL and a signal"));
            }
        })
    }
}

/// `MANAGER` says whether the default type is DRIVER.
#[derive(Clone)]
pub struct Scripted<const MANAGER: bool> {
    machine: Arc<Machine>,
    kind: Kind,
}

pub type Script = Scripted<false>;
pub type DriverManager = Scripted<true>;

impl<const MANAGER: bool> Scripted<MANAGER> {
    /// Runs from the instruction `at`, and gives the value returned: `None` after `exit`.
    fn run(&self, at: usize, cause: Cause, cx: &mut Context) -> Result<Option<String>> {
        let outcome = cx.with_stand_in(self.clone(), |cx| self.machine.run(at, cause, cx));
        self.machine.state().exited = matches!(outcome, Outcome::Exit);
        match (&outcome, self.kind) {
            (Outcome::Blocked, _) => {}
            (Outcome::Stop, _) | (_, Kind::Driver) => cx.stop(),
            _ => {}
        }
        match outcome {
            Outcome::Return(value) => Ok(Some(value)),
            Outcome::Blocked | Outcome::End | Outcome::Stop => Ok(Some(String::new())),
            Outcome::Exit => Ok(None),
            Outcome::Error(error) => Err(error),
        }
    }

    fn resume(&self, at: usize, cx: &mut Context) {
        if let Err(error) = self.run(at, Cause::default(), cx) {
            cx.warn(error);
        }
    }

    /// Runs as a handler. A caller further up keeps its own arguments.
    fn call(
        &self,
        handler: &str,
        arguments: &str,
        write: bool,
        cx: &mut Context,
    ) -> Result<String> {
        let callers = self.machine.get("args").unwrap_or_default();
        self.machine.set("args", arguments.into())?;
        let result = self.run(0, Cause { handler, write, input: None }, cx);
        if self.machine.state().blocked.is_none() {
            self.machine.set("args", callers)?;
        }
        result.map(Option::unwrap_or_default)
    }

    /// Gives a blocked script one step, and says whether it was blocked.
    fn step(&self, cx: &mut Context) -> bool {
        let mut state = self.machine.state();
        let Some(blocked) = state.blocked.take() else { return false };
        if blocked.steps > 1 {
            state.blocked = Some(Blocked { steps: blocked.steps - 1, ..blocked });
        } else {
            drop(state);
            self.resume(blocked.next, cx);
        }
        true
    }

    fn other_handler(&self, text: &str, write: bool, cx: &mut Context) -> Result<String> {
        let (name, arguments) = shift_word(text);
        let is_exported = |(instruction, _): &(Instruction, _)| matches!(instruction, Instruction::Init { variable, export: true, .. } if variable == name);
        if self.kind == Kind::Proxy && !self.machine.program.0.iter().any(is_exported) {
            self.call(name, arguments, write, cx)
        } else {
            Ok(self.machine.get(name).unwrap_or_default())
        }
    }
}

/// A write reaches every replica, and they share one machine.
fn once<T>(cx: &mut Context, write: impl FnOnce(&mut Context) -> Result<T>) -> Result<()> {
    if cx.is_first_replica() { write(cx).map(drop) } else { Ok(()) }
}

impl<const MANAGER: bool> Element for Scripted<MANAGER> {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        let class = if MANAGER {
            Declaration::<Self>::new(
                "DriverManager",
                "A `Script` that decides when the driver stops.",
            )
            .manual(
                "It starts with the graph. Each request to stop the driver becomes a step of the \
                 script, and the driver stops when the script ends. Without instructions it waits \
                 for one request.",
            )
        } else {
            Declaration::new("Script", "Runs instructions that read and write handlers.")
                .manual(include_str!("manual.md"))
        };
        let class = class
            .ports("-/-", "a/ah")
            .privileged()
            .read_only()
            .drops(&[REFUSED])
            .all_deliberate()
            .query(
                "run",
                "Runs the script with these arguments, and gives what it returns.",
                |this, text, cx| this.call("run", text, false, cx),
            )
            .write("run", "", |this, Raw(text), cx| {
                once(cx, |cx| this.call("run", &text, true, cx))
            })
            .write(
                "step",
                "Steps a blocked script this many times: once by default, at most 65,535.",
                |this, Raw(text), cx| {
                    let steps: u16 = if text.is_empty() { 1 } else { cx.parse(&text)? };
                    once(cx, |cx| Ok((0..steps).all(|_| this.step(cx))))
                },
            )
            .write("goto", "Runs the script from this label.", |this, Raw(label), cx| {
                let at = match this.machine.program.target(&label)? {
                    Target::Instruction(at) => at,
                    _ => this.machine.program.0.len(),
                };
                once(cx, |cx| this.run(at, Cause::default(), cx))
            })
            .query("get", "The value of this variable.", |this, name, _| {
                Ok(this.machine.get(name.trim()).unwrap_or_default())
            })
            .write("set", "`VAR TEXT`: sets a variable.", |this, Raw(text), _| {
                let (name, value) = shift_word(&text);
                this.machine.set(name, value.into())
            })
            .query(
                "shift",
                "Takes the first word off this variable, or off `args`.",
                |this, name, _| {
                    let name = words(name).next().unwrap_or("args");
                    let value = this.machine.get(name).unwrap_or_default();
                    let (first, rest) = shift_word(&value);
                    this.machine.set(name, rest.into()).map(|()| first.into())
                },
            )
            .query(
                Handler::OTHER,
                "An exported variable, or any handler of a PROXY.",
                |this, text, cx| this.other_handler(text, false, cx),
            )
            .write(Handler::OTHER, "", |this, Raw(text), cx| {
                once(cx, |cx| this.other_handler(&text, true, cx))
            });
        strings::declare(arithmetic::declare(class))
    }

    fn new(mut args: Args, setup: &mut Setup) -> Result<Self> {
        let has_ports = setup.inputs() + setup.outputs() > 0;
        let kind = match &args.r#type {
            Some(Raw(text)) => {
                Kind::parse(text, setup).map_err(|error| error.at(setup.at("TYPE")))?
            }
            None if MANAGER => Kind::Driver,
            None if has_ports => Kind::Packet,
            None => Kind::Active,
        };
        if kind == Kind::Driver && args.instruction.is_empty() {
            args.instruction.push(Raw("pause".into()));
        }
        let program = Program::parse(&args.instruction, setup)?;
        for (instruction, _) in &program.0 {
            if let Instruction::Init { variable, export: true, .. } = instruction {
                setup.add_handler(variable, false);
            }
        }
        Ok(Self { machine: Arc::new(Machine::new(program)), kind })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        if !cx.is_first_replica() {
            return Ok(());
        }
        if matches!(self.kind, Kind::Active | Kind::Driver) {
            // As in Click, a manager begins before the tasks, and another script soon after them.
            let until = if self.kind == Kind::Driver { Time::ZERO } else { cx.now() };
            self.machine.state().blocked = Some(Blocked { next: 0, steps: 0, until });
            cx.wake_at(until);
        }
        cx.with_stand_in(self.clone(), |cx| self.machine.initialise(cx))
    }

    fn process(&mut self, input: usize, batch: &mut Batch, cx: &mut Context) {
        let cause = Cause { input: Some(input), ..Cause::default() };
        cx.route(batch, |_, cx| {
            let output = match self.run(0, cause, cx) {
                Ok(Some(value)) if value.is_empty() => Some(0),
                Ok(value) => value.and_then(|value| cx.parse::<u16>(&value).ok()),
                Err(error) => {
                    cx.warn(error);
                    None
                }
            };
            let output = output.map(usize::from).filter(|&output| output < cx.outputs());
            output.map_or(Next::Drop(REFUSED), Next::Output)
        });
    }

    fn on_timer(&mut self, _: &mut Batch, cx: &mut Context) {
        let blocked = self.machine.state().blocked;
        match blocked {
            Some(blocked) if blocked.until <= cx.now() => self.resume(blocked.next, cx),
            Some(blocked) => cx.wake_at(blocked.until),
            None => {}
        }
    }

    fn on_stop(&mut self, cx: &mut Context) {
        // A script that asks to stop and pauses, in a loop, must not keep signals out.
        for _ in 0..u16::MAX {
            let blocked = self.machine.state().blocked;
            let Some(blocked) =
                blocked.filter(|_| self.kind == Kind::Driver && cx.run_count() <= 0)
            else {
                return;
            };
            // A script that has not begun does so without using up the request.
            cx.adjust_run_count(blocked.steps.min(1).into());
            self.step(cx);
        }
    }

    fn on_signal(&mut self, cx: &mut Context) -> bool {
        let state = self.machine.state();
        let is_listening = state.blocked.is_none() && !state.exited;
        drop(state);
        if is_listening {
            self.resume(0, cx);
        }
        is_listening
    }
}
