//! The thread that listens to the kernel.
//!
//! It reads the whole table again whenever the news may be incomplete: after an overrun, and when a
//! link, an address or a next-hop object changes, since Linux then removes routes without a word.

use std::io::{self, ErrorKind};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use engine::{Console, Remote};
use netlink_packet_core::{NLM_F_ACK, NLM_F_DUMP, NLM_F_REPLACE, NetlinkBuffer};
use netlink_packet_route::link::LinkMessage;
use netlink_packet_route::route::RouteMessage;
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage as Message};
use netlink_sys::Socket;
use nix::libc::{self, RTM_DELROUTE, RTM_NEWROUTE};
use nix::sys::socket::{setsockopt, sockopt};
use nix::sys::time::TimeVal;

use super::News;
use super::mirror::{Event, Lost, Mirror, Wiring};
use crate::ip::lookup::address::{Address, Prefix};
use crate::ip::lookup::forwarder::lock;
use crate::ip::lookup::table::Table;
use crate::netlink;

const RTNLGRP_NEXTHOP: u32 = 32;
const RTM_NEWNEXTHOP: u16 = 104;
/// The most messages that make one change of the table.
const MOST_NEWS: usize = 1 << 14;
/// The least time between two changes, each of which stops every worker for a moment.
const PAUSE: Duration = Duration::from_millis(2);
const RETRY: Duration = Duration::from_secs(1);

pub struct Follower<A: Address> {
    wiring: Wiring,
    buffer: usize,
    socket: Socket,
    mirror: Mirror<A>,
    is_lost: bool,
    /// Routes that the table had no room for, or that could not be decoded, since the last dump.
    missing: u64,
    table: Arc<Mutex<Table<A>>>,
    /// Gone once the element is.
    news: Weak<News<A>>,
}

fn family<A: Address>() -> AddressFamily {
    if A::WIDTH == 32 { AddressFamily::Inet } else { AddressFamily::Inet6 }
}

fn subscribe<A: Address>(buffer: usize) -> io::Result<Socket> {
    let socket = netlink::open()?;
    // Only a privileged process may pass the system's limit.
    setsockopt(&socket, sockopt::RcvBufForce, &buffer)
        .or_else(|_| setsockopt(&socket, sockopt::RcvBuf, &buffer))?;
    setsockopt(&socket, sockopt::ReceiveTimeout, &TimeVal::new(0, 200_000))?;
    let groups: &[u32] = match A::WIDTH {
        32 => &[libc::RTNLGRP_LINK, libc::RTNLGRP_IPV4_ROUTE, libc::RTNLGRP_IPV4_IFADDR],
        _ => &[libc::RTNLGRP_LINK, libc::RTNLGRP_IPV6_ROUTE],
    };
    groups.iter().try_for_each(|&group| socket.add_membership(group))?;
    // A kernel that lacks the group lacks the objects too.
    let _ = socket.add_membership(RTNLGRP_NEXTHOP);
    Ok(socket)
}

impl<A: Address> Follower<A> {
    /// Subscribes, and fills `table`.
    pub(super) fn new(
        wiring: Wiring,
        buffer: usize,
        table: Arc<Mutex<Table<A>>>,
        news: &Arc<News<A>>,
    ) -> io::Result<Self> {
        let (socket, mirror, weak) = (netlink::open()?, Mirror::new(&wiring), Arc::downgrade(news));
        let mut this =
            Self { wiring, buffer, socket, mirror, is_lost: true, missing: 0, table, news: weak };
        let all = this.dump(news)?;
        this.assign(all, news);
        Ok(this)
    }

    /// Makes a new mirror, and gives the prefixes that it or the table has.
    fn dump(&mut self, news: &News<A>) -> io::Result<Vec<Prefix<A>>> {
        // What waits in the old socket has gaps. The new one hears all that the dump may miss.
        self.socket = subscribe::<A>(self.buffer)?;
        // Linux tells of a link before it removes the routes. This request waits for its lock.
        let mut loopback = LinkMessage::default();
        loopback.header.index = 1;
        netlink::ask(Message::GetLink(loopback), NLM_F_ACK, |_| Ok(()))?;

        let (mut mirror, mut missing) = (Mirror::new(&self.wiring), 0);
        let mut request = RouteMessage::default();
        request.header.address_family = family::<A>();
        netlink::ask(Message::GetRoute(request), NLM_F_DUMP, |message| {
            match netlink::decode(message) {
                // A kernel without the family answers for all that it has.
                Ok(Message::NewRoute(route)) if route.header.address_family != family::<A>() => {}
                Ok(Message::NewRoute(route)) => {
                    _ = mirror.hear(Event::Dumped, &route, &self.wiring)
                }
                _ => missing += 1,
            }
            Ok(())
        })?;
        (self.mirror, self.is_lost, self.missing) = (mirror, false, missing);
        news.dumps.fetch_add(1, Relaxed);
        let held = lock(&self.table).routes();
        let held = held.iter().flatten().map(|route| route.prefix);
        let gone = held.filter(|&prefix| self.mirror.best(prefix).is_none());
        let mut all = Vec::from_iter(self.mirror.prefixes());
        // In order, they are painted faster and listed as people expect.
        all.sort_unstable();
        Ok(gone.chain(all).collect())
    }

