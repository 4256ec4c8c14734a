//! The controller's socket for `detent ctl`: one line of JSON each way. A client that asks for it
//! gets lines of progress before the answer.

mod client;

use std::fs::{self, File, TryLockError};
use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::time::Duration;

use control::Lineage;
use control::update::Mode;
use engine::{Diagnostic, Result};
use listen::{Listener, Server, Settings};
use serde::{Deserialize, Serialize};

pub use self::client::Client;
use super::{LinkView, SwitchDrops};
use crate::channel::Waker;

const MAX_CLIENTS: usize = 32;
const MAX_REQUEST: u64 = 1024;
/// How long a client may stall.
const CLIENT_PATIENCE: Duration = Duration::from_secs(10);
/// The most controllers of one network on one machine.
pub(crate) const MAX_CONTROLLERS: usize = 8;

/// Where those that are elected have their sockets, in place of the one at `path`.
pub(super) fn numbered_sockets(path: &Path) -> impl Iterator<Item = PathBuf> {
    (1..=MAX_CONTROLLERS).map(|number| path.with_extension(format!("{number}.ctl")))
}

/// What one of several controllers is doing. A client goes by the greatest.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) enum Role {
    /// No controller of this machine will soon lead, for this reason.
    Unable(String),
    StandingBy,
    /// It has been elected, and is reading the state.
    TakingOver,
    /// In the term of this number.
    Leading(i64),
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "request", rename_all = "lowercase")]
pub(super) enum Request {
    Role,
    Status,
    Apply {
        update: Option<Mode>,
    },
    Preview {
        update: Option<Mode>,
    },
    Wiring,
    Counters,
    Dynamic,
    Hosts,
    Overrule {
        switch: String,
        overruling: control::dynamic::Overruling,
    },
    #[serde(rename = "panorama")]
    NetworkStatus,
    #[serde(rename = "authorship")]
    RuleOrigin {
        lineage: Lineage,
        module: u8,
        counter: Option<u32>,
    },
}

/// A request as it is sent.
#[derive(Serialize, Deserialize)]
struct Envelope {
    #[serde(flatten)]
    request: Request,
    #[serde(default)]
    progress: bool,
    /// Whether it was put to an earlier leader.
    #[serde(default)]
    again: bool,
}

/// A line that comes back.
#[derive(Serialize, Deserialize)]
enum Reply<T> {
    Progress(String),
    Ok(T),
    Err(String),
}

/// The state of a running network.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Status {
    /// The network file.
    pub network: String,
    /// Where switches connect.
    pub address: String,
    /// The controller's process.
    pub pid: u32,
    /// Its term, if it was elected.
    #[serde(default)]
    pub term: Option<i64>,
    /// What an operator should see to, in words.
    #[serde(default)]
    pub problems: Vec<String>,
    /// When its certificate ends, in seconds since 1970.
    #[serde(default)]
    pub certificate_expiry: Option<u64>,
    /// The version of the policy.
    pub version: u32,
    /// Its rules.
    pub rules: usize,
    /// Whether all switches that are not down are current, no range is moving, it has no activity, no
    /// link is down, and every port is open.
    pub settled: bool,
    /// What it is working on, in words.
    #[serde(default)]
    pub activity: Option<String>,
    /// The epoch of a safe update that is under way, from 1 to 3.
    pub epoch: Option<u8>,
    /// The packets that the controller holds.
    pub held: usize,
    /// How often the partition rules have been replaced.
    pub repartitions: u64,
    /// The switches.
    pub switches: Vec<SwitchStatus>,
    /// The links.
    #[serde(default)]
    pub links: Vec<LinkView>,
    /// The rules that have matched the most packets, busiest first.
    #[serde(default)]
    pub busiest: Vec<RuleCount>,
    /// The latest packets that rules have logged and denied, newest first.
    #[serde(default)]
    pub denies: Vec<Deny>,
    /// The hosts.
    pub hosts: Vec<HostStatus>,
}

