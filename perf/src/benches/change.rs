//! `change`: one line of a long rule file is changed, inserted or removed.
//!
//! A controller and its authorities run in this process, one after another, and each is timed for all
//! that its own process does but the socket's reads and writes. Both authorities hold every rule.

use std::fs::File;
use std::io::Write;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use control::message::{ToController, ToSwitch};
use control::update::Mode;
use control::{Change, Controller, CounterId, Digest};
use elements::difane::read_network;
use engine::{Diagnostic, Result};
use fabric::deployment::transfer::{Assembly, messages};
use rules::generate::{Flavour, Rng, point_in};
use rules::{Key, ModuleId, RuleId, SwitchId};
use switch::{Agent, Overrides};
use wire::openflow::{Header, Message, Xid};

use crate::harness::Harness;
use crate::workload::RuleSet;
use crate::{Comparison, Report};

const NETWORK: &str =
    "switch = [{ name = 'a1', authority = true }, { name = 'a2', authority = true }]
     link = [{ between = ['a1', 'a2'] }]
     module = [{ name = 'acl', rules = 'change.rules' }]";
const AUTHORITIES: [SwitchId; 2] = [SwitchId(1), SwitchId(2)];
const EDITS: [&str; 3] = ["changed", "inserted", "removed"];
/// Keys that are checked after each edit, beside those in the lines that it touched.
const CHECKED: usize = 4;

/// In milliseconds.
fn timed<T>(total: &mut f64, work: impl FnOnce() -> T) -> T {
    let started = Instant::now();
    let result = work();
    *total += started.elapsed().as_secs_f64() * 1e3;
    result
}

/// The milliseconds that one change took.
#[derive(Default)]
struct Costs {
    reading: f64,
    /// With the reading.
    controller: f64,
    /// Of the first authority, from its first byte until its packets meet the rules.
    authority: f64,
    /// And then until it has made a cache rule.
    caching: f64,
    /// What that authority was sent.
    bytes: usize,
}

struct Deployment {
    controller: Controller,
    state: PathBuf,
    /// The first authority. The other is sent its messages, and takes none.
    agent: Agent,
    held: [Vec<Digest>; 2],
}

impl Deployment {
    fn store(&mut self) -> std::io::Result<()> {
        let mut file = File::create(&self.state)?;
        file.write_all(self.controller.save("change").as_bytes())?;
        file.sync_all()
    }

    /// Stores the controller's state, and gives the bytes for the first authority.
    fn send(&mut self) -> Result<Vec<u8>> {
        let due = self.controller.poll(Duration::ZERO);
        self.store().map_err(|error| format!("cannot write the state: {error}"))?;
        let mut streams = [Vec::new(), Vec::new()];
        for (switch, message) in due {
            let ToSwitch::Configure(generation, config) = message else { continue };
            let at = usize::from(switch == AUTHORITIES[1]);
            for message in messages(generation, &config, &self.held[at]) {
                message.encode(Xid(0), &mut streams[at]).map_err(|_| "a rule is too long")?;
            }
            self.held[at] = config.ranges.iter().map(|range| range.digest()).collect();
            self.controller.receive(switch, ToController::Configured(generation));
        }
        Ok(std::mem::take(&mut streams[0]))
    }

    fn receive(&self, mut bytes: &[u8]) -> Option<()> {
        let mut assembly = Assembly::default();
        loop {
            let message = bytes.split_off(..usize::from(Header::peek(bytes)?.length))?;
            let (_, message) = Message::decode(message).ok()?;
            if let Some(whole) =
                assembly.take(message, || self.agent.config().ranges.clone()).ok()?
            {
                self.agent.receive(whole, Duration::ZERO);
                return Some(());
            }
        }
    }

    /// The counter of the rule that the authority finds for a key, if its cache rule has that too.
    fn look_up(&self, key: &Key) -> Option<CounterId> {
        let (rules, mut slot) = (self.agent.rules(), [0]);
        rules.search(0, &[key], &mut slot);
        let counter = CounterId(rules.slots.of(0).at(slot[0]).action().rule);
        let cached = rules.origins.cache_rule(slot[0], key)?;
        (cached.outcome.counter == counter).then_some(counter)
    }

