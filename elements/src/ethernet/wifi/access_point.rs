//! The management frames of an access point that admits everyone.

use std::time::Duration;

use engine::Peer;
use engine::prelude::*;
use wire::EtherAddr;

use super::frame::{self, Frame};
use super::info::{AvailableRates, Rates, WirelessInfo};

const UNANSWERED: Reason = Reason("no request to this access point");

/// The capability of being an access point.
const ESS: u16 = 1;
const BASIC_RATE: u8 = 0x80;
const TRAFFIC_MAP: u8 = 5;
const MAX_ASSOCIATIONS: usize = 2007;
/// Enough for the longest name and every rate.
const MAX_FRAME: usize = 256;

// Status codes.
const SUCCESS: u16 = 0;
const UNKNOWN_ALGORITHM: u16 = 13;
const LACKS_BASIC_RATE: u16 = 18;

arguments! {
    pub struct Args {
        /// The `WirelessInfo` that describes the network.
        keyword wireless_info: String,
        /// The `AvailableRates`. Without one, the rates are those of 802.11b.
        keyword rt: Option<String>,
    }
}

/// A management frame in the making.
struct Draft(Vec<u8>);

impl Draft {
    fn begin(&mut self, kind: u8, to: EtherAddr, info: &WirelessInfo, fields: &[u16]) {
        self.0.extend(frame::header(kind, 0, [to, info.bssid, info.bssid]));
        self.0.extend(fields.iter().flat_map(|field| field.to_le_bytes()));
    }

    fn element(&mut self, id: u8, contents: impl IntoIterator<Item = u8>) {
        let start = self.0.len();
        self.0.extend([id, 0].into_iter().chain(contents));
        self.0[start + 1] = (self.0.len() - start - 2) as u8;
    }

    /// The first eight, of which the lowest is required of every station.
    fn rates(&mut self, rates: Rates) {
        let marked = rates.iter().zip([BASIC_RATE, 0, 0, 0, 0, 0, 0, 0]);
        self.element(frame::RATES, marked.map(|(rate, mark)| rate | mark));
    }

    fn more_rates(&mut self, rates: Rates) {
        if rates.iter().count() > 8 {
            self.element(frame::MORE_RATES, rates.iter().skip(8));
        }
    }

    /// A beacon, or the response to a probe. The radio fills in the timestamp.
    fn announce(&mut self, kind: u8, to: EtherAddr, info: &WirelessInfo, rates: Rates) {
        self.begin(kind, to, info, &[0, 0, 0, 0, info.interval, ESS]);
        self.element(frame::SSID, info.ssid.0.iter().copied());
        self.rates(rates);
        self.element(frame::CHANNEL, [info.channel]);
        if kind == frame::BEACON {
            self.element(TRAFFIC_MAP, [0, 1, 0, 0]);
        }
        self.more_rates(rates);
    }
}

/// What the three elements have in common.
struct AccessPoint {
    info: Peer<WirelessInfo>,
    rates: Option<Peer<AvailableRates>>,
    draft: Draft,
}

impl AccessPoint {
    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        Ok(Self {
            info: setup.peer(&args.wireless_info)?,
            rates: args.rt.map(|name| setup.peer(&name)).transpose()?,
            draft: Draft(Vec::with_capacity(MAX_FRAME)),
        })
    }

    /// Adds to `batch` the frame that `write` makes, and says whether it made one.
    fn emit(
        &mut self,
        batch: &mut Batch,
        cx: &mut Context,
        write: impl FnOnce(&mut Draft, &WirelessInfo, Rates),
    ) -> bool {
        let rates = self.rates.and_then(|table| cx.with(table, |table, _| table.own));
        self.draft.0.clear();
        cx.with(self.info, |info, _| write(&mut self.draft, info, rates.unwrap_or(Rates::USUAL)));
        let is_made = !self.draft.0.is_empty();
        if is_made {
            batch.extend(cx.packet(&self.draft.0));
        }
        is_made
    }

    /// Replaces each request by what `write` makes of it.
    fn answer(
        &mut self,
        batch: &mut Batch,
        cx: &mut Context,
        mut write: impl FnMut(Frame, &mut Draft, &WirelessInfo, Rates),
    ) {
        let mut answers = cx.batch();
        for packet in batch.drain(..) {
            let request = Frame::new(packet.data()).filter(|it| !it.source().is_group());
            let is_answered = request.is_some_and(|request| {
                self.emit(&mut answers, cx, |draft, info, rates| write(request, draft, info, rates))
            });
            if !is_answered {
                cx.drop(packet, UNANSWERED);
                continue;
            }
            if let Some((table, request)) = self.rates.zip(request.filter(|it| asks_to_join(*it))) {
                cx.with(table, |table, _| table.learn(request));
            }
            cx.consume(packet);
        }
        batch.append(&mut answers);
        cx.recycle(answers);
    }
}

