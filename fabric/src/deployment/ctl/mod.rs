//! The controller's socket for `detent ctl`: one line of JSON each way. A client that asks for it
//! gets lines of progress before the answer.

mod client;
mod reports;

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
pub use self::reports::{
    Applied, Counters, Deny, HostStatus, RuleCount, Status, SwitchStatus, UpdateCost,
};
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
