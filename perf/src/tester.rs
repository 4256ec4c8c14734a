//! A network tester in software. The graph under test runs on one core, with in-memory links for its
//! ports; a `Generator` and a `LatencyMeter` run at their other ends, on another core.

use std::fmt::Write;
use std::sync::Arc;
use std::time::{Duration, Instant};

use dpdk::{Eal, Pool, RxQueue, TxQueue};
use elements::measure::{Reading, Receiver};
use engine::{Accounts, Console, Device, Diagnostic, Graph, Options, Plan, Remote, Result, Router};
use text::Source;

use crate::harness::Harness;

/// Mbufs for the graph's own queues to hold, beyond those in the links.
const SPARE_PACKETS: usize = 16_383;
/// How long the tester goes on receiving between two looks at the graph's accounts.
const GLANCE: Duration = Duration::from_millis(2);
/// How long RFC 2544 waits for the last frames of a trial.
pub const LONGEST_WAIT: Duration = Duration::from_secs(2);
/// A trial that the generator overran by more than this share was not at its rate.
pub const OVERRUN: f64 = 0.02;

/// How a trial's frames are offered.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Load {
    /// So many a second. What finds the port full is lost.
    Rate(f64),
    /// As fast as the port takes them.
    Saturating,
    /// As fast as the generator can. What finds the port full is lost.
    Flood,
}

impl Load {
    /// A generator's RATE and LIMIT for a trial.
    pub fn rate_and_limit(self, duration: Duration) -> (f64, f64) {
        let Self::Rate(rate) = self else { return (0.0, -1.0) };
        let rate = rate.round().max(1.0);
        (rate, (rate * duration.as_secs_f64()).ceil())
    }
}

/// A generator and a meter, around something to measure.
pub trait Tester {
    /// What that is called.
    const SUBJECT: &str;
    /// Whether its port takes frames no faster than it handles them.
    const HAS_BACKPRESSURE: bool;

    /// Gives the generator these arguments, and returns the mean size of its frames.
    fn configure(&mut self, arguments: &str) -> Result<f64>;

    /// Offers a load for `duration`, and waits for the last frames.
    fn trial(&mut self, load: Load, duration: Duration) -> Result<Trial>;
}

/// Counts of packets, by element and reason.
pub type Drops = Vec<(String, u64)>;

/// What became of one trial's frames.
pub struct Trial {
    pub sent: u64,
    pub received: u64,
    /// Frames that met a full port, were dropped other than deliberately, or never left the graph.
    pub lost: u64,
    /// Those that the graph dropped.
    pub losses: Drops,
    /// What the graph dropped deliberately.
    pub discarded: Drops,
    /// Whether the generator ended on time.
    pub kept_up: bool,
    /// From the first frame's leaving to the last one's leaving or arrival.
    pub elapsed: Duration,
    pub reading: Reading,
}

/// A port of the graph.
struct Port {
    name: String,
    is_read: bool,
    is_written: bool,
}

fn ports(plan: &Plan) -> Result<Vec<Port>> {
    let mut ports = Vec::<Port>::new();
    let elements = plan.flat.elements.iter().enumerate();
    let uses =
        elements.flat_map(|(at, element)| plan.devices(at).map(move |usage| (element, usage)));
    for (element, (device, is_read)) in uses {
        let Device::Port(name) = device else {
            let error = element.span.error(format!("{} uses a real interface", element.class));
            return Err(error.help("to be measured, a graph uses FromDPDKDevice and ToDPDKDevice"));
        };
        match ports.iter_mut().find(|port| port.name == *name) {
            Some(port) if is_read => port.is_read = true,
            Some(port) => port.is_written = true,
            None => ports.push(Port { name: name.clone(), is_read, is_written: !is_read }),
        }
    }
    ports.sort_by(|one, other| one.name.cmp(&other.name));
    Ok(ports)
}