    fn assign(&mut self, prefixes: Vec<Prefix<A>>, news: &News<A>) {
        let mut table = lock(&self.table);
        let routes = prefixes.into_iter().map(|prefix| (prefix, self.mirror.best(prefix)));
        self.missing += table.assign(routes) as u64;
        *lock(&news.latest) = table.fib();
        news.unsupported.store(self.mirror.unsupported + self.missing, Relaxed);
    }

    fn hear(&mut self, message: NetlinkBuffer<&[u8]>) -> Result<Option<Prefix<A>>, Lost> {
        let event = match message.message_type() {
            RTM_NEWROUTE if message.flags() & NLM_F_REPLACE != 0 => Event::Replaced,
            RTM_NEWROUTE => Event::Added,
            RTM_DELROUTE => Event::Removed,
            // The routes that use it are told of anew.
            RTM_NEWNEXTHOP => return Ok(None),
            _ => return Err(Lost),
        };
        match netlink::decode(message) {
            Ok(Message::NewRoute(route) | Message::DelRoute(route)) => {
                self.mirror.hear(event, &route, &self.wiring)
            }
            _ => Err(Lost),
        }
    }

    /// Waits a moment for news, and gives the prefixes that it concerns.
    fn listen(&mut self, datagram: &mut Vec<u8>) -> io::Result<Vec<Prefix<A>>> {
        let mut prefixes = Vec::new();
        for nth in 0..MOST_NEWS {
            datagram.clear();
            match self.socket.recv(datagram, if nth == 0 { 0 } else { libc::MSG_DONTWAIT }) {
                Err(it) if matches!(it.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {
                    break;
                }
                other => self.is_lost |= other? == datagram.capacity(),
            }
            for message in netlink::split(datagram) {
                match self.hear(message) {
                    Ok(prefix) => prefixes.extend(prefix),
                    Err(Lost) => self.is_lost = true,
                }
            }
        }
        Ok(prefixes)
    }

    /// Follows the kernel for as long as the element `name` lasts.
    pub fn run(mut self, name: &str, remote: &Remote, console: &Console) {
        // It fails only once the element or the router is gone.
        let refresh = || drop(remote.write_handler(&format!("{name}.refresh"), ""));
        // By the time of its answer, the graph has made its own interfaces.
        refresh();
        for (interface, index) in self.wiring.interfaces.iter().zip(self.wiring.indexes()) {
            if index.is_none() {
                console.complain(name, format_args!("there is no interface `{interface}` yet"));
            }
        }
        let (mut datagram, mut has_complained) = (Vec::with_capacity(1 << 16), false);
        loop {
            let heard = self.listen(&mut datagram);
            let Some(news) = self.news.upgrade() else { return };
            let mut prefixes = heard.unwrap_or_else(|error| {
                news.overruns
                    .fetch_add((error.raw_os_error() == Some(libc::ENOBUFS)).into(), Relaxed);
                self.is_lost = true;
                Vec::new()
            });
            if self.is_lost {
                match self.dump(&news) {
                    Ok(all) => prefixes = all,
                    Err(error) => {
                        console.complain(name, format_args!("cannot read the routes: {error}"));
                        std::thread::sleep(RETRY);
                        continue;
                    }
                }
            }
            if !prefixes.is_empty() {
                self.assign(prefixes, &news);
                refresh();
                std::thread::sleep(PAUSE);
            }
            if news.unsupported.load(Relaxed) > 0 && !std::mem::replace(&mut has_complained, true) {
                let problem = "some of the kernel's routes cannot be followed";
                console.complain(name, format_args!("{problem}; `{name}.unsupported` counts them"));
            }
        }
    }
}
