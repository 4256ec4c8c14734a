//! The files of the lab's network, and what the linear scan makes of its flows.

use std::fmt::Write;
use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};

use control::Network;
use elements::difane::read_network;
use engine::Result;
use fabric::Oracle;
use rules::generate::{self, Rng};
use rules::space::{ether_type, protocol};
use rules::{Field, Key};

use crate::benches::failover::preferring;

pub const SOURCE: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);
pub const SINK: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 2);
/// Each has a rule of its own, and few of those fit the cache.
pub const FLOWS: usize = 512;
const CACHE: usize = 256;
/// The modules that follow the access list. They make a miss costly, so that a flood overloads.
const MODULES: usize = 150;

/// The source and destination ports of a flow, and of the rule with that number.
pub fn ports(number: usize) -> [u16; 2] {
    [10_000 + (number / 256) as u16, 40_000 + (number % 256) as u16]
}

pub struct Files {
    pub network: PathBuf,
    rules: usize,
    random: Rng,
}

fn write(path: &Path, text: String) -> Result<()> {
    std::fs::write(path, text)
        .map_err(|error| format!("cannot write {}: {error}", path.display()).into())
}

impl Files {
    /// The diamond, in which all traffic passes a1 while that lives.
    pub fn new(folder: &Path, rules: usize, seed: u64) -> Result<Self> {
        let (diamond, network) = (preferring("a1"), folder.join("soak.toml"));
        let wiring = diamond.split("[[service]]").next().unwrap_or_default();
        let module = "[[module]]\nname = \"acl\"\nrules = \"soak.flows\"";
        write(&network, format!("[network]\ncache = {CACHE}\n{wiring}{module}\n"))?;
        Ok(Self { network, rules, random: Rng::with_seed(seed) })
    }

    /// Writes a policy in which every rule's action is drawn anew, and reads the network.
    pub fn redraw(&mut self) -> Result<Network> {
        let mut text = String::from("table=0,priority=1,actions=next\n");
        for [source, destination] in (0..self.rules).map(ports) {
            let action = if self.random.u8(..4) == 0 { "drop" } else { "next" };
            let _ = writeln!(
                text,
                "table=0,priority=2,udp,tp_src={source},tp_dst={destination},actions={action}"
            );
        }
        for table in 1..=MODULES {
            let _ = writeln!(text, "table={table},actions=write_metadata:{table},next");
        }
        write(&self.network.with_extension("flows"), text)?;
        read_network(&self.network)
    }
}

/// For each flow, whether it should arrive.
pub fn fates(network: &Network) -> Vec<bool> {
    let mut oracle = Oracle::new(network);
    let arrives = |[source, destination]: [u16; 2]| {
        let key = Key::default()
            .with(Field::DlType, ether_type::IPV4.into())
            .with(Field::NwProto, protocol::UDP.into())
            .with(Field::NwSrc, SOURCE.to_bits().into())
            .with(Field::NwDst, SINK.to_bits().into())
            .with(Field::TpSrc, source.into())
            .with(Field::TpDst, destination.into());
        let fate = oracle.judge(0, &generate::frame(&key, 64));
        !oracle.receivers(0, fate).is_empty()
    };
    (0..FLOWS).map(ports).map(arrives).collect()
}
