//! A script's instructions, parsed.

use std::time::Duration;

use engine::lang::words::{shift_word, unquote};
use engine::prelude::*;
use engine::value::Raw;
use text::Span;

/// An operand, before substitution.
pub struct Text {
    pub written: String,
    /// Whether a layer of quotes comes off after substitution: the `q` forms.
    pub unquote: bool,
}

pub enum Instruction {
    Set(String, Text),
    /// Runs once, when the script starts.
    Init {
        variable: String,
        value: Text,
        export: bool,
    },
    Print {
        file: Option<Redirection>,
        text: Text,
        newline: bool,
    },
    Read(Text),
    Write(Text),
    Pause(Text),
    Wait(Text),
    Label(String),
    /// With its condition, which may be empty.
    Goto(String, Text),
    Return(Text),
    Error(Text),
}

pub struct Redirection {
    pub path: Text,
    pub append: bool,
}

/// Where a `goto` leads.
#[derive(Clone, Copy)]
pub enum Target {
    Instruction(usize),
    End,
    Exit,
    Stop,
    Error,
}

pub struct Program(pub Vec<(Instruction, Span)>);

const NAMES: &str = "set setq init initq export exportq print printq printn printnq read readq write \
                     writeq pause wait label goto loop end exit stop return returnq error errorq";

/// `text` without a layer of quotes. Bytes that are not UTF-8 are replaced.
pub fn unquoted(text: &str) -> String {
    String::from_utf8_lossy(&unquote(text)).into_owned()
}

impl Instruction {
    fn parse(argument: &str, setup: &Setup) -> Result<Self> {
        let (name, operand) = shift_word(argument);
        let text = |written: &str| Text { written: written.into(), unquote: name.ends_with('q') };
        let (first, rest) = shift_word(operand);
        let needed = |what: &str| match first {
            "" => Err(Diagnostic::new(format!("`{name}` needs {what}"))),
            _ => Ok(first.to_owned()),
        };
        let is_constant = !operand.is_empty() && !operand.contains('$');
        Ok(match name {
            "set" | "setq" => Self::Set(needed("a variable")?, text(rest)),
            "init" | "initq" | "export" | "exportq" => Self::Init {
                variable: needed("a variable")?,
                value: text(rest),
                export: name.starts_with("export"),
            },
            "print" | "printq" | "printn" | "printnq" => {
                let (mut file, mut operand) = (None, operand);
                if let Some(after) = operand.strip_prefix('>') {
                    let path;
                    (path, operand) = shift_word(after.strip_prefix('>').unwrap_or(after));
                    file = Some(Redirection { path: text(path), append: after.starts_with('>') });
                }
                Self::Print { file, text: text(operand), newline: !name.starts_with("printn") }
            }
            "save" | "append" => Self::Print {
                file: Some(Redirection {
                    path: text(if rest.is_empty() { "-" } else { rest }),
                    append: name == "append",
                }),
                text: text(&needed("a handler")?),
                newline: true,
            },
            "read" | "readq" => needed("a handler").map(|_| Self::Read(text(operand)))?,
            "write" | "writeq" => needed("a handler").map(|_| Self::Write(text(operand)))?,
            "wait" | "wait_time" | "wait_for" if !operand.is_empty() => {
                if is_constant {
                    setup.scope().parse::<Duration>(operand)?;
                }
                Self::Wait(text(operand))
            }
            "pause" | "wait" | "wait_step" | "wait_stop" | "wait_pause" => {
                if is_constant {
                    setup.scope().parse::<u32>(operand)?;
                }
                Self::Pause(text(if operand.is_empty() { "1" } else { operand }))
            }
            "label" => Self::Label(needed("a name")?),
            "goto" => Self::Goto(needed("a label")?, text(rest)),
            "loop" | "end" | "exit" | "stop" => Self::Goto(name.into(), text(operand)),
            "return" | "returnq" => Self::Return(text(operand)),
            "error" | "errorq" => Self::Error(text(operand)),
            _ => {
                return Err(Diagnostic::new(format!("there is no instruction `{name}`"))
                    .suggest(name, NAMES.split(' '))
                    .help("`detent doc Script` lists the instructions"));
            }
        })
    }
}

impl Program {
    pub fn parse(arguments: &[Raw], setup: &Setup) -> Result<Self> {
        let parse = |(nth, Raw(argument)): (usize, &Raw)| {
            let at = setup.at_nth("INSTRUCTION", nth);
            Ok((Instruction::parse(argument, setup).map_err(|error| error.at(at.clone()))?, at))
        };
        let program = Self(arguments.iter().enumerate().map(parse).collect::<Result<_>>()?);
        for (instruction, at) in &program.0 {
            if let Instruction::Goto(label, _) = instruction {
                program.target(label).map_err(|error| error.at(at.clone()))?;
            }
        }
        Ok(program)
    }

    pub fn target(&self, label: &str) -> Result<Target> {
        let labels = || {
            self.0.iter().enumerate().filter_map(|(at, (instruction, _))| match instruction {
                Instruction::Label(name) => Some((at, name.as_str())),
                _ => None,
            })
        };
        Ok(match (labels().find(|&(_, name)| name == label), label) {
            (Some((at, _)), _) => Target::Instruction(at),
            (None, "loop" | "begin") => Target::Instruction(0),
            (None, "end") => Target::End,
            (None, "exit") => Target::Exit,
            (None, "stop") => Target::Stop,
            (None, "error") => Target::Error,
            (None, _) => {
                return Err(Diagnostic::new(format!("there is no label `{label}`"))
                    .suggest(label, labels().map(|(_, name)| name)));
            }
        })
    }
}
