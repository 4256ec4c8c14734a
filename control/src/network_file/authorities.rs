//! Chooses the authorities of a network whose file marks none.

use text::{Diagnostic, Source};

use super::schema::{Settings, at};
use crate::Network;
use crate::topology::{Distances, Metric, Topology};

pub(super) fn place(
    source: &Source,
    file: &Settings,
    network: &mut Network,
) -> Result<(), Diagnostic> {
    if let Some(marked) = network.switches.iter().find(|switch| switch.authority) {
        let settings = [
            file.authorities.as_ref().map(|value| at(source, value)),
            file.placement.as_ref().map(|value| at(source, value)),
            file.seed.as_ref().map(|value| at(source, value)),
        ];
        network.warnings.extend(settings.into_iter().flatten().map(|span| {
            Diagnostic::warning(format!(
                "this has no effect, since `{}` is marked as an authority",
                marked.name
            ))
            .at(span)
            .help("remove this line, or every `authority = true`")
        }));
        return Ok(());
    }
    let present = Vec::from_iter(network.present_switches().map(|it| Network::index(it.id)));
    let switches = present.len();
    let count = match &file.authorities {
        Some(count) if !(1..=switches).contains(count.get_ref()) => {
            return Err(at(source, count)
                .error(format!(
                    "cannot place {} authorities on {switches} switches",
                    count.get_ref()
                ))
                .help(format!("use 1 to {switches}")));
        }
        count => count.as_ref().map_or(1, |count| *count.get_ref()),
    };
    let method = file.placement.as_ref().map(|method| *method.get_ref()).unwrap_or_default();
    let seed = file.seed.as_ref().map_or(0, |seed| *seed.get_ref());
    let distances = Distances::new(&Topology::of_network(source.name(), network), Metric::Delay)?;
    for position in method.place(&distances, count, seed)? {
        network.switches[present[position]].authority = true;
    }
    Ok(())
}