    /// Takes the controller's news to the authority, and checks these keys against the scan.
    fn spread(&mut self, costs: &mut Costs, keys: &[Key]) -> Result<()> {
        let bytes = timed(&mut costs.controller, || self.send())?;
        timed(&mut costs.authority, || self.receive(&bytes)).ok_or("the authority took nothing")?;
        costs.bytes = bytes.len();
        for key in keys {
            let found = timed(&mut costs.caching, || self.look_up(key));
            let winner = self.controller.policy().modules[0].scan(key);
            let winner = winner.map(|index| RuleId { module: ModuleId(0), index: index as u32 });
            if found != Some(winner.map_or(CounterId::NONE, |rule| self.controller.counter(rule))) {
                return Err("the authority and the scan choose different rules".into());
            }
        }
        Ok(())
    }
}

fn measure(harness: &Harness, count: usize, report: &mut Report) -> Result<()> {
    let (settings, rounds) = (harness.settings, harness.settings.rounds.min(5));
    let mut random = Rng::with_seed(settings.seed);
    // The last few are the lines that edits bring in.
    let set = RuleSet::generated(Flavour::Acl, count + 2 * rounds, settings.seed);
    let text =
        rules::file::write_classbench(&set.module).map_err(|(_, why)| Diagnostic::new(why))?;
    let ranked = set.module.ranking().into_iter().map(|at| &set.module.rules[at as usize].pattern);
    let mut lines = Vec::from_iter(text.split_inclusive('\n').zip(ranked));
    let mut spare =
        Vec::from_iter((0..2 * rounds).map(|_| lines.remove(random.usize(..lines.len()))));
    let file = harness.write("change.toml", NETWORK)?;
    let write = |lines: &[(&str, _)]| {
        harness.write("change.rules", &String::from_iter(lines.iter().map(|it| it.0)))
    };

    write(&lines)?;
    let mut first = Costs::default();
    let mut deployment = Deployment {
        controller: timed(&mut first.controller, || read_network(&file).map(Controller::new))?,
        state: harness.path("change.state"),
        agent: Agent::new(1, 16, Overrides::default()),
        held: Default::default(),
    };
    // A key in each range, so that both have their indexes, as they do under traffic.
    let parts = deployment.controller.parts();
    let keys = Vec::from_iter(parts.iter().map(|part| point_in(&part.region, &mut random)));
    deployment.spread(&mut first, &keys)?;

    let mut all: [Vec<Costs>; 3] = Default::default();
    for kind in (0..EDITS.len()).cycle().take(EDITS.len() * rounds) {
        let (at, mut costs) = (random.usize(..lines.len()), Costs::default());
        let removed = (EDITS[kind] != "inserted").then(|| lines.remove(at));
        let added = spare.pop_if(|_| EDITS[kind] != "removed");
        lines.splice(at..at, added);
        write(&lines)?;
        let others = Vec::from_iter((0..CHECKED).map(|_| lines[random.usize(..lines.len())]));
        let checked = removed.into_iter().chain(added).chain(others);
        let keys = Vec::from_iter(checked.map(|(_, pattern)| point_in(pattern, &mut random)));

        let network = timed(&mut costs.reading, || read_network(&file))?;
        costs.controller = costs.reading;
        let (change, controller) = (Change::Network(network.into()), &mut deployment.controller);
        timed(&mut costs.controller, || controller.update(change, Mode::Routine, Duration::ZERO))?;
        deployment.spread(&mut costs, &keys)?;
        all[kind].push(costs);
    }

    for (edit, costs) in EDITS.into_iter().zip(&all) {
        let series = |cost: fn(&Costs) -> f64| Vec::from_iter(costs.iter().map(cost));
        let (work, load) =
            (format!("one {edit} line of {}", set.name), vec![first.authority; rounds]);
        let (authority, controller) =
            (series(|it| it.authority + it.caching), series(|it| it.controller));
        report.add(
            Comparison::of(
                format!("authority, {work}"),
                "its first load",
                [&authority, &load],
                "ms",
            )
            .at_most(0.05),
        );
        let sides = [&controller[..], &series(|it| it.reading)];
        report.add(
            Comparison::of(format!("controller, {work}"), "reading the file", sides, "ms")
                .lower_is_better(),
        );
    }
    let most = all.iter().flatten().map(|costs| costs.bytes).max().unwrap_or_default();
    report.notes.push(format!(
        "the first load of {} took the controller {:.0} ms and sent an authority {} bytes; an edit sent at most {most}",
        set.name, first.controller, first.bytes
    ));
    Ok(())
}

pub fn run(harness: &Harness, report: &mut Report) -> Result<()> {
    let sizes: &[usize] = if harness.settings.quick { &[20_000] } else { &[100_000, 1_000_000] };
    sizes.iter().try_for_each(|&count| measure(harness, count, report))
}
