//! `Message` and `Error`.

use engine::prelude::*;
use engine::value::Raw;

arguments! {
    pub struct Args {
        /// The text.
        positional message: String,
        /// `MESSAGE` prints it at the start, `WARNING` warns of it, and `ERROR` refuses the graph with it.
        positional r#type: String = "MESSAGE",
    }
}

pub struct Message(Option<String>);

impl Element for Message {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("Message", "Tells the graph's user something.").ports("0/0", "a/a")
    }

    fn new(Args { message, r#type }: Args, setup: &mut Setup) -> Result<Self> {
        match r#type.to_ascii_uppercase().as_str() {
            "MESSAGE" => return Ok(Self(Some(message))),
            "WARNING" => setup.warn(Diagnostic::warning(message)),
            "ERROR" => return Err(message.into()),
            other => {
                let error = setup.at("TYPE").error(format!("there is no TYPE `{other}`"));
                return Err(error.help("write MESSAGE, WARNING or ERROR"));
            }
        }
        Ok(Self(None))
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        self.0.iter().for_each(|message| cx.console().log(message));
        Ok(())
    }
}

arguments! {
    pub struct ErrorArgs {
        /// Any text.
        rest text: Vec<Raw>,
    }
}

pub struct Error;

impl Element for Error {
    type Args = ErrorArgs;

    fn declare() -> Declaration<Self> {
        Declaration::new("Error", "Keeps a graph from running.")
            .ports("-/-", "a/a")
            .independent_ports()
    }

    fn new(args: ErrorArgs, _: &mut Setup) -> Result<Self> {
        let error = Diagnostic::new("this element keeps the graph from running");
        Err(args.text.into_iter().fold(error, |error, Raw(text)| error.note(text)))
    }
}
