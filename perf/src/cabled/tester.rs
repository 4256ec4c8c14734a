//! A generator and a meter on DPDK ports, as a process of their own.

use std::fmt::Write;
use std::time::{Duration, Instant};

use elements::measure::{Reading, decode_histogram};
use engine::{Diagnostic, Result};

use super::{Eal, Host, Role, Stamping, device_name};
use crate::tester::{LONGEST_WAIT, Load, OVERRUN, Tester, Trial};

/// The least time for which a trial's last frames are awaited.
const SHORTEST_WAIT: Duration = Duration::from_millis(250);
const GLANCE: Duration = Duration::from_millis(5);
/// The longest frame at the usual MTU, and how much of that is not the MTU's.
const USUAL_FRAME: u16 = 1518;
const HEADER_AND_CRC: u16 = 18;

/// What a tester sends, beside the generator's own arguments.
#[derive(Debug, Clone, Default)]
pub struct Traffic {
    pub stamping: Stamping,
    /// The longest frame, with its CRC.
    pub longest: u16,
    /// How many frames each queue holds.
    pub descriptors: usize,
    /// A frame of one long flow, which is sent beside the others.
    pub long_flow: Option<Vec<u8>>,
}

/// The running tester.
pub struct PortTester {
    pub host: Host,
    traffic: Traffic,
    /// The names of its one or two ports.
    ports: Vec<String>,
    workers: usize,
    has_pci: bool,
    /// The rate of the long flow in the trials to come.
    pub long_rate: u32,
}

impl PortTester {
    pub fn start(host: Host, eal: &Eal, traffic: Traffic) -> Result<Self> {
        let ports = eal.devices.iter().map(|device| device_name(device).into()).collect();
        let (workers, has_pci) = (eal.workers.len(), eal.has_pci());
        let mut tester = Self { host, traffic, ports, workers, has_pci, long_rate: 0 };
        let graph = tester.graph("STAMP false");
        tester.host.start_dpdk(Role::Tester, eal, "run", &["-R", "-e", &graph, "-u"])?;
        Ok(tester)
    }

    fn graph(&self, arguments: &str) -> String {
        let Traffic { stamping, longest, descriptors, long_flow } = &self.traffic;
        let (out, workers, last) = (&self.ports[0], self.workers, self.ports.len() - 1);
        let offset = match stamping {
            Stamping::At([_, back]) => format!(", OFFSET {back}"),
            _ => String::new(),
        };
        let mtu = match *longest > USUAL_FRAME {
            true => format!(", MTU {}", longest - HEADER_AND_CRC),
            false => String::new(),
        };
        let long = long_flow.as_ref().map(|frame| format!("DATA \\<{}>, ", hex::encode(frame)));
        let mut text = format!(
            "g :: Generator(0, {arguments}, WORKERS {workers}, ACTIVE false) -> way :: Switch;
             way[0] -> out :: ToDPDKDevice({out}, BLOCKING false); way[1] -> ToDPDKDevice({out});
             long :: Generator(0, {}ACTIVE false) -> out;
             hello :: Generator(100, 0, SRCETH 02:00:00:00:00:02, DSTETH 02:00:00:00:00:01, SRCIP 198.19.0.1,
                 DSTIP 198.18.0.1, DPORT 9, STAMP false) -> ToDPDKDevice({});
             m :: LatencyMeter(TIMESTAMP true{offset});\n",
            long.unwrap_or_default(),
            self.ports[last],
        );
        // A router asks for the sender and the receiver, and a bridge talks to its neighbours.
        for (at, port) in self.ports.iter().enumerate() {
            let rest = if at == last { "m" } else { "Discard" };
            let _ = writeln!(
                text,
                "in{at} :: FromDPDKDevice({port}, NDESC {descriptors}, HW_TIMESTAMP true, ACTIVE false{mtu})
                     -> kind{at} :: Classifier(12/0806 20/0001, 0/0180c2, -);
                 kind{at}[0] -> ARPResponder(198.18.0.1 02:00:00:00:00:01, 198.19.0.1 02:00:00:00:00:02)
                     -> ToDPDKDevice({port});
                 kind{at}[1] -> Discard; kind{at}[2] -> {rest};"
            );
        }
        text
    }

    fn number(&mut self, handler: &str) -> Result<f64> {
        self.host.number(Role::Tester, handler)
    }

    fn write(&mut self, handler: &str, value: impl ToString) -> Result<()> {
        self.host.write(Role::Tester, handler, value)
    }

