//! What the controller makes of those that connect to it, and of all that they say.

use std::time::Instant;

use control::message::{Generation, ToController};
use control::network::Attachment;
use control::{Network, Sighting};
use rules::{PortId, SwitchId};
use wire::openflow::{ErrorCode, Message, Xid};

use super::extension::{Extension, Introduction};
use super::links::{Link, SwitchRecord, identify};
use super::{Server, updates};
use crate::channel::{Event, PeerId};

const MAX_COUNTERS: usize = 1 << 25;

pub(super) enum Peer {
    /// Since this time, and with this datapath ID once it has given one.
    Stranger(Instant, Option<u64>),
    Switch(SwitchId),
}

impl Server {
    pub(super) fn hear(&mut self, event: Event) {
        match event {
            Event::Up(peer) => {
                self.peers.insert(peer, Peer::Stranger(Instant::now(), None));
                if let Some(leadership) = &self.leadership {
                    self.channel.send(peer, Xid(0), &Extension::Term(leadership.term).into());
                }
                self.channel.send(peer, Xid(0), &Message::FeaturesRequest);
            }
            Event::Message(peer, xid, message) => {
                let result = match self.peers.get(&peer) {
                    Some(&Peer::Switch(switch)) => self.hear_switch(switch, peer, xid, message),
                    Some(Peer::Stranger(..)) => self.hear_stranger(peer, message),
                    None => Ok(()),
                };
                if let Err(code) = result {
                    self.channel.refuse(peer, code);
                }
            }
            Event::Down(peer, why) => match self.peers.remove(&peer) {
                Some(Peer::Switch(switch)) => {
                    let record = &mut self.records[Network::index(switch)];
                    (record.link, record.unlinked_at) = (None, Instant::now());
                    let switch = self.name(switch);
                    tracing::warn!(target: "controller", switch, "lost {switch}, {why}");
                }
                _ => tracing::warn!(target: "controller", "dropped {why}"),
            },
            Event::Failed(why) => tracing::warn!(target: "controller", "refused {why}"),
        }
    }

    fn hear_stranger(&mut self, peer: PeerId, message: Message) -> Result<(), ErrorCode> {
        let Some(Peer::Stranger(_, datapath)) = self.peers.get_mut(&peer) else { return Ok(()) };
        let introduction = match message {
            Message::FeaturesReply(features) => {
                *datapath = Some(features.datapath);
                return Ok(());
            }
            Message::Experimenter(body) => match body.try_into()? {
                Extension::Introduction(introduction) => introduction,
                Extension::Refusal(why) => {
                    self.hear_refusal(peer, &why);
                    return Ok(());
                }
                _ => return Err(ErrorCode::NOT_PERMITTED),
            },
            _ => return Err(ErrorCode::BAD_TYPE),
        };
        let is_tls = self.keys.is_some();
        let is_certified = |name: &str| !is_tls || self.channel.is_certified_for(peer, name);
        match identify(&introduction, *datapath, self.controller.network(), is_certified) {
            Ok(switch) => self.attach(switch, peer, introduction),
            Err(why) => {
                self.channel.send(peer, Xid(0), &Extension::Refusal(why.clone()).into());
                self.channel.close(peer, &why);
            }
        }
        Ok(())
    }

    fn hear_refusal(&mut self, peer: PeerId, why: &str) {
        self.leadership.iter_mut().for_each(|leadership| leadership.is_refused = true);
        let why = why.escape_debug().to_string();
        self.channel.close(peer, &format!("it refuses this controller: {why:.200}"));
    }

    fn attach(&mut self, switch: SwitchId, peer: PeerId, introduction: Introduction) {
        let record = &mut self.records[Network::index(switch)];
        (record.connections, record.confirmed) = (record.connections + 1, Generation::default());
        // A switch that lost power never closed its old connection.
        if let Some(old) = record.link.replace(Link::new(peer, &introduction)) {
            self.peers.remove(&old.peer);
            self.channel.close(old.peer, "its switch has connected again");
        }
        if record.boot.replace(introduction.hello.boot) != Some(introduction.hello.boot) {
            record
                .counts
                .drain()
                .for_each(|(id, counts)| *self.retired.entry(id).or_default() += counts);
        }
        self.peers.insert(peer, Peer::Switch(switch));
        self.hear_abilities(switch, introduction.abilities);
        self.controller.receive(switch, ToController::Hello(introduction.hello));
        let switch = self.name(switch);
        tracing::info!(target: "controller", switch, "{switch} has connected");
    }

