//! FRR's zebra and ospfd beside each switch, with all their files in the lab's folder.

use std::ffi::OsString;
use std::fmt::Write;
use std::io::{self, Read};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};

use control::Network;
use engine::{Diagnostic, Result};
use nix::unistd::{User, chown};
use rules::SwitchId;

use super::folder::Folder;
use super::process::Process;
use super::{Switch, wait_until};
use crate::node::tap_name;

const DAEMONS: [&str; 2] = ["zebra", "ospfd"];
/// Where Debian, Fedora and a build from source put the daemons.
const PLACES: [&str; 3] = ["/usr/lib/frr", "/usr/libexec/frr", "/usr/local/sbin"];
/// Where the daemons see their folder: FRR insists on writing there, and its user may be unable to
/// reach the lab's.
const HOME: &str = "/var/tmp";
/// Runs in the mount namespace that `ip netns exec` has made, with the folder as its name.
const PRIVATE: &str = r#"mount --bind "$0" /var/tmp &&
{ [ ! -d /var/run/frr ] || mount -t tmpfs none /var/run/frr; } && exec "$@""#;
const API: &str = "zserv.api";

fn find() -> Result<(PathBuf, User)> {
    let has_all = |place: &&Path| DAEMONS.iter().all(|daemon| place.join(daemon).is_file());
    let place = PLACES.iter().map(Path::new).find(has_all).map(PathBuf::from);
    place.zip(User::from_name("frr").ok().flatten()).ok_or_else(|| {
        Diagnostic::new("FRR's zebra and ospfd are not installed")
            .help("install the package frr, whose service need not run; or leave out --routing")
    })
}

/// Fails unless a lab can run FRR.
pub fn check_frr() -> Result<()> {
    find().map(drop)
}

/// The jobs of a switch's daemons.
pub(super) fn jobs(switch: &Switch) -> [String; 2] {
    DAEMONS.map(|daemon| format!("{daemon}-{}", switch.name))
}

/// Links are unnumbered, and the loopback holds the tunnel address. The switch takes a tap down when
/// BFD fails, so OSPF's own timers matter little, but it must then act at once.
fn ospf_configuration(network: &Network, id: SwitchId) -> String {
    let address = network.switch(id).address;
    let mut ospfd = String::from("interface lo\n ip ospf area 0\n ip ospf passive\n");
    for (port, _, cost) in network.links_of(id) {
        let _ = write!(
            ospfd,
            "interface {}\n ip ospf area 0\n ip ospf network point-to-point\n ip ospf cost {}\n \
             ip ospf hello-interval 1\n ip ospf dead-interval 10\n ip ospf retransmit-interval 1\n",
            tap_name(port),
            cost.min(u16::MAX.into()),
        );
    }
    let _ = write!(
        ospfd,
        "router ospf\n ospf router-id {address}\n timers throttle spf 0 10 50\n \
         timers throttle lsa all 0\n timers lsa min-arrival 0\n"
    );
    ospfd
}

/// Tells a running ospfd of the switch's links as they now are. On its socket a command ends with a
/// zero byte, and its answer with three and a status.
pub(super) fn reconfigure(network: &Network, id: SwitchId, folder: &Folder) -> Result<()> {
    let configuration = ospf_configuration(network, id);
    let exchange = || {
        let mut socket =
            UnixStream::connect(folder.file(&id.0.to_string(), "frr").join("ospfd.vty"))?;
        socket.set_read_timeout(Some(super::PATIENCE))?;
        for line in
            ["enable", "configure terminal"].into_iter().chain(configuration.lines()).chain(["end"])
        {
            io::Write::write_all(&mut socket, format!("{line}\0").as_bytes())?;
            let (mut answer, mut byte) = (Vec::new(), [0]);
            while !matches!(answer[..], [.., 0, 0, 0, _]) {
                socket.read_exact(&mut byte)?;
                answer.extend(byte);
            }
        }
        Ok(())
    };
    let name = &network.switch(id).name;
    exchange().map_err(|error: io::Error| {
        format!("cannot configure the ospfd of `{name}`: {error}").into()
    })
}

pub(super) fn start(
    network: &Network,
    id: SwitchId,
    switch: &Switch,
    folder: &Folder,
) -> Result<()> {
    let (place, user) = find()?;
    let own = |path: &Path| Ok(chown(path, Some(user.uid), Some(user.gid))?);
    // By number, since the path of a socket is short.
    let home = folder.file(&id.0.to_string(), "frr");
    let _ = std::fs::remove_dir_all(&home);
    std::fs::create_dir(&home).and_then(|()| own(&home)).map_err(|error| folder.failed(error))?;
    let api = home.join(API);
    // From FRR 10 on, zebra passes over an `ip address` in its file, but every version reads the kernel's.
    switch.netns.ip(&format!("address replace {}/32 dev lo\n", network.switch(id).address))?;
    let texts = [String::new(), ospf_configuration(network, id)];
    for ((daemon, job), text) in DAEMONS.into_iter().zip(jobs(switch)).zip(texts) {
        let config = home.join(format!("{daemon}.conf"));
        let written = std::fs::write(&config, text).and_then(|()| own(&config));
        written.map_err(|error| folder.failed(error))?;
        let mut words = ["sh", "-c", PRIVATE].map(OsString::from).to_vec();
        words.extend([home.clone().into(), place.join(daemon).into()]);
        let options = format!(
            "--config_file {HOME}/{daemon}.conf --pid_file {HOME}/{daemon}.pid --socket {HOME}/{API} \
             --vty_socket {HOME} --vty_port 0 --log stdout"
        );
        words.extend(options.split(' ').map(OsString::from));
        Process::start(folder, &job, Some(&switch.netns), &words)?;
        wait_until(
            || folder.check_running(&job).map(|()| api.exists()),
            || Diagnostic::new(format!("the zebra of `{}` does not listen", switch.name)),
        )?;
    }
    Ok(())
}
