//! `detent lab`.

use std::ffi::OsString;
use std::fmt::Write;
use std::path::PathBuf;

use control::reactive::Mode;
use elements::difane::read_network;
use engine::{Registry, Result};
use fabric::lab::{Lab, Settings, Status};
use fabric::node::Routing;
use fabric::switch::check_visits;
use text::Source;

use super::replay::cache_size;
use crate::log::Logging;
use crate::output;
use crate::web::Http;

#[derive(clap::Args)]
pub struct Target {
    /// The network file.
    network: PathBuf,
    /// Print the result as JSON.
    #[arg(long)]
    json: bool,
}

#[derive(clap::Subcommand)]
pub enum Command {
    /// Build the network, and return once its hosts can talk.
    Up {
        #[command(flatten)]
        target: Target,
        /// The most cache rules of each switch; 0 redirects every packet.
        #[arg(long, value_name = "N", value_parser = cache_size())]
        cache: Option<usize>,
        /// Who computes the routes between switches: `embedded` or `frr`.
        #[arg(long, default_value_t)]
        routing: Routing,
        /// How many workers each switch runs [default: 1].
        #[arg(short = 'j', long, value_name = "N", value_parser = super::switch::workers())]
        workers: Option<usize>,
        /// How misses are handled, in place of the network file's choice: `difane`, or `reactive` for
        /// the baseline, whose controller sets up every flow.
        #[arg(long)]
        mode: Option<Mode>,
        /// Run this graph on every switch, in place of the built-in one. A reload reads it again.
        #[arg(long, value_name = "FILE")]
        graph: Option<PathBuf>,
        /// How many controllers stand by, with an etcd of the lab's own [default: as the file has].
        #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..8))]
        standbys: Option<u8>,
        /// Let each switch's `hotconfig` handler replace its graph.
        #[arg(short = 'R', long)]
        allow_reconfigure: bool,
        #[command(flatten)]
        http: Http,
    },
    /// End the lab's processes, and remove all that it made.
    Down(Target),
    /// Show the hosts and the switches.
    Status(Target),
    /// Run a command on a host, or beside a switch.
    Exec {
        /// The network file.
        network: PathBuf,
        /// The host or switch.
        name: String,
        /// The command and its arguments.
        #[arg(required = true, trailing_var_arg = true, allow_hyphen_values = true)]
        command: Vec<OsString>,
    },
    /// Have two hosts trade ports, as if their cables had been exchanged.
    Swap {
        #[command(flatten)]
        target: Target,
        /// One host.
        host: String,
        /// The other.
        other: String,
    },
    /// Start a switch, a controller or etcd again, ending it first if it still runs.
    Restart {
        #[command(flatten)]
        target: Target,
        /// The switch, or `controller`, `controller-2` and so on, or `etcd`.
        name: String,
    },
}

fn show(status: &Status, json: bool) -> Result<()> {
    if json {
        return output::print_json(status);
    }
    let names =
        status.hosts.iter().map(|it| &it.name).chain(status.switches.iter().map(|it| &it.name));
    let width = names.map(|name| name.chars().count()).max().unwrap_or(0);
    let mut text = String::from("Hosts\n");
    for host in &status.hosts {
        let ip = if host.ip.is_unspecified() { "(a port)".into() } else { host.ip.to_string() };
        let _ = writeln!(text, "  {:width$}  {ip:15}  in {}", host.name, host.netns);
    }
    let _ = match status.settings.mode {
        Mode::Difane => writeln!(text, "Switches, with {} routing", status.settings.routing),
        Mode::Reactive => writeln!(text, "Switches, under a reactive controller"),
    };
    let others = status.switches.len() - 1;
    for switch in &status.switches {
        let role = if switch.authority { "authority" } else { "" };
        let state = match (switch.pid, switch.reaches) {
            (None, _) => format!("not running; see {}", switch.log.display()),
            (Some(pid), None) => format!("pid {pid}, not answering"),
            (Some(pid), Some(count)) => {
                format!("pid {pid}, reaches {count} of {others}, at {}", switch.socket.display())
            }
        };
        let _ = writeln!(text, "  {:width$}  {role:9}  {state}", switch.name);
    }
    text += if status.etcd.is_some() { "Controllers\n" } else { "Controller\n" };
    for it in status.controllers.iter().chain(&status.etcd) {
        let name = status.etcd.as_ref().map(|_| format!("{:12}  ", it.name)).unwrap_or_default();
        let _ = match it.pid {
            Some(pid) if it.name == status.controller.name => {
                writeln!(text, "  {name}pid {pid}; `detent ctl apply` takes edits of the file")
            }
            Some(pid) => writeln!(text, "  {name}pid {pid}"),
            None => writeln!(text, "  {name}not running; see {}", it.log.display()),
        };
    }
    if let Some(address) = status.settings.http {
        let _ = writeln!(text, "  serving http://{address}/");
    }
    output::print(text)
}

/// A lab's processes do not run in the user's folder.
fn readable_from_anywhere(file: PathBuf) -> Result<PathBuf> {
    Source::read(&file)?;
    std::path::absolute(&file)
        .map_err(|error| format!("cannot find {}: {error}", file.display()).into())
}

impl Command {
    pub fn execute(self, logging: &Logging, registry: &Registry) -> Result<()> {
        match self {
            Self::Up {
                target,
                cache,
                mode,
                routing,
                graph,
                allow_reconfigure,
                http,
                workers,
                standbys,
            } => {
                let mut network = read_network(&target.network)?;
                let mode = network.choose_mode(mode);
                network.warnings.iter().for_each(output::diagnose);
                let program = std::env::current_exe()
                    .map_err(|error| format!("cannot find this program's file: {error}"))?;
                // The controller binds it again; this finds a free port, or that it is taken.
                let http = http.bind()?.map(|site| site.address()).transpose()?;
                let graph = graph.map(readable_from_anywhere).transpose()?;
                if mode == Mode::Difane {
                    let built_in = || Ok(fabric::Options::default().graph);
                    check_visits(
                        &network,
                        &graph.as_ref().map_or_else(built_in, Source::read)?,
                        registry,
                    )?;
                }
                let mut settings = Settings {
                    cache,
                    mode,
                    routing,
                    http,
                    graph,
                    allow_reconfigure,
                    workers,
                    log_options: logging.options(),
                    ..Settings::new(&program)
                };
                settings.follow_file(&readable_from_anywhere(target.network.clone())?, &network);
                settings.standbys = standbys.map_or(settings.standbys, usize::from);
                let (status, warnings) = Lab::of(&target.network)?.up(&network, settings)?;
                warnings.iter().for_each(output::diagnose);
                show(&status, target.json)
            }
            Self::Down(target) => match (Lab::of(&target.network)?.down()?, target.json) {
                (removed, true) => output::print_json(&serde_json::json!({ "removed": removed })),
                (true, false) => output::print("The lab is down.\n"),
                (false, false) => output::print("The lab was not up.\n"),
            },
            Self::Status(target) => show(&Lab::of(&target.network)?.status()?, target.json),
            Self::Exec { network, name, command } => {
                match Lab::of(&network)?.exec(&name, &command)? {}
            }
            Self::Swap { target, host, other } => {
                let (lab, network) = (Lab::of(&target.network)?, read_network(&target.network)?);
                show(&lab.swap(&network, [&host, &other])?, target.json)
            }
            Self::Restart { target, name } => {
                show(&Lab::of(&target.network)?.restart(&name)?, target.json)
            }
        }
    }
}
