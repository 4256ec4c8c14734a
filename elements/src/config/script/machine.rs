//! Running a script's instructions.
//!
//! All that lasts between instructions is behind one lock, which is never held during a call. A
//! script can thus run several times at once: recursively, or on several workers.

use std::cell::Cell;
use std::fs::OpenOptions;
use std::io::Write;
use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use engine::lang::words::{Reference, expand, expand_and_unquote, shift_word, words};
use engine::prelude::*;
use rustc_hash::FxHashMap;

use super::program::{Instruction, Program, Redirection, Target, Text, unquoted};
use super::system;

/// The most jumps that one run makes without blocking.
const MAX_JUMPS: u32 = 1000;
/// How deep scripts may call scripts.
const MAX_DEPTH: u32 = 32;
/// The most instructions that scripts run on behalf of another, before that one blocks or ends.
const MAX_NESTED_INSTRUCTIONS: u32 = 1_000_000;
const MAX_VARIABLES: usize = 4096;

thread_local! {
    static DEPTH: Cell<u32> = const { Cell::new(0) };
    static NESTED_INSTRUCTIONS: Cell<u32> = const { Cell::new(0) };
}

/// What a script waits for.
#[derive(Clone, Copy)]
pub struct Blocked {
    /// The instruction to go on from.
    pub next: usize,
    pub steps: u32,
    pub until: Time,
}

#[derive(Default)]
pub struct State {
    pub variables: FxHashMap<String, String>,
    pub blocked: Option<Blocked>,
    /// Whether it last ended by `exit`.
    pub exited: bool,
}

/// Why a script runs: the values of `$0`, `$write` and `$input`.
#[derive(Clone, Copy, Default)]
pub struct Cause<'a> {
    pub handler: &'a str,
    pub write: bool,
    pub input: Option<usize>,
}

pub enum Outcome {
    Blocked,
    End,
    Exit,
    Stop,
    Return(String),
    Error(Diagnostic),
}

pub struct Machine {
    pub program: Program,
    state: Mutex<State>,
}

impl Machine {
    pub fn new(program: Program) -> Self {
        Self { program, state: Mutex::default() }
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn get(&self, variable: &str) -> Option<String> {
        self.state().variables.get(variable).cloned()
    }

    pub fn set(&self, variable: &str, value: String) -> Result<()> {
        let variables = &mut self.state().variables;
        if variables.len() >= MAX_VARIABLES && !variables.contains_key(variable) {
            return Err(format!("a script has at most {MAX_VARIABLES} variables").into());
        }
        variables.insert(variable.into(), value);
        Ok(())
    }

    /// Does the `init` and `export` instructions.
    pub fn initialise(&self, cx: &mut Context) -> Result<()> {
        for (at, (instruction, _)) in self.program.0.iter().enumerate() {
            if let Instruction::Init { variable, value, .. } = instruction {
                let mut run = Run { machine: self, cause: Cause::default(), at, cx };
                self.set(variable, run.value(value)?)?;
            }
        }
        Ok(())
    }

    /// Runs from the instruction `at` until the script blocks or ends.
    pub fn run(&self, at: usize, cause: Cause, cx: &mut Context) -> Outcome {
        let depth = DEPTH.replace(DEPTH.get() + 1);
        if depth == 0 {
            NESTED_INSTRUCTIONS.set(0);
        } else if depth >= MAX_DEPTH {
            // Ends the callers too, each of which might try again.
            NESTED_INSTRUCTIONS.set(MAX_NESTED_INSTRUCTIONS);
        }
        self.state().blocked = None;
        let mut run = Run { machine: self, cause, at, cx };
        let outcome = run.all().unwrap_or_else(|error| Outcome::Error(run.locate(error)));
        DEPTH.set(depth);
        outcome
    }
}

struct Run<'a> {
    machine: &'a Machine,
    cause: Cause<'a>,
    at: usize,
    cx: &'a mut Context,
}

