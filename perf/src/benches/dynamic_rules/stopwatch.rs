//! How long a switch takes to follow a host, on a real clock and with its agent on its own thread.

use std::time::{Duration, Instant};

use dpdk::{Eal, Pool, RxQueue, TxQueue, ring};
use engine::{Graph, Options, Result, Router};
use rules::dynamic::Realisation;
use text::Source;

use super::{Mode, PORTS, SERVER, files, packet};

/// After this many milliseconds of quiet, the agent takes its longest sleeps.
const QUIET: std::ops::Range<u64> = 25..30;
const PATIENCE: Duration = Duration::from_secs(10);

struct Switch {
    router: Router,
    pool: Pool,
    /// The far ends of the first phone's ports, and then of the server's.
    ends: Vec<(TxQueue, RxQueue)>,
}

impl Switch {
    fn start(folder: &std::path::Path) -> Result<Self> {
        let eal = Eal::get().map_err(|error| error.to_string())?;
        let pool = Pool::new(eal, 4095).map_err(|error| error.to_string())?;
        let (mut attached, mut ends, mut hosts) = (Vec::new(), Vec::new(), String::new());
        for port in (1..=PORTS).chain([SERVER + 1]) {
            let [inward, outward] =
                [(); 2].map(|()| ring::channel(eal).map_err(|it| it.to_string()));
            let (inward, outward) = (inward?, outward?);
            attached.push((format!("ring{port}"), inward.1, outward.0));
            ends.push((inward.0, outward.1));
            hosts += &format!("{port}=ring{port} ");
        }
        let network = folder.join("mobility.toml").display().to_string();
        let definitions =
            [("NETWORK", &*network), ("SWITCH", "s1"), ("HOSTS", &hosts), ("FABRIC", "")];
        let definitions = definitions.map(|(name, value)| (name.to_owned(), value.to_owned()));
        let (source, registry) =
            (Source::new("graphs/difane.click", fabric::DIFANE_GRAPH), elements::registry());
        let graph = Graph::build(&source, &definitions, &registry, 1)?;
        let options = Options { pool: Some(pool.clone()), attached, ..Options::default() };
        Ok(Self { router: Router::start(graph, &registry, options)?, pool, ends })
    }

    /// Sends a frame in at one end, and says at which it came out.
    fn pass(&mut self, end: usize, frame: &[u8]) -> Option<usize> {
        let mut mbufs = Vec::from_iter(self.pool.alloc(frame.len()));
        mbufs.first_mut()?.data_mut().copy_from_slice(frame);
        self.ends[end].0.transmit(&mut mbufs);
        while self.router.step() {}
        self.ends.iter_mut().position(|(_, rx)| rx.receive(&mut mbufs, engine::BURST).packets > 0)
    }
}

/// For each of `count` moves, the time from the phone's first packet until one reaches it.
pub fn run(count: usize, seed: u64) -> Result<Vec<Duration>> {
    let write = || {
        let (folder, [network, rules]) =
            (tempfile::tempdir()?, files(Mode::Dynamic, Realisation::default()));
        std::fs::write(folder.path().join("mobility.toml"), network)?;
        std::fs::write(folder.path().join("mobility.flows"), rules).map(|()| folder)
    };
    let folder = write().map_err(|error| format!("cannot write a temporary file: {error}"))?;
    let (mut switch, mut random) = (Switch::start(folder.path())?, fastrand::Rng::with_seed(seed));
    let (up, down, mut times) = (packet(0, SERVER), packet(SERVER, 0), Vec::new());
    for end in (1..=count).map(|turn| turn % PORTS) {
        std::thread::sleep(Duration::from_micros(random.u64(QUIET.start * 1000..QUIET.end * 1000)));
        let start = Instant::now();
        switch.pass(end, &up);
        while switch.pass(PORTS, &down) != Some(end) {
            if start.elapsed() > PATIENCE {
                return Err("return traffic never followed the host".into());
            }
            std::thread::yield_now();
        }
        times.push(start.elapsed());
    }
    switch.router.finish().map(|()| times)
}
