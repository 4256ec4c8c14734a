use engine::prelude::*;
use engine::value::Raw;

arguments! {
    pub struct Args {
        /// `NAME ADDRESS...`: any of an IPv4 address or prefix, an IPv6 one and an Ethernet address. After an IPv4 address, an interface gives its Ethernet address.
        rest definition: Vec<Raw>,
    }
}

pub struct AddressInfo;

impl Element for AddressInfo {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("AddressInfo", "Gives names to addresses, for other elements' arguments.")
            .manual(
                "A name holds within the enclosing compound. An argument takes the kind of address \
                 that it needs; the suffixes `:ip`, `:ipnet`, `:bcast`, `:gw`, `:ip6`, `:ip6net` \
                 and `:eth` choose one. A name that is not defined may be one of the host's \
                 interfaces.",
            )
            .ports("0/0", "a/a")
            .early()
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        for (nth, Raw(definition)) in args.definition.iter().enumerate() {
            let at = setup.at_nth("DEFINITION", nth);
            let (names, compound) = setup.names_mut();
            names.define_address(compound, definition).map_err(|error| error.at(at))?;
        }
        Ok(Self)
    }
}
