//! The slots of a cache in the order of their last use.
//!
//! The data path only stamps a slot with the time of its last hit. Here each slot is queued under
//! the last time that we know of, which is never later than the truth. So if the head of the queue
//! has no newer stamp, it is exactly the least recently used; if it has, it is queued again. An
//! entry is thus touched at most once for each time it reaches the head, however often it is hit.

use super::queues::Queues;

/// The occupied slots of a cache, by last use. Times are in any one unit. Slots should be small
/// numbers, since they index a vector.
#[derive(Clone, Debug, Default)]
pub struct Lru {
    queue: Queues<1>,
}

impl Lru {
    /// No slots.
    pub fn new() -> Lru {
        Lru::default()
    }

    /// The number of occupied slots.
    pub fn len(&self) -> usize {
        self.queue.len()
    }

    /// Whether no slot is occupied.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Records that `slot` was filled at `now`. Earlier stamps on it no longer count.
    pub fn insert(&mut self, slot: u32, now: u64) {
        self.queue.push(0, slot, now);
    }

    /// Forgets `slot`, and says whether it was occupied.
    pub fn remove(&mut self, slot: u32) -> bool {
        self.queue.remove(slot)
    }

    /// Removes and returns the least recently used slot.
    pub fn victim(&mut self, last_hit: impl Fn(u32) -> u64) -> Option<u32> {
        // One round is enough for stamps that stand still, and bounds the work if they do not.
        for _ in 0..self.len() {
            let (known, slot) = self.queue.first(0)?;
            match last_hit(slot) {
                hit if hit > known => self.insert(slot, hit),
                _ => break,
            }
        }
        let (_, slot) = self.queue.first(0)?;
        self.remove(slot);
        Some(slot)
    }

    /// Removes and returns every slot that has gone unused for `idle` or longer.
    pub fn expired(&mut self, now: u64, idle: u64, last_hit: impl Fn(u32) -> u64) -> Vec<u32> {
        let is_idle = |time: u64| time.checked_add(idle).is_some_and(|end| end <= now);
        let mut expired = Vec::new();
        while let Some((_, slot)) = self.queue.first(0).filter(|head| is_idle(head.0)) {
            let hit = last_hit(slot);
            if is_idle(hit) {
                self.remove(slot);
                expired.push(slot);
            } else {
                self.insert(slot, hit);
            }
        }
        expired
    }

    /// The time before which no slot can expire.
    pub fn next_expiry(&self, idle: u64) -> Option<u64> {
        self.queue.first(0).map(|(known, _)| known.saturating_add(idle))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_a_scan_of_the_table() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut lru = Lru::new();
        let (mut used, mut stamps) = ([None::<u64>; 16], [0; 16]);
        for now in 1..20_000 {
            let slot = rng.usize(..16);
            let occupied = (0..16).filter_map(|slot| Some((used[slot as usize]?, slot)));
            match rng.u8(..12) {
                0..4 => {
                    lru.insert(slot as u32, now);
                    used[slot] = Some(now);
                }
                4 => assert_eq!(lru.remove(slot as u32), used[slot].take().is_some()),
                5 => {
                    let oldest: Option<(u64, u32)> = occupied.min();
                    assert!(lru.next_expiry(40) <= oldest.map(|(time, _)| time + 40));
                    assert_eq!(lru.victim(|slot| stamps[slot as usize]), oldest.map(|o| o.1));
                    oldest.iter().for_each(|o| used[o.1 as usize] = None);
                }
                6 => {
                    let idle = Vec::from_iter(occupied.filter(|o| o.0 + 40 <= now).map(|o| o.1));
                    let mut expired = lru.expired(now, 40, |slot| stamps[slot as usize]);
                    expired.sort();
                    assert_eq!(expired, idle);
                    idle.iter().for_each(|&slot| used[slot as usize] = None);
                }
                _ => (stamps[slot], used[slot]) = (now, used[slot].and(Some(now))),
            }
        }
    }
}
