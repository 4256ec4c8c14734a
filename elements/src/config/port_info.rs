use engine::prelude::*;
use engine::value::Raw;

arguments! {
    pub struct Args {
        /// `NAME PORT[/PROTOCOL] [ALIAS...]`, like a line of /etc/services.
        rest service: Vec<Raw>,
    }
}

pub struct PortInfo;

impl Element for PortInfo {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("PortInfo", "Gives names to TCP and UDP ports.")
            .manual("A name holds within the enclosing compound, for both protocols unless one is given.")
            .ports("0/0", "a/a")
            .early()
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        for (nth, Raw(service)) in args.service.iter().enumerate() {
            let at = setup.at_nth("SERVICE", nth);
            let (names, compound) = setup.names_mut();
            names.define_port(compound, service).map_err(|error| error.at(at))?;
        }
        Ok(Self)
    }
}