fn asks_to_join(frame: Frame) -> bool {
    [frame::ASSOCIATION_REQUEST, frame::REASSOCIATION_REQUEST].contains(&frame.kind())
}

fn declare<E: Element>(name: &'static str, summary: &'static str) -> Declaration<E> {
    Declaration::new(name, summary)
        .ports("1/1", "h/h")
        .hints(&["DEBUG"])
        .drops(&[UNANSWERED])
        .all_deliberate()
}

pub struct BeaconSource(AccessPoint);

impl BeaconSource {
    fn schedule(&self, cx: &mut Context) {
        let interval = cx.with(self.0.info, |info, _| info.interval).unwrap_or_default();
        cx.wake_after(Duration::from_millis(interval.max(1).into()));
    }
}

impl Element for BeaconSource {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        declare(
            "BeaconSource",
            "Sends 802.11 beacons, and answers probe requests for its network or for any.",
        )
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        AccessPoint::new(args, setup).map(Self)
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        cx.wake_after(Duration::ZERO);
        Ok(())
    }

    fn on_timer(&mut self, batch: &mut Batch, cx: &mut Context) {
        self.0.emit(batch, cx, |draft, info, rates| {
            draft.announce(frame::BEACON, EtherAddr::BROADCAST, info, rates);
        });
        self.schedule(cx);
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        self.0.answer(batch, cx, |request, draft, info, rates| {
            if request.kind() == frame::PROBE_REQUEST
                && [info.bssid, EtherAddr::BROADCAST].contains(&request.bssid())
                && request.element(frame::SSID).is_some_and(|it| it.is_empty() || it == info.ssid.0)
            {
                draft.announce(frame::PROBE_RESPONSE, request.source(), info, rates);
            }
        });
    }
}

pub struct OpenAuthResponder(AccessPoint);

impl Element for OpenAuthResponder {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        declare(
            "OpenAuthResponder",
            "Grants 802.11 requests for open authentication, and refuses other kinds.",
        )
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        AccessPoint::new(args, setup).map(Self)
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        self.0.answer(batch, cx, |request, draft, info, _| {
            if request.kind() == frame::AUTHENTICATION
                && request.bssid() == info.bssid
                && let (Some(algorithm), Some(1)) = (request.field(0), request.field(2))
            {
                let status = if algorithm == 0 { SUCCESS } else { UNKNOWN_ALGORITHM };
                draft.begin(frame::AUTHENTICATION, request.source(), info, &[algorithm, 2, status]);
            }
        });
    }
}

pub struct AssociationResponder {
    point: AccessPoint,
    /// By association number, less one.
    stations: Vec<Option<EtherAddr>>,
    next: usize,
}

impl Element for AssociationResponder {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        declare("AssociationResponder", "Grants 802.11 requests to associate with its network.").manual(
            "A station must have the lowest of the rates. It keeps its association number until 2,007 others have come.",
        )
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let point = AccessPoint::new(args, setup)?;
        Ok(Self { point, stations: vec![None; MAX_ASSOCIATIONS], next: 0 })
    }

    fn inherit(&mut self, old: &mut Self, _: &mut Context) {
        std::mem::swap(&mut self.stations, &mut old.stations);
        self.next = old.next;
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let Self { point, stations, next } = self;
        point.answer(batch, cx, |request, draft, info, rates| {
            let is_ours = request.bssid() == info.bssid
                && request.element(frame::SSID) == Some(&info.ssid.0[..]);
            if !asks_to_join(request) || !is_ours {
                return;
            }
            let station = request.source();
            let (status, number) = if request.rates().any(|rate| Some(rate) == rates.iter().next())
            {
                let known = stations.iter().position(|it| *it == Some(station));
                let slot = known
                    .unwrap_or_else(|| std::mem::replace(next, (*next + 1) % MAX_ASSOCIATIONS));
                stations[slot] = Some(station);
                (SUCCESS, 0xc000 | (slot as u16 + 1))
            } else {
                (LACKS_BASIC_RATE, 0)
            };
            // Each response's subtype follows its request's.
            draft.begin(request.kind() + 0x10, station, info, &[ESS, status, number]);
            draft.rates(rates);
            draft.more_rates(rates);
        });
    }
}
