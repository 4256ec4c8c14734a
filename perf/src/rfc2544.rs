//! The search for throughput as RFC 2544 defines it: the highest rate at which nothing is lost.

use engine::Result;

/// The search ends when the answer is known to within this share.
const RESOLUTION: f64 = 0.02;
/// The most rates that are tried. The last is the ceiling over 2^13.
const MAX_STEPS: usize = 14;

/// Halves the range from zero to `ceiling` until it finds the highest rate at which `passes`; zero
/// if none did. A rate fails only after `attempts` trials have: a pause of the machine can make a
/// trial fail, but cannot make one pass.
pub fn search(
    ceiling: f64,
    attempts: usize,
    mut passes: impl FnMut(f64) -> Result<bool>,
) -> Result<f64> {
    let (mut passed, mut failed, mut rate) = (0.0, ceiling, ceiling);
    for _ in 0..MAX_STEPS {
        let mut trials = (0..attempts).map(|_| passes(rate));
        match trials.find(|trial| !matches!(trial, Ok(false))).transpose()? {
            Some(_) => passed = rate,
            None => failed = rate,
        }
        if failed - passed <= RESOLUTION * failed {
            break;
        }
        rate = f64::midpoint(passed, failed);
    }
    Ok(passed)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_finds_a_known_limit_from_below_though_two_trials_in_three_are_disturbed() {
        for limit in [1e5, 1.234e6, 9.9e6, 1e7, 5e7] {
            let mut trials = 0;
            let found = search(1e7, 3, |rate| {
                trials += 1;
                Ok(rate <= limit && trials % 3 == 0)
            });
            let (found, limit) = (found.unwrap(), f64::min(limit, 1e7));
            assert!(found <= limit && found >= 0.98 * limit, "{found} for {limit}");
        }
        assert_eq!(search(1e7, 1, |_| Ok(false)).unwrap(), 0.0);
        assert!(search(1e7, 3, |_| Err("stopped".into())).is_err());
    }
}