/// The tester's graph, all but its generator `g`.
fn wiring(plan: &Plan, ports: &[Port], input: Option<&str>) -> Result<String> {
    let file = plan.source.name();
    let is_wanted = |port: &Port| port.is_read && input.is_none_or(|name| name == port.name);
    let Some(input) = ports.iter().position(is_wanted) else {
        let port = input.map_or("any port".into(), |name| format!("port {name}"));
        return Err(Diagnostic::new(format!("{file} does not read {port}"))
            .help("the test frames come from a FromDPDKDevice; `--port` chooses among several"));
    };
    if !ports.iter().any(|port| port.is_written) {
        return Err(Diagnostic::new(format!("{file} sends to no port"))
            .help("the test frames are measured as they leave by a ToDPDKDevice"));
    }
    let mut text = format!(
        "m :: LatencyMeter; g -> way :: Switch;
         way[0] -> ToDPDKDevice({input}, BLOCKING false); way[1] -> ToDPDKDevice({input});"
    );
    let speaks_arp = plan.vertices.iter().any(|vertex| vertex.class.name == "ARPQuerier");
    for (at, _) in ports.iter().enumerate().filter(|(_, port)| port.is_written) {
        let _ = if speaks_arp {
            writeln!(
                text,
                "FromDPDKDevice({at}) -> kind{at} :: Classifier(12/0806 20/0001, -); kind{at}[1] -> m;
                 kind{at}[0] -> ARPResponder(0.0.0.0/0 02:00:00:00:00:01) -> ToDPDKDevice({at});"
            )
        } else {
            writeln!(text, "FromDPDKDevice({at}) -> m;")
        };
    }
    Ok(text)
}

/// The generator and the meter, joined to a running graph.
pub struct GraphTester {
    own: Router,
    wiring: String,
    subject: Remote,
    plan: Arc<Plan>,
    console: Console,
}

/// Ends the graph's run however the tester's thread ends.
struct Interrupter(Remote);

impl Drop for Interrupter {
    fn drop(&mut self) {
        self.0.interrupt();
    }
}

