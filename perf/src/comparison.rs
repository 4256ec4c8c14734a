//! One thing measured against another, round by round.

use std::borrow::Cow;

use serde::{Deserialize, Deserializer, Serialize};

/// Which way a quantity improves.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Better {
    /// More is better, as of a rate.
    #[default]
    Higher,
    /// Less is better, as of a delay.
    Lower,
}

impl Better {
    pub(crate) fn word(self) -> &'static str {
        match self {
            Self::Higher => "higher",
            Self::Lower => "lower",
        }
    }
}

/// A bound on a ratio, for scripts that read the JSON. No table shows it.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Goal {
    /// This or more.
    AtLeast(f64),
    /// This or less.
    AtMost(f64),
}

impl Goal {
    /// How a ratio stands to the goal: 1 or more if it is met.
    pub fn attainment(self, ratio: f64) -> f64 {
        match self {
            Self::AtLeast(least) => ratio / least,
            Self::AtMost(most) => most / ratio,
        }
    }
}

/// One thing measured against another.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Comparison {
    /// What was measured.
    pub work: String,
    /// What it was measured against.
    pub against: String,
    /// The ratio of `values`, which is the median of the rounds' ratios.
    #[serde(deserialize_with = "number")]
    pub ratio: f64,
    /// The lower and upper quartiles of those.
    #[serde(deserialize_with = "pair")]
    pub spread: [f64; 2],
    /// The two things in the median round; of an even number, their means over the middle two.
    #[serde(deserialize_with = "pair")]
    pub values: [f64; 2],
    /// Their unit.
    pub unit: Cow<'static, str>,
    /// Which way the first value, and so the ratio, improves.
    #[serde(default)]
    pub better: Better,
    /// How many pairs were measured.
    #[serde(default)]
    pub rounds: usize,
    /// A bound for scripts to check.
    pub goal: Option<Goal>,
    /// Whether the second value is a constant, for scripts, and no measurement. No table shows it.
    #[serde(default)]
    pub is_against_constant: bool,
}

/// JSON has null for a number that is not finite.
fn number<'a, D: Deserializer<'a>>(json: D) -> Result<f64, D::Error> {
    Ok(Option::deserialize(json)?.unwrap_or(f64::NAN))
}

fn pair<'a, D: Deserializer<'a>>(json: D) -> Result<[f64; 2], D::Error> {
    Ok(<[Option<f64>; 2]>::deserialize(json)?.map(|value| value.unwrap_or(f64::NAN)))
}

fn quantile(values: &[f64], share: f64) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    let position = share * (sorted.len() - 1) as f64;
    let (below, above) = (sorted[position.floor() as usize], sorted[position.ceil() as usize]);
    below + (above - below) * position.fract()
}

pub(crate) fn median(values: &[f64]) -> f64 {
    quantile(values, 0.5)
}

impl Comparison {
    /// Compares measurements that were taken in pairs, one pair a round.
    pub(crate) fn of(
        work: impl Into<String>,
        against: impl Into<String>,
        [ours, theirs]: [&[f64]; 2],
        unit: &'static str,
    ) -> Self {
        let ratio = |[ours, theirs]: &[f64; 2]| ours / theirs;
        let mut pairs = Vec::from_iter(ours.iter().zip(theirs).map(|(&a, &b)| [a, b]));
        pairs.sort_by(|one, other| ratio(one).total_cmp(&ratio(other)));
        let (rounds, ratios) = (pairs.len(), Vec::from_iter(pairs.iter().map(ratio)));
        let values =
            [0, 1].map(|side| pairs[(rounds - 1) / 2][side].midpoint(pairs[rounds / 2][side]));
        Self {
            work: work.into(),
            against: against.into(),
            ratio: ratio(&values),
            spread: [0.25, 0.75].map(|share| quantile(&ratios, share)),
            values,
            unit: unit.into(),
            better: Better::Higher,
            rounds,
            goal: None,
            is_against_constant: false,
        }
    }

    /// The spread, if there were rounds enough to have quartiles.
    pub(crate) fn quartiles(&self) -> Option<[f64; 2]> {
        (self.rounds >= 4).then_some(self.spread)
    }

    pub(crate) fn lower_is_better(self) -> Self {
        Self { better: Better::Lower, ..self }
    }

    /// Whether it reaches its goal, if it has one.
    pub fn is_met(&self) -> Option<bool> {
        self.goal.map(|goal| goal.attainment(self.ratio) >= 1.0)
    }

    pub(crate) fn at_least(self, ratio: f64) -> Self {
        Self { goal: Some(Goal::AtLeast(ratio)), ..self }
    }

    /// For a measurement that stands alone, whose JSON has a constant as its second value.
    pub(crate) fn against_constant(self) -> Self {
        Self { is_against_constant: true, ..self.at_most(1.0) }
    }

    pub(crate) fn at_most(self, ratio: f64) -> Self {
        Self { goal: Some(Goal::AtMost(ratio)), ..self.lower_is_better() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_values_are_those_of_the_median_round() {
        let rounds = [&[2.0, 30.0, 8.0, 4.0, 100.0][..], &[1.0, 10.0, 2.0, 4.0, 20.0]];
        let result = Comparison::of("a", "b", rounds, "Mpps");
        assert_eq!((result.ratio, result.values), (3.0, [30.0, 10.0]));
        assert_eq!(result.quartiles(), Some([2.0, 4.0]));
    }

    #[test]
    fn the_ratio_is_that_of_the_values_for_any_number_of_rounds() {
        let mut random = fastrand::Rng::with_seed(1);
        for rounds in 1..20 {
            let [ours, theirs] =
                [(); 2].map(|()| Vec::from_iter((0..rounds).map(|_| 1.0 + 99.0 * random.f64())));
            let result = Comparison::of("a", "b", [&ours, &theirs], "Mpps");
            let ratios = ours.iter().zip(&theirs).map(|(ours, theirs)| ours / theirs);
            assert_eq!(result.ratio, result.values[0] / result.values[1]);
            assert_eq!(ratios.filter(|&ratio| ratio < result.ratio).count(), rounds / 2);
            assert_eq!(result.quartiles().is_some(), rounds >= 4);
        }
    }
}
