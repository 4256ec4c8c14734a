//! The agent's part in learning hosts. It has a lock of its own, so no build of rules delays it.

use std::net::{IpAddr, Ipv4Addr};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use control::campus::{Binding, Campus, Learner, Learnt, News, Notice, Outgoing};
use crossbeam_channel::{Receiver, Sender, bounded};
use tables::{Publication, Publisher, Reader};

use crate::Agent;

/// The most notices from workers, and the most packets for them to send, that wait.
const BACKLOG: usize = 2048;
/// The most messages for the controller that wait.
const OUTBOX: usize = 64;

struct Writer {
    learner: Learner,
    publisher: Publisher<Learnt>,
    outbox: Vec<News>,
}

impl Writer {
    fn publish(&mut self) {
        self.learner.take_edition().into_iter().for_each(|it| self.publisher.publish(it));
    }

    fn tell(&mut self, now: Duration) {
        self.publish();
        let has_room = self.outbox.len() < OUTBOX;
        self.outbox.extend(self.learner.take_news(now).filter(|_| has_room));
    }
}

pub(crate) struct Hosts {
    writer: Mutex<Writer>,
    learnt: Publication<Learnt>,
    notices: (Sender<Notice>, Receiver<Notice>),
    outgoing: (Sender<Outgoing>, Receiver<Outgoing>),
}

impl Hosts {
    pub fn new() -> Self {
        let publisher = Publisher::new(Learnt::default());
        Self {
            learnt: publisher.publication(),
            writer: Mutex::new(Writer {
                learner: Learner::default(),
                publisher,
                outbox: Vec::new(),
            }),
            notices: bounded(BACKLOG),
            outgoing: bounded(BACKLOG),
        }
    }

    fn writer(&self) -> MutexGuard<'_, Writer> {
        self.writer.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn configure(&self, switch: Ipv4Addr, campus: &Arc<Campus>) {
        let mut writer = self.writer();
        writer.learner.configure(switch, campus);
        writer.publish();
    }

    pub fn receive(&self, news: News, now: Duration) {
        let mut writer = self.writer();
        writer.learner.receive(news, now);
        writer.tell(now);
    }

    pub fn take_news(&self) -> Vec<News> {
        std::mem::take(&mut self.writer().outbox)
    }

    /// Serves notices and timeouts. Returns how much there was to do, and when more is due.
    pub fn serve(&self, now: Duration) -> (usize, Option<Duration>) {
        let mut writer = self.writer();
        let notices = self.notices.1.try_iter().take(BACKLOG);
        let noticed = notices.map(|notice| writer.learner.notice(notice, now)).count();
        // No host is given up for a question that a busy worker has yet to send.
        let room = if self.outgoing.0.is_empty() { BACKLOG } else { 0 };
        let due = writer.learner.poll(now, room).into_iter();
        let sent = due.filter(|&it| self.outgoing.0.try_send(it).is_ok()).count();
        writer.tell(now);
        (noticed + sent, writer.learner.next_deadline())
    }
}

/// The handles of the elements that learn and route.
impl Agent {
    /// The subnets, and the hosts that have been learnt in them.
    pub fn learnt(&self) -> Reader<Learnt> {
        self.0.hosts.learnt.reader()
    }

    /// Where to report new hosts and silent ones.
    pub fn notices(&self) -> Sender<Notice> {
        self.0.hosts.notices.0.clone()
    }

    /// What the learner has to say to hosts and to other switches.
    pub fn outgoing(&self) -> Receiver<Outgoing> {
        self.0.hosts.outgoing.1.clone()
    }

    /// Takes hosts of other switches [on trust](Learner::assume), and returns how many of them have a place.
    pub fn assume_hosts(&self, hosts: impl IntoIterator<Item = (IpAddr, Binding)>) -> usize {
        let mut writer = self.0.hosts.writer();
        let taken = hosts.into_iter().filter(|it| writer.learner.assume(it.0, it.1)).count();
        writer.publish();
        taken
    }

    /// Whether the controller has had all that the switch has learnt.
    pub fn has_reported_hosts(&self) -> bool {
        self.0.hosts.writer().learner.is_reported()
    }
}