    fn each_port(&mut self, handler: &str) -> Result<Vec<String>> {
        let read = |at| self.host.read(Role::Tester, &format!("in{at}.{handler}"));
        (0..self.ports.len()).map(read).collect()
    }

    fn set_receiving(&mut self, active: bool) -> Result<()> {
        (0..self.ports.len()).try_for_each(|at| self.write(&format!("in{at}.active"), active))
    }

    /// Stops polling, which a memif port needs before its peer leaves.
    pub fn rest(&mut self) -> Result<()> {
        self.write("g.active", false)?;
        self.write("long.active", false)?;
        self.set_receiving(false)
    }

    /// Waits for the links, and begins to receive. `check` is called meanwhile.
    pub fn await_links(&mut self, mut check: impl FnMut() -> Result<()>) -> Result<()> {
        let deadline = Instant::now() + self.host.patience;
        while let Some(down) = self.each_port("carrier")?.iter().position(|it| it != "1") {
            check()?;
            if Instant::now() > deadline {
                let (port, patience) = (&self.ports[down], self.host.patience);
                return Err(Diagnostic::new(format!(
                    "the tester's port {port} has had no link for {patience:?}"
                ))
                .help("check its cable, and that the port at the other end is the one in use"));
            }
            self.host.pause(GLANCE * 10)?;
        }
        self.set_receiving(true)
    }

    /// Sends a few frames at a time until some come back, and says whether they did. A switch may
    /// block a new link for a while, and one that learns addresses must hear from the receiver.
    pub fn await_frames(&mut self, mut check: impl FnMut() -> Result<()>) -> Result<bool> {
        let deadline = Instant::now() + self.host.patience;
        while Instant::now() < deadline {
            check()?;
            self.introduce_receiver()?;
            let trial = self.trial(Load::Rate(400.0), Duration::from_millis(50))?;
            if trial.received > 0 {
                return self.introduce_receiver().map(|()| true);
            }
        }
        Ok(false)
    }

    fn introduce_receiver(&mut self) -> Result<()> {
        self.write("hello.limit", u8::from(self.ports.len() > 1))?;
        self.write("hello.reset", "")?;
        self.host.pause(GLANCE * 4)
    }

    /// Whether frames that came back in the latest trial had no stamp where it should be.
    pub fn has_met_unstamped(&mut self) -> Result<bool> {
        Ok(self.number("m.unstamped")? > 1.0)
    }

    /// Its ports' drivers and links, in words.
    pub fn describe_ports(&mut self) -> Result<String> {
        let (drivers, links) = (self.each_port("driver")?, self.each_port("link")?);
        let describe = |(driver, link): (&String, &String)| match link.split(", ").nth(1) {
            Some(speed) if self.has_pci && speed.ends_with("/s") => format!("{driver} at {speed}"),
            _ => driver.clone(),
        };
        let mut each = Vec::from_iter(drivers.iter().zip(&links).map(describe));
        each.dedup();
        Ok(format!("ports of {}", each.join(" and ")))
    }

    /// Whether the NIC, and not the tester's core, says when a frame came back.
    pub fn has_hardware_timestamps(&mut self) -> Result<bool> {
        Ok(self.each_port("offloads")?.last().is_some_and(|it| it.contains("timestamp")))
    }

    /// The frames so far that its port had no room to send, and none to receive.
    pub fn own_drops(&mut self) -> Result<[f64; 2]> {
        let missed = format!("in{}.hw_dropped", self.ports.len() - 1);
        Ok([self.number("out.dropped")?, self.number(&missed)?])
    }

    fn received(&mut self) -> Result<f64> {
        self.number(if self.traffic.stamping == Stamping::Off { "m.unstamped" } else { "m.count" })
    }

    /// Receives until `sent` frames have come, or none has for a while. `on_arrival` is called
    /// whenever more have.
    fn drain(
        &mut self,
        sent: f64,
        wait: Duration,
        on_arrival: &mut dyn FnMut() -> Result<()>,
    ) -> Result<f64> {
        let (began, mut received) = (Instant::now(), -1.0);
        let mut latest = began;
        loop {
            let (before, asked) = (received, Instant::now());
            received = self.received()?;
            if received > before {
                on_arrival()?;
                latest = Instant::now();
            }
            if received >= sent || asked > latest + wait || asked > began + self.host.patience {
                return Ok(received);
            }
            self.host.pause(GLANCE)?;
        }
    }

