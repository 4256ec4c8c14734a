//! How long a switch takes to follow a host, on a real clock and with its agent on its own thread.

use std::time::{Duration, Instant};

use dpdk::{Eal, Pool};
use engine::{Options, Result, Router};
use fabric::switch::{End, SwitchBuilder, cable};
use rules::PortId;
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
    ends: Vec<End>,
}

impl Switch {
    fn start(folder: &std::path::Path) -> Result<Self> {
        let eal = Eal::get().map_err(|error| error.to_string())?;
        let pool = Pool::new(eal, 4095).map_err(|error| error.to_string())?;
        let ports = Vec::from_iter((1..=PORTS).chain([SERVER + 1]).map(|it| PortId(it as u16)));
        let (mut near_ends, mut ends) = (Vec::new(), Vec::new());
        for &port in &ports {
            let [near, far] = cable()?;
            near_ends.push((port, near));
            ends.push(far);
        }
        let graph = Source::new("graphs/difane.click", fabric::DIFANE_GRAPH);
        let options = Options { pool: Some(pool.clone()), ..Options::default() };
        let switch = SwitchBuilder::new(graph, &elements::registry(), options)
            .define("NETWORK", folder.join("mobility.toml").display())
            .define("SWITCH", "s1")
            .cabled_ports(&ports, &[])
            .plug(near_ends)
            .start()?;
        Ok(Self { router: switch.router, pool, ends })
    }

    /// Sends a frame in at one end, and says at which it came out.
    fn pass(&mut self, end: usize, frame: &[u8]) -> Option<usize> {
        let mut mbufs = Vec::from_iter(self.pool.alloc(frame.len()));
        mbufs.first_mut()?.data_mut().copy_from_slice(frame);
        self.ends[end].tx.transmit(&mut mbufs);
        while self.router.step() {}
        self.ends.iter_mut().position(|end| end.rx.receive(&mut mbufs, engine::BURST).packets > 0)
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