    /// Lets go of a switch that has been removed. Its counts stay.
    pub(super) fn dismiss(&mut self, switch: SwitchId, name: &str) {
        let record =
            std::mem::replace(&mut self.records[Network::index(switch)], SwitchRecord::new());
        record.counts.into_iter().for_each(|(id, it)| *self.retired.entry(id).or_default() += it);
        if let Some(link) = record.link {
            self.peers.remove(&link.peer);
            self.channel.close(link.peer, "its switch has been removed");
        }
        tracing::info!(target: "controller", switch = name, "{name} has been removed");
    }

    fn hear_switch(
        &mut self,
        switch: SwitchId,
        peer: PeerId,
        xid: Xid,
        message: Message,
    ) -> Result<(), ErrorCode> {
        let record = &mut self.records[Network::index(switch)];
        let Some(link) = &mut record.link else { return Ok(()) };
        if let Some(body) = updates::body(&message) {
            self.controller.receive_report(switch, updates::read_report(body)?);
            return Ok(());
        }
        match message {
            Message::BarrierReply => {
                if let Some(generation) = link.confirm(xid) {
                    record.confirmed = generation;
                    self.controller.receive(switch, ToController::Configured(generation));
                }
            }
            // What it holds is now in doubt, and it says that anew as it reconnects.
            Message::Error(code, _) => self.channel.close(peer, &format!("it reports: {code}")),
            Message::Experimenter(body) => match (body.try_into()?, &mut link.reading) {
                (Extension::Miss(module, key), _) => {
                    self.controller.receive(switch, ToController::Miss(module, key));
                }
                (Extension::Changed(report), _) => {
                    self.controller.receive(switch, ToController::Changed(report));
                }
                (Extension::Hosts(news), _) => {
                    self.controller.receive(switch, ToController::Hosts(news))
                }
                (Extension::Sighting(port, address), _) => {
                    self.sight(Attachment { switch, port: PortId(port) }, address);
                }
                (Extension::Refusal(why), _) => self.hear_refusal(peer, &why),
                (Extension::Report(report), _) => self.hear_report(switch, report),
                (Extension::Cache(status), _) => link.cache = Some((Instant::now(), *status)),
                (Extension::Counters(some), Some(all)) if all.len() < MAX_COUNTERS => {
                    if some.is_empty() {
                        record.counts = link.reading.take().unwrap_or_default();
                        self.busiest.is_stale = true;
                    } else {
                        all.extend(some);
                    }
                }
                _ => return Err(ErrorCode::NOT_PERMITTED),
            },
            _ => return Err(ErrorCode::BAD_TYPE),
        }
        Ok(())
    }

    fn sight(&mut self, at: Attachment, address: std::net::IpAddr) {
        let sighting = self.controller.host_seen(address, at, self.clock.now().since_epoch());
        let (host, news) = match sighting {
            Sighting::Appeared(host) => (host, Some("has appeared at")),
            Sighting::Moved(host) => (host, Some("has moved to")),
            Sighting::Refused(host) if self.impostors.insert((host, at)) => (host, None),
            Sighting::Refused(_) | Sighting::Unremarkable => return,
        };
        let host = &self.controller.network().hosts[host].name;
        let (switch, port) = (self.name(at.switch), at.port.0);
        let place = format!("port {} of {switch}", at.port);
        if let Some(news) = news {
            tracing::info!(target: "controller", host, switch, port, "{host} {news} {place}");
        } else {
            let news = "may not move, but its address is used at";
            tracing::warn!(target: "controller", host, switch, port, "{host} {news} {place}");
        }
    }
}