/// A packet that a switch has denied.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Deny {
    /// The switch's name.
    pub switch: String,
    /// How many of the switch's latest records are alike.
    pub records: u64,
    /// The last of those packets.
    #[serde(flatten)]
    pub packet: elements::observe::DeniedPacket,
}

/// A switch, as its controller sees it.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct SwitchStatus {
    /// Its name.
    pub name: String,
    /// The number that rules match as `in_switch`.
    #[serde(default)]
    pub number: u16,
    /// Its tunnel address.
    #[serde(default)]
    pub address: Option<std::net::Ipv4Addr>,
    /// Whether it is an authority.
    pub authority: bool,
    /// `current`, `updating`, `unreached` or `down`.
    pub state: String,
    /// The generation that it should hold.
    pub generation: u64,
    /// The ranges in that.
    pub ranges: usize,
    /// The authority rules in those.
    pub rules: usize,
    /// The most that it may hold, if the network file says.
    #[serde(default)]
    pub capacity: Option<usize>,
    /// The authority and partition rules that have been sent on its present connection.
    pub rules_sent: u64,
    /// When the certificate that it has shown ends, in seconds since 1970.
    #[serde(default)]
    pub certificate_expiry: Option<u64>,
    /// The ports that it cannot open, in words.
    #[serde(default)]
    pub port_faults: Vec<String>,
    /// What it has dropped, as it last said.
    #[serde(flatten)]
    pub drops: SwitchDrops,
}

/// A host, as the controller sees it.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct HostStatus {
    /// Its name.
    pub name: String,
    /// Its present switch.
    pub switch: String,
    /// Its port there.
    pub port: u16,
    /// Whether that switch has reported it.
    pub seen: bool,
    /// At how many ports its address has been used without leave.
    pub impostors: usize,
}

/// The outcome of reading the network file again.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Applied {
    /// The new version of the policy.
    pub version: u32,
    /// The switches that do not have it yet.
    pub unreached: Vec<String>,
    /// Those of them that were connected, and so should have it.
    #[serde(default)]
    pub failed: Vec<String>,
    /// The file's warnings.
    pub warnings: Vec<String>,
    /// The ports that switches cannot open, in words.
    #[serde(default)]
    pub port_faults: Vec<String>,
    /// How the change was made.
    pub update: Mode,
    /// What that took, in a mode that gives the guarantee.
    #[serde(flatten)]
    pub cost: Option<UpdateCost>,
}

/// What a safe update took.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct UpdateCost {
    /// The switches that took the intermediate step.
    pub diverting: usize,
    /// The packets that the controller was sent.
    pub diverted: u64,
    /// The most that it held at once.
    pub peak_held: usize,
    /// Those that found its buffer full.
    pub dropped: u64,
    /// From the second epoch to the fourth.
    pub seconds: f64,
}

/// The rules that have matched packets.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Counters {
    /// In the policy's order.
    pub rules: Vec<RuleCount>,
    /// The switches whose share is as it was last read.
    pub unreached: Vec<String>,
}

/// What one rule has matched, on all switches together.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct RuleCount {
    /// Its module's name.
    pub module: String,
    /// Its line, or 0.
    pub line: u32,
    /// Its name, or the sentence that it comes from.
    #[serde(default)]
    pub name: Option<String>,
    /// The rule, in flow syntax.
    pub rule: String,
    /// Packets.
    pub packets: u64,
    /// Their bytes.
    pub bytes: u64,
}

impl RuleCount {
    /// Its module, and its line if it has one.
    pub fn place(&self) -> String {
        if self.line > 0 { format!("{}:{}", self.module, self.line) } else { self.module.clone() }
    }

    /// Its name, or else the rule itself.
    pub fn title(&self) -> &str {
        self.name.as_deref().unwrap_or(&self.rule)
    }
}

