//! The arguments of `AddressTranslator`, each of which says what the next ones mean.

use std::net::Ipv6Addr;

use engine::lang::words::words;
use engine::prelude::*;
use engine::value::{FromArg, Raw};

/// An address and a port. The port is `None` where all of them are meant, and kept.
pub type Endpoint = (Ipv6Addr, Option<u16>);

#[derive(Default)]
pub struct Plan {
    /// Each inner endpoint, and what it is outside.
    pub fixed: Vec<[Endpoint; 2]>,
    /// What is handed out, in order.
    pub pool: Vec<Endpoint>,
    /// The input whose packets it is handed to.
    pub opening_input: usize,
}

struct Reader<'a, 'b> {
    arguments: &'a [Raw],
    next: usize,
    setup: &'a Setup<'b>,
}

impl<'a> Reader<'a, '_> {
    fn locate(&self, error: Diagnostic) -> Diagnostic {
        error.at(self.setup.at_nth("SETTING", self.next - 1))
    }

    /// The words of the next argument, which is `what`.
    fn words<const N: usize>(&mut self, what: &str) -> Result<[&'a str; N]> {
        let text = self.arguments.get(self.next).map_or("", |Raw(text)| text);
        self.next += 1;
        Vec::from_iter(words(text)).try_into().map_err(|_| {
            let error = Diagnostic::new(format!("argument {} must be {what}", self.next));
            self.locate(error.help("`detent doc AddressTranslator` gives their order"))
        })
    }

    fn parse<T: FromArg>(&self, word: &str) -> Result<T> {
        self.setup.scope().parse(word).map_err(|error| self.locate(error))
    }

    fn value<T: FromArg>(&mut self, what: &str) -> Result<T> {
        let [word] = self.words(what)?;
        self.parse(word)
    }

    fn fixed(&mut self, has_ports: bool) -> Result<[Endpoint; 2]> {
        if has_ports {
            let [inner, inner_port, outer, outer_port] = self.words("INNER PORT OUTER PORT")?;
            return Ok([
                (self.parse(inner)?, Some(self.parse(inner_port)?)),
                (self.parse(outer)?, Some(self.parse(outer_port)?)),
            ]);
        }
        let [inner, outer] = self.words("an inner and an outer address")?;
        Ok([(self.parse(inner)?, None), (self.parse(outer)?, None)])
    }

    fn pool(&mut self, has_ports: bool) -> Result<Vec<Endpoint>> {
        if !has_ports {
            let left = self.arguments.len().saturating_sub(self.next).max(1);
            return (0..left).map(|_| Ok((self.value("an address")?, None))).collect();
        }
        let [address, first, last] = self.words("an address, a first port and a last")?;
        let (address, ports) =
            (self.parse(address)?, self.parse::<u16>(first)?..=self.parse(last)?);
        if ports.is_empty() {
            return Err(self.locate("the first port is above the last".into()));
        }
        Ok(ports.map(|port| (address, Some(port))).collect())
    }
}

impl Plan {
    pub fn read(arguments: &[Raw], setup: &Setup) -> Result<Self> {
        let (mut reader, mut plan) = (Reader { arguments, next: 0, setup }, Self::default());
        let count: usize = reader.value("the number of static mappings")?;
        let has_ports = count > 0 && reader.value("whether they have ports")?;
        for _ in 0..count {
            plan.fixed.push(reader.fixed(has_ports)?);
        }
        if reader.value("whether there are dynamic mappings")? {
            let has_ports = reader.value("whether they have ports")?;
            plan.opening_input = reader.value::<bool>("the input that opens them")?.into();
            plan.pool = reader.pool(has_ports)?;
            if reader.next < arguments.len() {
                return Err(setup.at_nth("SETTING", reader.next).error("too many arguments"));
            }
        }
        Ok(plan)
    }
}
