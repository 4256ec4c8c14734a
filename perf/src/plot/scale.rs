//! An axis: its range, its ticks, and where a value lies on it.

/// About how many steps an axis has.
const STEPS: f64 = 6.0;

pub struct Scale {
    is_log: bool,
    /// The ends; on a logarithmic scale, their logarithms.
    low: f64,
    high: f64,
    pub ticks: Vec<f64>,
}

/// Whether a scale has a place for the value.
pub fn can_show(value: f64, is_log: bool) -> bool {
    value.is_finite() && (!is_log || value > 0.0)
}

fn extent(values: &[f64]) -> Option<(f64, f64)> {
    let values = values.iter().copied();
    values.clone().reduce(f64::min).zip(values.reduce(f64::max))
}

impl Scale {
    /// Even, round steps that cover the values, and zero too if `from_zero`.
    pub fn linear(values: &[f64], from_zero: bool) -> Self {
        let (least, most) = extent(values).unwrap_or((0.0, 1.0));
        let (least, most) = if from_zero { (least.min(0.0), most.max(0.0)) } else { (least, most) };
        // Values too close to tell apart get a range all the same.
        let span =
            if most - least > 1e-9 * most.abs() { most - least } else { most.abs().max(1.0) };
        let power = 10f64.powf((span / STEPS).log10().floor());
        let round = [1.0, 2.0, 5.0].into_iter().find(|factor| factor * power * STEPS >= span);
        let mut step = round.unwrap_or(10.0) * power;
        if values.iter().all(|value| value.fract() == 0.0) {
            step = step.max(1.0);
        }
        let first = (least / step + 1e-9).floor();
        let last = (most / step - 1e-9).ceil().max(first + 1.0);
        let ticks =
            (0..=(last - first).min(20.0) as u32).map(|nth| (first + f64::from(nth)) * step);
        Self { is_log: false, low: first * step, high: last * step, ticks: ticks.collect() }
    }

    /// Steps that multiply. With `is_tight`, it ends just beyond the values, not at a power of ten.
    pub fn log(values: &[f64], is_tight: bool) -> Self {
        let (least, most) = extent(values).map_or((0.0, 1.0), |it| (it.0.log10(), it.1.log10()));
        let (low, high) = if is_tight {
            let margin = ((most - least) * 0.03).max(if most - least < 0.3 { 0.3 } else { 0.0 });
            (least - margin, most + margin)
        } else {
            (
                (least - 0.15).floor(),
                (most - 1e-9).ceil().max(least.floor() + f64::from(most == least)),
            )
        };
        let factors: &[f64] = if high - low < 2.5 { &[1.0, 2.0, 5.0] } else { &[1.0] };
        let powers =
            (low.floor() as i32..=high.ceil() as i32).step_by((high - low) as usize / 9 + 1);
        let ticks = powers.flat_map(|power| factors.iter().map(move |it| it * 10f64.powi(power)));
        let ticks = ticks.filter(|tick| (low - 1e-9..=high + 1e-9).contains(&tick.log10()));
        Self { is_log: true, low, high, ticks: ticks.collect() }
    }

    /// Where the value lies, from 0 at the low end to 1 at the high.
    pub fn place(&self, value: f64) -> f64 {
        let value = if self.is_log { value.max(f64::MIN_POSITIVE).log10() } else { value };
        ((value - self.low) / (self.high - self.low)).clamp(0.0, 1.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_values_get_a_few_ticks_and_keep_their_order() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let least =
                10f64.powi(random.i32(-7..10)) * if random.bool() { 1.0 } else { random.f64() };
            let most = least * [1.0, 1.001, 1.5, 10.0, 1e7][random.usize(..5)];
            let (values, flag) = ([least, most], random.bool());
            for scale in [Scale::linear(&values, flag), Scale::log(&values, flag)] {
                assert!((1..=12).contains(&scale.ticks.len()), "{values:?}: {:?}", scale.ticks);
                assert!(scale.ticks.is_sorted() && scale.low < scale.high);
                assert_eq!(scale.place(least) < scale.place(most), least < most, "{values:?}");
            }
        }
        assert_eq!(Scale::linear(&[1.0, 4.0], false).ticks, [1.0, 2.0, 3.0, 4.0]);
        assert_eq!(Scale::log(&[3.0, 8000.0], false).ticks, [1.0, 10.0, 100.0, 1000.0, 10000.0]);
    }
}