/// Runs `graph` while `test` works a tester that feeds its port `input`, or else its lowest. Each
/// port's queues hold `descriptors` frames. This starts DPDK, so a process can do it only once.
pub fn with_tester<T: Send>(
    harness: &Harness,
    graph: Graph,
    input: Option<&str>,
    descriptors: usize,
    test: impl FnOnce(&mut GraphTester) -> Result<T> + Send,
) -> Result<T> {
    let ports = ports(graph.plan())?;
    let wiring = wiring(graph.plan(), &ports, input)?;
    let mut arguments = harness.eal(&harness.cores, &[]);
    arguments.extend(["--no-telemetry", "--log-level", "*:error"].map(String::from));
    let from_dpdk = |error: dpdk::Error| Diagnostic::new(error.to_string());
    let eal = Eal::with_arguments(&arguments).map_err(from_dpdk)?;

    let [mut theirs, mut ours] = <[Vec<(String, RxQueue, TxQueue)>; 2]>::default();
    for (at, port) in ports.iter().enumerate() {
        let channel = || dpdk::ring::channel_of(eal, descriptors).map_err(from_dpdk);
        let ((to_graph, from_tester), (to_tester, from_graph)) = (channel()?, channel()?);
        theirs.push((port.name.clone(), from_tester, to_tester));
        ours.push((at.to_string(), from_graph, to_graph));
    }
    // What the graph prints would be mixed into the results.
    let (registry, console) = (&harness.settings.registry, Console::captured());
    let options = Options {
        attached: theirs,
        busy_poll: true,
        console: console.clone(),
        ..Options::default()
    };
    let mut router = Router::start(graph, registry, options)?;
    let (subject, plan) = (router.remote(), router.context().plan().clone());
    let work = || {
        let (_interrupter, _registration) = (Interrupter(subject.clone()), eal.enter_worker(1));
        let pool = Pool::new(eal, 3 * descriptors + SPARE_PACKETS).map_err(from_dpdk)?;
        let options = Options { attached: ours, pool: Some(pool), ..Options::default() };
        let own = Router::start(build("")?, &elements::registry(), options)?;
        test(&mut GraphTester { own, wiring, subject, plan, console })
    };
    std::thread::scope(|scope| {
        let beside = scope.spawn(work);
        router.run();
        // If the graph stopped by itself, this frees a tester that waits for its accounts.
        let finished = router.finish();
        finished.and(beside.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}

fn build(text: &str) -> Result<Graph> {
    Graph::build(&Source::new("the tester's graph", text), &[], &elements::registry(), 1)
}

/// The drops between two accounts of a graph: its losses, and those that are declared deliberate.
fn drops(plan: &Plan, before: &Accounts, after: &Accounts) -> [Drops; 2] {
    let mut sorted = <[Drops; 2]>::default();
    for (key @ (element, reason), total) in &after.drops {
        let position = plan.flat.elements.iter().position(|it| it.name == *element);
        let declared = position.map_or(&[][..], |at| plan.vertices[at].class.deliberate);
        let is_deliberate = declared.iter().any(|it| it.0 == *reason);
        match total - before.drops.get(key).unwrap_or(&0) {
            0 => {}
            count => {
                sorted[usize::from(is_deliberate)].push((format!("{element}: {reason}"), count))
            }
        }
    }
    sorted
}

impl GraphTester {
    fn number(&mut self, handler: &str) -> Result<f64> {
        let text = self.own.read_handler(handler, "")?;
        text.parse().map_err(|_| format!("{handler} is `{text}`, not a number").into())
    }

    fn run_until(&mut self, end: Instant) {
        while Instant::now() < end {
            for _ in 0..8 {
                self.own.step();
            }
        }
    }

    fn accounts(&self) -> Result<Accounts> {
        self.subject.call(|router| Ok(router.accounts())).map_err(|_| {
            Diagnostic::new("the graph stopped the driver while it was being measured")
                .help("remove its STOP argument or its DriverManager")
        })
    }

    /// Receives until the graph has nothing more to send, and returns its accounts.
    fn settle(&mut self) -> Result<Accounts> {
        let (end, mut previous) = (Instant::now() + LONGEST_WAIT, None);
        loop {
            self.run_until(Instant::now() + GLANCE);
            // The graph has a turn between any two answers, so equal ones mean that it is idle.
            let accounts = self.accounts()?;
            let is_idle = accounts.held == 0 && previous.as_ref() == Some(&accounts);
            if is_idle && !self.own.step() || Instant::now() > end {
                self.console.take();
                return Ok(accounts);
            }
            previous = Some(accounts);
        }
    }
}

impl Tester for GraphTester {
    const SUBJECT: &str = "graph";
    const HAS_BACKPRESSURE: bool = true;

    fn configure(&mut self, arguments: &str) -> Result<f64> {
        let text = format!("g :: Generator(0, {arguments}, ACTIVE false);\n{}", self.wiring);
        self.own.reload(build(&text)?)?;
        self.number("g.size")
    }

    fn trial(&mut self, load: Load, duration: Duration) -> Result<Trial> {
        let (rate, limit) = load.rate_and_limit(duration);
        let (before, own_before) = (self.accounts()?, self.own.accounts());
        for (handler, value) in [
            ("way.switch", u8::from(load == Load::Saturating).to_string()),
            ("g.rate", rate.to_string()),
            ("g.limit", limit.to_string()),
            ("g.reset", String::new()),
            ("m.reset", String::new()),
            ("g.active", "true".into()),
        ] {
            self.own.write_handler(handler, &value)?;
        }
        let (clock, started) = (self.own.context().clock().clone(), Instant::now());
        let began = clock.now();
        self.run_until(started + duration);
        let grace = started + duration.mul_f64(1.0 + OVERRUN);
        while self.number("g.count")? < limit && Instant::now() < grace {
            self.run_until(Instant::now() + Duration::from_micros(100));
        }
        self.own.write_handler("g.active", "false")?;
        let (sent, sending) = (self.number("g.count")?, started.elapsed());

        let after = self.settle()?;
        let reading = self.own.with_element("m", |meter: &mut Receiver, _| meter.reading())?;
        let ([losses, discarded], own_after) =
            (drops(&self.plan, &before, &after), self.own.accounts());
        let [refused, _] = drops(self.own.context().plan(), &own_before, &own_after);
        let dropped: u64 = losses.iter().chain(&refused).map(|(_, count)| count).sum();
        Ok(Trial {
            sent: sent as u64,
            received: reading.count,
            lost: (dropped + after.held.saturating_sub(before.held)).min(sent as u64),
            losses,
            discarded,
            kept_up: sent >= limit,
            elapsed: reading.span.map_or(sending, |(_, last)| sending.max(last - began)),
            reading,
        })
    }
}
