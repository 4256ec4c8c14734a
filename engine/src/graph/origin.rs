//! What each element of a new graph has from the one that is running.

use super::{Placement, Plan, Port};
use crate::value::Names;

/// All that is known of a graph without its elements.
#[derive(Clone, Copy)]
pub(crate) struct Layout<'a> {
    pub plan: &'a Plan,
    pub placement: &'a Placement,
    pub names: &'a Names,
}

/// What a new element has from the old graph.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Origin {
    Nothing,
    /// It may inherit from this old element, of the same name and class.
    Heir(usize),
    /// It is this old element.
    Same(usize),
}

impl Origin {
    /// The origin of each element of `new`. The one to be `rebuilt` is never the same.
    pub fn of_all(old: Layout, new: Layout, rebuilt: Option<usize>) -> Vec<Self> {
        let (before, after) = (old.plan, new.plan);
        let origin = |index: usize| {
            let namesake = before.find_exact(&after.flat.elements[index].name).filter(|&was| {
                before.vertices[was].class.type_id == after.vertices[index].class.type_id
            });
            let Some(was) = namesake else { return Self::Nothing };
            let is_same = rebuilt != Some(index) && is_same_element(old, was, new, index);
            if is_same { Self::Same(was) } else { Self::Heir(was) }
        };
        let mut origins: Vec<Self> = (0..after.vertices.len()).map(origin).collect();
        // An element may have copied something from a peer, so it is replaced whenever that is.
        let mut changed = true;
        while std::mem::take(&mut changed) {
            for index in 0..origins.len() {
                let Self::Same(was) = origins[index] else { continue };
                let mut peers = after.needs[index].peers.iter().zip(&before.needs[was].peers);
                if peers.any(|(&peer, &old_peer)| origins[peer] != Self::Same(old_peer)) {
                    (origins[index], changed) = (Self::Heir(was), true);
                }
            }
        }
        origins
    }
}

/// Whether the element `was` of one graph is built and connected as `index` of another.
pub(crate) fn is_same_element(old: Layout, was: usize, new: Layout, index: usize) -> bool {
    let same_modes =
        |a: &[Port], b: &[Port]| a.iter().map(|port| port.mode).eq(b.iter().map(|port| port.mode));
    let (before, after) = (old.plan, new.plan);
    let (vertex, needs) = (&after.vertices[index], &after.needs[index]);
    let [old_arguments, new_arguments] = [&before.flat.elements[was], &after.flat.elements[index]]
        .map(|element| element.arguments.iter().map(|argument| &argument.text));
    old_arguments.eq(new_arguments)
        && before.needs[was].fingerprint == needs.fingerprint
        && before.needs[was].peers.len() == needs.peers.len()
        && (!needs.consulted_names || old.names == new.names)
        && same_modes(&before.vertices[was].inputs, &vertex.inputs)
        && same_modes(&before.vertices[was].outputs, &vertex.outputs)
        && old.placement.holders[was] == new.placement.holders[index]
}
