use engine::lang::words::shift_word;
use engine::prelude::*;
use engine::value::Raw;

use crate::analysis::show_real;

arguments! {
    pub struct Args {
        /// One of the elements. It may be repeated.
        keyword element: Vec<String>,
    }
}

pub struct HandlerAggregate(Vec<String>);

impl HandlerAggregate {
    /// `call` is a handler's name, and its parameter.
    fn values(&self, call: &str, cx: &mut Context) -> Result<Vec<String>> {
        let (handler, parameter) = shift_word(call);
        self.0.iter().map(|name| cx.read_handler(&format!("{name}.{handler}"), parameter)).collect()
    }
}

fn sum(values: &[String], cx: &Context) -> Result<f64> {
    values.iter().map(|value| cx.parse::<f64>(value)).sum()
}

impl Element for HandlerAggregate {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new(
            "HandlerAggregate",
            "Reads or writes one handler of several elements.",
        )
        .ports("0/0", "a/a")
        .query("add", "The sum of this handler's values.", |this, call, cx| {
            let values = this.values(call, cx)?;
            let counts = values.iter().map(|value| value.trim().parse::<i64>().map(i128::from));
            match counts.sum::<Result<i128, _>>() {
                Ok(exact) => Ok(exact.to_string()),
                Err(_) => sum(&values, cx).map(show_real),
            }
        })
        .query("avg", "Their mean.", |this, call, cx| {
            let values = this.values(call, cx)?;
            Ok(show_real(sum(&values, cx)? / values.len().max(1) as f64))
        })
        .write("write", "`HANDLER [VALUE]`: writes it to each.", |this, Raw(call), cx| {
            let (handler, value) = shift_word(&call);
            this.0.iter().try_for_each(|name| cx.write_handler(&format!("{name}.{handler}"), value))
        })
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        for (nth, name) in args.element.iter().enumerate() {
            setup
                .plan()
                .find(name, setup.scope().prefix)
                .map_err(|it| it.at(setup.at_nth("ELEMENT", nth)))?;
        }
        Ok(Self(args.element))
    }
}