fn is_runaway() -> bool {
    DEPTH.get() > 1 && NESTED_INSTRUCTIONS.get() >= MAX_NESTED_INSTRUCTIONS
}

impl Run<'_> {
    fn all(&mut self) -> Result<Outcome> {
        let (machine, mut jumps) = (self.machine, 0);
        while let Some((instruction, _)) = machine.program.0.get(self.at) {
            self.count_instruction()?;
            match instruction {
                Instruction::Init { .. } | Instruction::Label(_) => {}
                Instruction::Set(variable, value) => machine.set(variable, self.value(value)?)?,
                Instruction::Print { file, text, newline } => {
                    let result = self.print(file.as_ref(), text, *newline);
                    self.tolerate(result)?;
                }
                Instruction::Read(call) => {
                    let (path, parameter) = self.call(call)?;
                    let result = self.read(&path, &parameter);
                    if let Some(value) = self.tolerate(result)? {
                        self.cx.console().log(format_args!("{}:\n{value}", self.resolve(&path)));
                    }
                }
                Instruction::Write(call) => {
                    let (path, value) = self.call(call)?;
                    let result = self.cx.write_handler(&self.resolve(&path), &value);
                    self.cx.catch_up();
                    machine.set("?", self.tolerate(result)?.map_or("-22", |()| "0").into())?;
                }
                Instruction::Pause(steps) => match self.parsed(steps)? {
                    0 => {}
                    steps => return Ok(self.block(steps, Time::NEVER)),
                },
                Instruction::Wait(time) => {
                    let until = self.cx.clock().now() + self.parsed::<Duration>(time)?;
                    return Ok(self.block(1, until));
                }
                Instruction::Goto(label, condition) if self.holds(condition)? => {
                    self.at = match machine.program.target(label)? {
                        Target::Instruction(at) if jumps < MAX_JUMPS => at,
                        Target::Instruction(_) => {
                            let message = format!("gave up after {MAX_JUMPS} jumps in a row");
                            return Err(Diagnostic::new(message).help("put a `wait` in the loop"));
                        }
                        Target::End => break,
                        Target::Exit => return Ok(Outcome::Exit),
                        Target::Stop => return Ok(Outcome::Stop),
                        Target::Error => return Err("the script failed".into()),
                    };
                    jumps += 1;
                    continue;
                }
                Instruction::Goto(..) => {}
                Instruction::Return(value) => return Ok(Outcome::Return(self.value(value)?)),
                Instruction::Error(text) if text.written.is_empty() => {
                    return Err("the script failed".into());
                }
                Instruction::Error(text) => return Err(self.value(text)?.into()),
            }
            self.at += 1;
        }
        Ok(Outcome::End)
    }

    fn count_instruction(&self) -> Result<()> {
        if is_runaway() {
            return Err(format!(
                "scripts may call each other {MAX_DEPTH} deep, for {MAX_NESTED_INSTRUCTIONS} \
                 instructions in all"
            )
            .into());
        }
        NESTED_INSTRUCTIONS.set(NESTED_INSTRUCTIONS.get() + u32::from(DEPTH.get() > 1));
        Ok(())
    }

    fn block(&mut self, steps: u32, until: Time) -> Outcome {
        self.machine.state().blocked = Some(Blocked { next: self.at + 1, steps, until });
        self.cx.wake_at(until);
        Outcome::Blocked
    }

    fn locate(&self, error: Diagnostic) -> Diagnostic {
        error.at(self.machine.program.0[self.at].1.clone())
    }

    /// A failed call is reported, and the script goes on.
    fn tolerate<T>(&self, result: Result<T>) -> Result<Option<T>> {
        match result {
            Err(error) if !is_runaway() => {
                self.cx.warn(self.locate(error));
                Ok(None)
            }
            result => result.map(Some),
        }
    }

    fn holds(&mut self, condition: &Text) -> Result<bool> {
        if condition.written.is_empty() {
            return Ok(true);
        }
        let result = self.parsed(condition);
        Ok(self.tolerate(result)?.unwrap_or(false))
    }

    /// A bare name is the script's own handler, unless only the router has one.
    fn resolve(&self, path: &str) -> String {
        if path.contains('.') {
            return path.into();
        }
        let own = format!("{}.{path}", self.cx.name());
        let is_routers = self.cx.handler(path).is_ok()
            && !self
                .cx
                .handlers(self.cx.name())
                .is_ok_and(|all| all.iter().any(|it| it.name == path));
        if is_routers { path.into() } else { own }
    }

    fn read(&mut self, path: &str, parameter: &str) -> Result<String> {
        // These are no handlers, so that a control socket cannot reach them.
        let value = match path {
            "cat" => {
                system::cat(parameter, self.cx).map(|bytes| String::from_utf8_lossy(&bytes).into())
            }
            "catq" => {
                system::cat(parameter, self.cx).map(|bytes| engine::lang::words::quote(&bytes))
            }
            "kill" => system::kill(parameter, self.cx).map(|()| String::new()),
            _ => self.cx.read_handler(&self.resolve(path), parameter),
        };
        self.cx.catch_up();
        value
    }

    fn variable(&self, name: &str) -> Option<String> {
        let arguments = || self.machine.get("args").unwrap_or_default();
        self.machine.get(name).or_else(|| {
            Some(match name {
                "args" => String::new(),
                "?" => "0".into(),
                "$" => std::process::id().to_string(),
                "#" => words(&arguments()).count().to_string(),
                "0" => self.cause.handler.into(),
                "write" => self.cause.write.to_string(),
                "input" => self.cause.input?.to_string(),
                _ => words(&arguments())
                    .nth(name.parse::<usize>().ok()?.checked_sub(1)?)
                    .unwrap_or("")
                    .into(),
            })
        })
    }

    fn look_up(&mut self, reference: Reference) -> Result<Option<String>> {
        match reference {
            Reference::Variable(name) => Ok(self.variable(name)),
            Reference::Call(call) => {
                let (path, parameter) = shift_word(call);
                let result = self.read(path, parameter);
                self.tolerate(result)
            }
        }
    }

    fn substitute(&mut self, text: &str) -> Result<String> {
        expand(text, |reference| self.look_up(reference))
    }

    fn value(&mut self, text: &Text) -> Result<String> {
        let value = self.substitute(&text.written)?;
        Ok(if text.unquote { unquoted(&value) } else { value })
    }

    fn parsed<T: engine::value::FromArg>(&mut self, text: &Text) -> Result<T> {
        let value = self.substitute(&text.written)?;
        self.cx.parse(&value)
    }

    /// A handler's name and its parameter.
    fn call(&mut self, text: &Text) -> Result<(String, String)> {
        let call = self.substitute(&text.written)?;
        let (path, parameter) = shift_word(&call);
        Ok((path.into(), if text.unquote { unquoted(parameter) } else { parameter.into() }))
    }

    fn print(&mut self, file: Option<&Redirection>, text: &Text, newline: bool) -> Result<()> {
        let is_handler = |first: char| first.is_ascii_alphabetic() || "@_".contains(first);
        let mut bytes = if text.written.starts_with(is_handler) {
            let (path, parameter) = self.call(text)?;
            self.read(&path, &parameter)?.into_bytes()
        } else {
            expand_and_unquote(&text.written, |reference| self.look_up(reference))?
        };
        if newline && !bytes.ends_with(b"\n") {
            bytes.push(b'\n');
        }
        let Some(file) = file.filter(|file| file.path.written != "-") else {
            let printed = self.cx.print(&bytes);
            return printed.map_err(|error| format!("cannot print: {error}").into());
        };
        let path: PathBuf = self.parsed(&file.path)?;
        let mut options = OpenOptions::new();
        options.create(true).write(true).append(file.append).truncate(!file.append);
        let written = options.open(&path).and_then(|mut file| file.write_all(&bytes));
        written.map_err(|error| format!("cannot write {}: {error}", path.display()).into())
    }
}
