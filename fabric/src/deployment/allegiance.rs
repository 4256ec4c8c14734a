//! Which of its controllers a switch obeys.

use crate::channel::PeerId;
use crate::etcd::Term;

#[derive(Default)]
pub(super) struct Allegiance {
    /// The controller that it obeys, and its term if it was elected.
    present: Option<(PeerId, Option<Term>)>,
    /// The latest term that it has followed.
    latest: Option<Term>,
}

impl Allegiance {
    pub fn is_to(&self, peer: PeerId) -> bool {
        self.present.is_some_and(|(own, _)| own == peer)
    }

    /// Follows a controller that claims the switch, and gives the one that it replaces. The error
    /// says why not.
    pub fn claim(&mut self, peer: PeerId, term: Option<Term>) -> Result<Option<PeerId>, String> {
        if let Some((own, latest)) = term.zip(self.latest).filter(|(own, it)| own.precedes(it)) {
            return Err(format!(
                "its term is {}, and there has been a term {}",
                own.number, latest.number
            ));
        }
        let replaced = self.present.filter(|(own, _)| *own != peer);
        let may_replace =
            |old: Option<Term>| term.is_some_and(|new| old.is_none_or(|old| old.precedes(&new)));
        if replaced.is_some_and(|(_, old)| !may_replace(old)) {
            return Err("the switch has another controller".into());
        }
        (self.present, self.latest) = (Some((peer, term)), term.or(self.latest));
        Ok(replaced.map(|(old, _)| old))
    }

    /// Notes that a connection has ended, and says whether it was that of its controller.
    pub fn lose(&mut self, peer: PeerId) -> bool {
        self.present.take_if(|(own, _)| *own == peer).is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_deposed_leader_is_refused_even_once_its_successor_is_gone() {
        let (mut allegiance, term) =
            (Allegiance::default(), |era, number| Some(Term { era, number }));
        assert_eq!(allegiance.claim(PeerId(1), None), Ok(None));
        assert_eq!(allegiance.claim(PeerId(2), term(1, 5)), Ok(Some(PeerId(1))));
        assert_eq!(allegiance.claim(PeerId(3), term(1, 9)), Ok(Some(PeerId(2))));
        for other in [None, term(1, 5), term(2, 20)] {
            assert!(allegiance.claim(PeerId(4), other).is_err());
        }
        assert!(allegiance.lose(PeerId(3)));
        assert!(allegiance.claim(PeerId(5), term(1, 5)).is_err());
        assert_eq!(allegiance.claim(PeerId(6), term(2, 3)), Ok(None));
    }
}
