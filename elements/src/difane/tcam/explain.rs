//! Which rules a traced packet met. A worker notes only slots; the reader's thread asks the agent
//! what they held.

use bytemuck::Zeroable;
use control::{CounterId, Endpoint};
use engine::{Context, Packet};
use rules::{Key, ModuleId, PortId};

use super::Tcam;
use super::tables::{Tables, band};
use crate::difane::journey::{Journey, Step, state};
use crate::difane::remark::{Citation, Pass, Remark, RuleKind, remark};

/// A pass, as a worker sees it.
#[derive(Clone, Copy)]
struct Met {
    module: u8,
    band: u8,
    slot: u32,
    step: Step,
}

impl Met {
    /// The pass that a key would make now, as long as the switch can decide it. Nothing is counted.
    fn find(tables: &Tables, module: u8, key: &Key) -> Option<Self> {
        let own = tables.modules.get(usize::from(module))?.as_ref()?;
        let (band, slot) = match own.cache.lookup(key) {
            Some(slot) => (band::CACHE, slot),
            None => (band::AUTHORITY, own.authority.lookup(key).or(own.no_match)?),
        };
        let step = tables.steps.at(slot).load(std::sync::atomic::Ordering::Relaxed);
        Some(Self { module, band, slot, step: bytemuck::cast(step) })
    }

    fn action(&self) -> String {
        let Step { kind, port, module, .. } = self.step;
        match kind {
            Step::AFTER if module == self.module => "next".into(),
            Step::AFTER => format!("goto_table:{}", u16::from(module) + 1),
            Step::DELIVER if port == Endpoint::ANY_PORT.0 => "forward".into(),
            Step::DELIVER => format!("forward to port {port}"),
            Step::OUTPUT => format!("output:{port}"),
            Step::DROP => "drop".into(),
            Step::NO_MATCH | Step::NO_HOST => "no match".into(),
            Step::REDIRECT => "redirect".into(),
            _ => "no authority".into(),
        }
    }
}

impl Tcam {
    fn remark_pass(&self, met: Met, packet: &mut Packet, cx: &mut Context) {
        let (agent, labels, tables) = (self.agent(), self.labels.clone(), &self.view.tables);
        let (epoch, lineage) = (tables.epoch, tables.surroundings.config.lineage);
        remark(packet, cx, move || {
            let kind = match met.band {
                _ if met.step == Step::zeroed() => None,
                band::CACHE => Some(RuleKind::Cache),
                band::AUTHORITY => Some(RuleKind::Authority),
                _ => Some(RuleKind::Partition),
            };
            let (counter, pattern) =
                kind.and_then(|_| agent.inspect(|it| it.entry(met.slot, epoch))).unzip();
            let counter = counter.filter(|&counter| counter != CounterId::NONE);
            let (name, source) = labels.modules.get(&ModuleId(met.module)).cloned().unzip();
            let line = labels.rules.binary_search_by_key(&counter, |label| Some(label.0));
            let line = line.ok().map(|position| labels.rules[position].2);
            Remark::Pass(Box::new(Pass {
                module: met.module,
                module_name: name.filter(|name| !name.is_empty()),
                kind,
                action: met.action(),
                to: Some(met.step.address).filter(|&to| to != [0; 4]).map(Into::into),
                pattern: pattern.flatten().map(|pattern| pattern.to_string()),
                counter: counter.map(|counter| counter.0),
                lineage,
                rule: source.flatten().zip(line).and_then(|(file, line)| Citation::of(&file, line)),
            }))
        });
    }

    /// For a packet that has just been looked up.
    pub(in crate::difane) fn explain_lookup(&self, packet: &mut Packet, cx: &mut Context) {
        if let Some(&Journey { module, band, slot, step, .. }) = packet.scratch() {
            self.remark_pass(Met { module, band, slot, step }, packet, cx);
        }
    }

    /// For a packet that has just left the flow cache. A hit keeps no trail, so its passes are made
    /// again, on the same tables.
    pub(in crate::difane) fn explain_recall(&self, packet: &mut Packet, cx: &mut Context) {
        let recalled = packet.scratch::<Journey>().filter(|it| it.state == state::RECALLED);
        let (port, around) = (recalled.map(|journey| PortId(journey.port)), self.surroundings());
        remark(packet, cx, move || Remark::FlowCache { hit: port.is_some() });
        let Some(Ok(key)) = port.map(|port| Key::parse(packet.data(), around.config.id, port))
        else {
            return;
        };
        let mut next = around.first_module[0];
        while let Some(met) = next.and_then(|module| Met::find(&self.view.tables, module, &key)) {
            self.remark_pass(met, packet, cx);
            let onward = around.first_module[usize::from(met.step.module) + 1];
            next = onward.filter(|_| met.step.kind == Step::AFTER);
        }
    }

    /// For a packet that has just triggered the cache manager.
    pub(in crate::difane) fn explain_trigger(&self, packet: &mut Packet, cx: &mut Context) {
        let Some(&journey) = packet.scratch::<Journey>() else { return };
        let (agent, ingress) = (self.agent(), journey.ingress(self.surroundings().config.address));
        remark(packet, cx, move || {
            let rule = agent.inspect(|it| it.cache_rule(journey.slot, &journey.key));
            Remark::CacheRule { rule: rule.map(|rule| rule.to_string()), ingress }
        });
    }
}