/// A request, and the way back to its client.
pub(super) struct Call {
    pub request: Request,
    /// Whether an earlier leader may have begun it.
    pub is_resumed: bool,
    wants_progress: bool,
    reply: mpsc::Sender<String>,
}

impl Call {
    /// One that an earlier leader took, and whose client cannot be reached.
    pub fn inherited(request: Request) -> Self {
        Self { request, is_resumed: true, wants_progress: false, reply: mpsc::channel().0 }
    }

    /// Hangs up, so that the client looks for the leader again.
    pub fn pass_on(self) {}

    fn send<T: Serialize>(&self, reply: Reply<T>) {
        // A client that has gone needs no answer.
        let _ = self.reply.send(serde_json::to_string(&reply).expect("answers have no maps"));
    }

    pub fn tell(&self, progress: String) {
        if self.wants_progress {
            self.send(Reply::<()>::Progress(progress));
        }
    }

    pub fn answer<T: Serialize>(self, answer: Result<T>) {
        self.send(answer.map_or_else(|error| Reply::Err(error.to_string()), Reply::Ok));
    }
}

/// The listening end. Each client has a thread, so none can hold up the controller.
pub(super) struct RequestListener {
    calls: mpsc::Receiver<Call>,
    server: Server,
    path: PathBuf,
    _lock: File,
}

fn attend(
    mut stream: &listen::Client,
    calls: &mpsc::Sender<Call>,
    waker: &Waker,
) -> io::Result<()> {
    stream.socket().set_read_timeout(Some(CLIENT_PATIENCE))?;
    stream.socket().set_write_timeout(Some(CLIENT_PATIENCE))?;
    let (mut line, (reply, answer)) = (String::new(), mpsc::channel());
    BufReader::new(stream.take(MAX_REQUEST)).read_line(&mut line)?;
    let Envelope { request, progress, again } = serde_json::from_str(&line)?;
    let call = Call { request, is_resumed: again, wants_progress: progress, reply };
    calls.send(call).map_err(|_| io::ErrorKind::BrokenPipe)?;
    waker.wake();
    answer.iter().try_for_each(|line| writeln!(stream, "{line}"))
}

impl RequestListener {
    pub fn open(path: &Path, waker: Waker) -> Result<Self> {
        let failed = |error| format!("cannot listen on {}: {error}", path.display());
        let lock = File::create(path.with_extension("lock")).map_err(failed)?;
        match lock.try_lock() {
            Ok(()) => drop(fs::remove_file(path)),
            Err(TryLockError::Error(error)) => return Err(failed(error).into()),
            Err(TryLockError::WouldBlock) => {
                return Err(Diagnostic::new("this network has a controller already")
                    .help("`detent ctl status NETWORK` shows its process"));
            }
        }
        let listener = Listener::unix(path).map_err(failed)?;
        let (sender, calls) = mpsc::channel();
        let refusal = serde_json::json!({ "Err": "the controller is busy with other clients" });
        let refusal = format!("{refusal}\n").into();
        let settings = Settings { name: "ctl", max_clients: MAX_CLIENTS, refusal, prepare: || {} };
        let server = Server::start(listener, settings, move |it| attend(it, &sender, &waker));
        Ok(Self { calls, server: server.map_err(failed)?, path: path.into(), _lock: lock })
    }

    /// For one of several controllers.
    pub fn open_beside_others(path: &Path, waker: Waker) -> Result<Self> {
        let mut attempts = numbered_sockets(path).map(|path| Self::open(&path, waker.clone()));
        let first = attempts.next().expect("there are some");
        first.or_else(|error| attempts.find_map(Result::ok).ok_or(error))
    }

    pub fn next_call(&self) -> Option<Call> {
        self.calls.try_recv().ok()
    }
}

impl Drop for RequestListener {
    fn drop(&mut self) {
        self.server.close(Duration::ZERO);
        let _ = fs::remove_file(self.path.with_extension("lock"));
    }
}