    /// Waits longer for the latest trial's last frames, whose work would otherwise count in the next.
    pub fn await_stragglers(&mut self) -> Result<()> {
        let sent = self.number("g.count")? + self.number("long.count")?;
        self.drain(sent, LONGEST_WAIT, &mut || Ok(())).map(drop)
    }

    /// What the meter has found, and the seconds between its first and last frames.
    fn reading(&mut self) -> Result<(Reading, f64)> {
        let summary = self.host.read(Role::Tester, "m.summary")?;
        let summary: serde_json::Value = serde_json::from_str(&summary).unwrap_or_default();
        let count = |key: &str| summary[key].as_u64().unwrap_or(0);
        let mut histogram = |name: &str| decode_histogram(&self.host.read(Role::Tester, name)?);
        let reading = Reading {
            count: count("count"),
            bytes: count("bytes"),
            lost: count("lost"),
            duplicates: count("duplicates"),
            reordered: count("reordered"),
            unstamped: count("unstamped"),
            early: count("early"),
            span: None,
            first: histogram("m.first_histogram")?,
            later: histogram("m.later_histogram")?,
        };
        Ok((reading, summary["seconds"].as_f64().unwrap_or(0.0)))
    }

    /// As [`Tester::trial`], with a call for each moment at which the last frames may have come.
    pub fn watched_trial(
        &mut self,
        load: Load,
        duration: Duration,
        on_arrival: &mut dyn FnMut() -> Result<()>,
    ) -> Result<Trial> {
        let (rate, limit) = load.rate_and_limit(duration);
        // The long flow starts after the others, and ends before them.
        let long_limit = (0.9 * f64::from(self.long_rate) * duration.as_secs_f64()).floor();
        // An unlimited generator would otherwise outrun a NIC, and count the excess as lost.
        self.write(
            "way.switch",
            u8::from(rate == 0.0 && (self.has_pci || load == Load::Saturating)),
        )?;
        for (name, rate, limit) in [("g", rate, limit), ("long", self.long_rate.into(), long_limit)]
        {
            self.write(&format!("{name}.rate"), rate)?;
            self.write(&format!("{name}.limit"), limit)?;
            self.write(&format!("{name}.reset"), "")?;
        }
        self.write("m.reset", "")?;
        self.write("g.active", true)?;
        self.write("long.active", true)?;
        self.host.pause(duration)?;
        let grace = Instant::now() + duration.clamp(SHORTEST_WAIT, LONGEST_WAIT);
        while self.number("g.count")? < limit && Instant::now() < grace {
            self.host.pause(GLANCE)?;
        }
        self.write("g.active", false)?;
        self.write("long.active", false)?;
        let (sent, long_sent) = (self.number("g.count")?, self.number("long.count")?);
        let wait = duration.clamp(SHORTEST_WAIT, LONGEST_WAIT);
        let received = self.drain(sent + long_sent, wait, on_arrival)?;
        // Stragglers then count in no later trial.
        for name in ["g.progress", "long.progress"] {
            let progress = self.host.read(Role::Tester, name)?;
            self.write("m.sent", progress)?;
        }
        let ((reading, arriving), achieved) = (self.reading()?, self.number("g.achieved")?);
        let sending = if achieved > 0.0 { sent / achieved } else { duration.as_secs_f64() };
        let planned = if rate > 0.0 { limit / rate } else { 0.0 };
        Ok(Trial {
            sent: sent as u64,
            received: received as u64,
            lost: (sent + long_sent - received).clamp(0.0, sent) as u64,
            losses: Vec::new(),
            discarded: Vec::new(),
            kept_up: sent >= limit && (sent < 2.0 || achieved * (1.0 + OVERRUN) >= rate),
            elapsed: Duration::from_secs_f64(sending.max(arriving).max(planned)),
            reading,
        })
    }
}

impl Tester for PortTester {
    const SUBJECT: &str = "device";
    const HAS_BACKPRESSURE: bool = false;

    fn configure(&mut self, arguments: &str) -> Result<f64> {
        let graph = self.graph(&match self.traffic.stamping {
            Stamping::End => arguments.into(),
            Stamping::At([out, _]) => format!("{arguments}, OFFSET {out}"),
            Stamping::Off => format!("{arguments}, STAMP false"),
        });
        self.write("hotconfig", graph)?;
        self.number("g.size")
    }

    fn trial(&mut self, load: Load, duration: Duration) -> Result<Trial> {
        self.watched_trial(load, duration, &mut || Ok(()))
    }
}
