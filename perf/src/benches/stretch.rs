//! `stretch`: the detour through an authority, with copies placed at random and by k-median.

use control::topology::{Distances, Method, Metric, Stretch, Topology};
use engine::Result;
use serde::Serialize;
use text::Source;

use crate::harness::Harness;
use crate::stand_ins::{CAMPUS, campus};
use crate::{Axis, Comparison, Figure, Origin, Report, parallel};

/// Copies, and the paper's mean stretch with that many: at random, and by k-median.
const PAPER: [(usize, f64, Option<f64>); 3] =
    [(1, 2.0, None), (3, 1.8, None), (10, 1.5, Some(1.07))];
/// How many random placements are averaged.
const DRAWS: u64 = 10;
/// The stretches at which distributions are drawn.
const STRETCHES: [f64; 12] = [1.0, 1.1, 1.25, 1.5, 1.75, 2.0, 2.5, 3.0, 4.0, 5.0, 7.0, 10.0];

#[derive(Serialize)]
struct Row {
    name: String,
    switches: usize,
    copies: usize,
    random: f64,
    k_median: f64,
}

/// The mean stretch and its distribution, averaged over the placements of these seeds.
fn measure(
    distances: &Distances,
    method: Method,
    copies: usize,
    seeds: &[u64],
) -> Result<(f64, Vec<(f64, f64)>)> {
    let (mut mean, mut shares) = (0.0, STRETCHES.map(|stretch| (stretch, 0.0)));
    for &seed in seeds {
        let stretch = Stretch::of(distances, &method.place(distances, copies, seed)?);
        mean += stretch.mean() / seeds.len() as f64;
        for (limit, share) in &mut shares {
            *share += 100.0 * stretch.share_within(*limit) / seeds.len() as f64;
        }
    }
    Ok((mean, shares.into()))
}

fn study(topology: &Topology, seed: u64, report: &mut Report) -> Result<Vec<Row>> {
    let (name, distances) = (&topology.name, Distances::new(topology, Metric::Delay)?);
    let seeds = Vec::from_iter((0..DRAWS).map(|draw| seed << 8 | draw));
    let cases = Vec::from_iter(PAPER.iter().filter(|case| case.0 <= distances.nodes()));
    let both = |&(copies, ..): &(usize, f64, Option<f64>)| {
        [(Method::Random, copies, &seeds[..]), (Method::KMedian, copies, &seeds[..1])]
    };
    let jobs = Vec::from_iter(cases.iter().copied().flat_map(both));
    let results = parallel::map(&jobs, |&(method, copies, seeds)| {
        measure(&distances, method, copies, seeds).map_err(|error| error.message().to_owned())
    });
    let results: Vec<_> = results.into_iter().collect::<Result<_, _>>()?;

    let title = format!("Distribution of stretch, {name} (Figure 15)");
    let mut spread = Figure::new(
        title,
        Axis::log("Stretch"),
        Axis::linear("Pairs within it (%)").higher_is_better(),
    );
    let mut rows = Vec::new();
    for (&&(copies, ..), pair) in cases.iter().zip(results.chunks(2)) {
        for (method, (_, shares)) in ["random", "k-median"].into_iter().zip(pair) {
            spread = spread.with(
                format!("{method}, {copies}"),
                Origin::Measured,
                shares.iter().copied(),
            );
        }
        let (random, k_median) = (pair[0].0, pair[1].0);
        let work =
            format!("stretch by k-median, {copies} of {} switches, {name}", distances.nodes());
        report.add(
            Comparison::of(work, "random", [&[k_median], &[random]], "times").lower_is_better(),
        );
        rows.push(Row {
            name: name.clone(),
            switches: distances.nodes(),
            copies,
            random,
            k_median,
        });
    }
    let bars = |values: Vec<Option<f64>>| {
        (0..).zip(values).filter_map(|(at, value)| Some((f64::from(at), value?)))
    };
    let groups = Vec::from_iter(rows.iter().map(|row| format!("copies: {}", row.copies)));
    let means = Figure::bars(
        format!("Mean stretch, {name}"),
        &groups,
        Axis::linear("Stretch").lower_is_better(),
    )
    .with("random", Origin::Measured, bars(rows.iter().map(|row| Some(row.random)).collect()))
    .with("k-median", Origin::Measured, bars(rows.iter().map(|row| Some(row.k_median)).collect()))
    .with("random", Origin::Paper, bars(cases.iter().map(|case| Some(case.1)).collect()))
    .with("k-median", Origin::Paper, bars(cases.iter().map(|case| case.2).collect()));
    let caption = format!(
        "The delay through the nearest copy over the least delay, for all pairs of {} switches. Random is the mean of \
         {DRAWS} placements. The paper's campus of about 1,700 switches is private.",
        distances.nodes()
    );
    report.figures.extend([means.caption(&caption), spread.caption(caption)]);
    Ok(rows)
}

pub fn run(harness: &Harness, report: &mut Report) -> Result<()> {
    let (settings, mut rows) = (harness.settings, Vec::new());
    if settings.topologies.is_empty() {
        let switches = if settings.quick { 200 } else { CAMPUS.switches };
        rows = study(&campus(switches, settings.seed), settings.seed, report)?;
    }
    for path in &settings.topologies {
        let whole = Topology::read(&Source::read(path)?)?;
        let (nodes, name) =
            (whole.nodes.len(), path.file_name().unwrap_or_default().to_string_lossy());
        let topology = Topology { name: name.as_ref().into(), ..whole.largest_component() };
        if topology.nodes.len() < nodes {
            report.notes.push(format!(
                "{name} is disconnected: its largest part, {} of {nodes} switches, is used",
                topology.nodes.len()
            ));
        }
        if let (unknown @ 1.., _) = topology.assumed_delay() {
            report.notes.push(format!(
                "{unknown} of {} links of {name} have an assumed delay",
                topology.edges.len()
            ));
        }
        rows.extend(study(&topology, settings.seed, report)?);
    }
    report.notes.push(
        "the paper has 2, 1.8 and 1.5 for 1, 3 and 10 random copies, and 1.07 for 10 by k-median"
            .into(),
    );
    report.key("stretch", rows);
    Ok(())
}
