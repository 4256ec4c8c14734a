//! `capacity`: the authority switches that a network needs, by the size of their TCAMs.

use engine::Result;
use rules::partition::to_capacity;
use serde::Serialize;

use crate::harness::Harness;
use crate::stand_ins::{CAMPUS, IP, IPTV, Lists, Named, Site, VPN};
use crate::{Axis, Comparison, Figure, Origin, Report, parallel};

/// Of the two networks with millions of rules, one switch in this many is taken.
const SCALE: usize = 20;

#[derive(Serialize)]
struct Row {
    name: String,
    rules: usize,
    capacity: usize,
    authorities: usize,
    /// The rules over the capacity, rounded up.
    lower_bound: usize,
}

/// Rules, the capacities to try, and the paper's authorities at one of those.
struct Case(Named, Vec<usize>, Option<(usize, f64)>);

fn cases(harness: &Harness) -> Result<Vec<Case>> {
    let settings = harness.settings;
    if !settings.rules.is_empty() {
        let case = |set: Named| {
            let mut sizes =
                Vec::from([50, 20, 10, 5, 2].map(|parts| set.policy.rule_count().div_ceil(parts)));
            sizes.dedup();
            Case(set, sizes, None)
        };
        return Ok(Named::given(settings, Lists::ByPort)?.into_iter().map(case).collect());
    }
    let case = |site: Site, scale, sizes: &[usize], paper| {
        Case(site.rules(scale, settings.seed), sizes.into(), Some(paper))
    };
    if settings.glance {
        return Ok(vec![case(CAMPUS, 1, &[10_000, 20_000], (10_000, 5.5))]);
    }
    let sizes = &[2_000, 5_000, 10_000][usize::from(settings.quick)..];
    let mut cases = Vec::from([CAMPUS, VPN].map(|site| case(site, 1, sizes, (10_000, 5.5))));
    if !settings.quick {
        let (sizes, paper) = (&[20_000, 50_000, 100_000], (100_000, 100.0 / SCALE as f64));
        cases.extend([IPTV, IP].map(|site| case(site, SCALE, sizes, paper)));
    }
    Ok(cases)
}

pub fn run(harness: &Harness, report: &mut Report) -> Result<()> {
    let title = "Authority switches needed, by TCAM size (Figure 12)";
    let mut figure = Figure::new(
        title,
        Axis::log("Rules in a TCAM"),
        Axis::log("Authority switches").lower_is_better(),
    );
    let (mut rows, mut quoted) = (Vec::new(), Vec::new());
    for Case(Named { name, policy }, sizes, paper) in cases(harness)? {
        let (rules, mut points) = (policy.rule_count(), Vec::new());
        let found =
            parallel::map(&sizes, |&size| to_capacity(&policy, size).map(|it| it.parts.len()));
        for (capacity, found) in sizes.into_iter().zip(found) {
            let authorities = match found {
                Ok(authorities) => authorities,
                Err(error) => {
                    report.notes.push(format!("{name}: {error}"));
                    continue;
                }
            };
            let (work, lower_bound) =
                (format!("{name}, TCAMs of {capacity}"), rules.div_ceil(capacity));
            let against = |name, other: f64| {
                Comparison::of(&work, name, [&[authorities as f64], &[other]], "switches")
                    .lower_is_better()
            };
            report.add(against("no rule split", lower_bound as f64));
            if let Some((_, theirs)) = paper.filter(|paper| paper.0 == capacity) {
                report.add(against("the paper", theirs));
                quoted.push((capacity as f64, theirs));
            }
            points.push((capacity as f64, authorities as f64));
            rows.push(Row { name: name.clone(), rules, capacity, authorities, lower_bound });
        }
        figure = figure.with(name, Origin::Measured, points);
    }
    quoted.dedup();
    for (point, name) in
        quoted.into_iter().zip(["campus and VPN", &format!("1/{SCALE} of IPTV and IP")])
    {
        figure = figure.with(name, Origin::Paper, [point]);
    }
    let paper = "the paper needs 5 or 6 TCAMs of 10,000 for 30,000 to 59,000 rules, and about 100 of 100,000 for 5 to 8 million";
    report.figures.push(figure.caption(format!(
        "Unless rules are given, each switch of a network the size of the paper's has a generated access list. For comparison, {paper}."
    )));
    report.notes.push(paper.into());
    report.key("capacity", rows);
    Ok(())
}
