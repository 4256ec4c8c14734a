//! The testbed's switches: the shipped graphs, with the same network file.

use std::collections::BTreeSet;
use std::time::Duration;

use control::message::ToController;
use control::network::Device;
use control::routing::Paths;
use control::{Controller, Network};
use dpdk::Pool;
use engine::{Options, Result, Router};
use fabric::channel::Target;
use fabric::switch::{End, SwitchBuilder, cable};
use rules::{PortId, SwitchId};
use switch::Agent;
use text::Source;

use super::{INGRESSES, Ingress, Testbed, count};

const CONNECTING: Duration = Duration::from_secs(30);

/// Gives the switches their rules and keys. The controller has no other part in a set-up.
fn configure(network: &Network, agents: &[Agent]) {
    let mut controller = Controller::new(network.clone());
    let paths = Paths::new(network, &BTreeSet::new());
    for (agent, switch) in agents.iter().zip(&network.switches) {
        agent.set_routes(paths.routes(switch.id));
        controller.receive(switch.id, ToController::Hello(agent.hello()));
    }
    for (switch, message) in controller.poll(Duration::ZERO) {
        agents[Network::index(switch)].receive(message, Duration::ZERO);
    }
}

fn on_pool(pool: &Pool) -> Options {
    Options { pool: Some(pool.clone()), ..Options::default() }
}

impl Testbed {
    /// DIFANE switches, whose cache messages are sealed.
    pub fn difane(network: &Network, pool: &Pool) -> Result<Self> {
        let mut links = Vec::from_iter(network.switches.iter().map(|_| Vec::new()));
        for link in &network.links {
            for (at, end) in link.ends.into_iter().zip(cable()?) {
                links[Network::index(at.switch)].push((at.port, end));
            }
        }
        let (registry, mut agents) = (fabric::registry(), Vec::new());
        let mut start = |hosts: Vec<(PortId, End)>, links: Vec<(PortId, End)>| {
            let numbers = |ports: &[(PortId, End)]| Vec::from_iter(ports.iter().map(|it| it.0));
            let graph = Source::new("difane.click", fabric::DIFANE_GRAPH);
            let switch = SwitchBuilder::new(graph, &registry, on_pool(pool))
                .cabled_ports(&numbers(&hosts), &numbers(&links))
                .plug(hosts.into_iter().chain(links))
                .start()?;
            agents.push(switch.agent);
            Result::<Router>::Ok(switch.router)
        };
        let (mut edge, mut authorities) = (Vec::new(), Vec::new());
        for (position, links) in links.into_iter().enumerate() {
            if position < INGRESSES {
                edge.push(Ingress::start(position, pool, |hosts| start(hosts, links))?);
            } else {
                authorities.push((start(Vec::new(), links)?, Duration::ZERO));
            }
        }
        configure(network, &agents);
        Ok(Self { edge, authorities, handlers: ["tcam.redirected", "tcam.installed"] })
    }

    /// OpenFlow switches, once this controller has told each what to do with a miss.
    pub fn reactive(network: &Network, controller: &Target, pool: &Pool) -> Result<Self> {
        let devices = [1, 2].map(|port| (PortId(port), Device::Dpdk(format!("ring{port}"))));
        // A ring has no carrier to watch.
        let base = Source::new("openflow.click", fabric::OPENFLOW_GRAPH.replace(", DEVICE rx", ""));
        let registry = fabric::registry();
        let ingress = |position: usize| {
            Ingress::start(position, pool, |hosts| {
                let id = SwitchId(position as u16 + 1);
                let switch = SwitchBuilder::new(base.clone(), &registry, on_pool(pool))
                    .define("OPENFLOW", controller)
                    .plug(hosts)
                    .start_reactive(network, id, None, devices.clone().into())?;
                Ok(switch.router)
            })
        };
        let edge = (0..INGRESSES).map(ingress).collect::<Result<_>>()?;
        let handlers = ["packet_in.count", "packet_out.count"];
        let mut testbed = Self { edge, authorities: Vec::new(), handlers };
        let is_ready = |edge: &mut [Ingress]| {
            edge.iter_mut().all(|ingress| count(&mut ingress.switch, "tables.flows") > 0)
        };
        if testbed.run(INGRESSES, CONNECTING, is_ready) {
            Ok(testbed)
        } else {
            Err(format!("the controller at {controller} gave the switches no flow").into())
        }
    }

    /// Has each receiver speak once, so that a controller which learns addresses knows its port.
    pub fn introduce_receivers(&mut self) -> Result<()> {
        for ingress in &mut self.edge {
            ingress.receiver.write_handler("reply.limit", "1")?;
        }
        self.run(INGRESSES, Duration::from_millis(300), |_| false);
        Ok(())
    }
}
