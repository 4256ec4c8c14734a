//! What else the machine did during a run.

use std::fmt;

use serde::Serialize;

/// How loaded the machine was. What `/proc` does not tell is absent.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize)]
pub struct Load {
    /// The load average over the minute before the run.
    pub average: Option<f64>,
    /// The share of all cores' time that other processes took during the run.
    pub others: Option<f64>,
    /// The share that the hypervisor kept.
    pub stolen: Option<f64>,
}

/// Ticks of the kernel's clock, summed over the cores.
#[derive(Clone, Copy)]
struct Ticks {
    all: f64,
    /// Of work that is neither this process's nor that of children which it has waited for.
    others: f64,
    stolen: f64,
}

fn read(name: &str) -> Option<String> {
    std::fs::read_to_string(format!("/proc/{name}")).ok()
}

fn numbers<const N: usize>(line: &str, skip: usize) -> Option<[f64; N]> {
    let words = line.split_whitespace().skip(skip).take(N);
    Vec::from_iter(words.map_while(|word| word.parse().ok())).try_into().ok()
}

impl Ticks {
    /// From the text of `/proc/stat` and of `/proc/self/stat`.
    fn parse(machine: &str, process: &str) -> Option<Self> {
        let all @ [user, nice, system, _idle, _waiting, _hard, _soft, stolen] =
            numbers(machine, 1)?;
        let own: [f64; 4] = numbers(process.rsplit_once(')')?.1, 11)?;
        let others = user + nice + system - own.iter().sum::<f64>();
        Some(Self { all: all.iter().sum(), others, stolen })
    }

    fn now() -> Option<Self> {
        Self::parse(&read("stat")?, &read("self/stat")?)
    }
}

impl Load {
    fn between(average: Option<f64>, ticks: Option<(Ticks, Ticks)>) -> Self {
        let share = |of: fn(Ticks) -> f64| {
            let (start, end) = ticks.filter(|(start, end)| end.all > start.all)?;
            Some(((of(end) - of(start)) / (end.all - start.all)).clamp(0.0, 1.0))
        };
        Self { average, others: share(|it| it.others), stolen: share(|it| it.stolen) }
    }

    /// Starts to watch. The function gives the load since, and is for when all children have ended.
    pub(crate) fn watch() -> impl FnOnce() -> Self {
        let average = read("loadavg").and_then(|text| numbers(&text, 0)).map(|[minute]| minute);
        let start = Ticks::now();
        move || Self::between(average, start.zip(Ticks::now()))
    }
}

impl fmt::Display for Load {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.average {
            Some(average) => write!(f, "average {average:.2} before the run")?,
            None => f.write_str("average unknown")?,
        }
        let Some((others, stolen)) = self.others.zip(self.stolen) else { return Ok(()) };
        let [others, stolen] = [others, stolen].map(|share| 100.0 * share);
        write!(
            f,
            "; during it, other processes took {others:.0}% of the cores' time and the hypervisor {stolen:.0}%"
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn our_own_work_and_our_childrens_is_not_load() {
        let ticks = |machine, own| {
            Ticks::parse(machine, &format!("7 (a) b) R 1 7 7 0 -1 0 9 9 9 9 {own} 20 0")).unwrap()
        };
        let start = ticks("cpu  100 0 50 800 0 0 0 0 0 0", "1 1 0 0");
        let end = ticks("cpu  200 20 80 840 0 0 0 10 0 0", "31 11 50 10");
        let load = Load::between(Some(0.5), Some((start, end)));
        assert_eq!((load.others, load.stolen), (Some(0.25), Some(0.05)));
        assert_eq!(Load::between(None, Some((end, end))), Load::default());
    }
}
