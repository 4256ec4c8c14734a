//! `--http`: one page and Prometheus metrics, for a router or for a controller's network.
//!
//! `server` speaks HTTP, and `metrics` Prometheus's format. The page is `page.html` with its style
//! and scripts put in. It asks for the JSON that is served here, and writes names only as text.

mod metrics;
mod server;

use std::ffi::OsString;
use std::hash::{BuildHasher, RandomState};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use elements::observe::Status;
use engine::watch::edge_name;
use engine::{Diagnostic, Remote, Result};
use fabric::deployment::ctl;
use listen::Listener;
use serde_json::json;

use self::server::Content;
use crate::drawing::svg;
use crate::output;

const DEFAULT_PORT: u16 = 9464;
/// How long an answer is used again, so that no crowd of readers can keep the source busy.
const FRESH: Duration = Duration::from_millis(100);

const JSON: &str = "application/json";
const METRICS: &str = "text/plain; version=0.0.4; charset=utf-8";

#[derive(clap::Args)]
pub struct Http {
    /// Serve a live page and Prometheus metrics, read-only: on a PORT of the loopback address
    /// (9464 if none is given, any free one for 0), or on IP:PORT.
    #[arg(long, value_name = "[IP:]PORT", num_args = 0..=1, default_missing_value = "9464", value_parser = address)]
    http: Option<SocketAddr>,
}

fn address(text: &str) -> Result<SocketAddr, &'static str> {
    let port = text.strip_prefix("localhost").unwrap_or(text);
    let port = port.strip_prefix(':').unwrap_or(port).parse::<u16>();
    let local = port.map(|port| (Ipv4Addr::LOCALHOST, port).into()).ok();
    let host = || text.parse::<IpAddr>().ok().map(|host| (host, DEFAULT_PORT).into());
    local
        .or(text.parse().ok())
        .or_else(host)
        .ok_or("write a port, or an address such as 0.0.0.0:9464")
}

/// Keeps a bare `--http` from taking the file that follows it for its address.
pub fn settle_bare_option(arguments: &mut [OsString]) {
    for position in 1..arguments.len() {
        let next = arguments[position].to_string_lossy();
        let is_address = address(&next).is_ok()
            || next.chars().all(|it| it.is_ascii_digit() || ".:".contains(it));
        let is_before_command = arguments[..position].iter().any(|it| it == "exec" || it == "--");
        if arguments[position - 1] == "--http" && !is_address && !is_before_command {
            arguments[position - 1] = format!("--http={DEFAULT_PORT}").into();
        }
    }
}

/// A socket that is not yet served.
pub struct Site(Listener);

impl Http {
    /// Takes the address, so that one that is in use is found out before anything starts.
    pub fn bind(&self) -> Result<Option<Site>> {
        let bind = |address| {
            Listener::tcp(address).map(Site).map_err(|error| {
                Diagnostic::new(format!("cannot serve HTTP on {address}: {error}"))
                    .help("name another port, as in `--http 8080`, or any free one with `--http 0`")
            })
        };
        self.http.map(bind).transpose()
    }
}

/// The latest answer of a source.
struct Latest<T>(Mutex<Option<(Instant, Arc<T>)>>);

impl<T> Latest<T> {
    fn get(&self, ask: impl FnOnce() -> Result<T>) -> Result<Arc<T>> {
        let mut latest = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, answer)) = latest.as_ref().filter(|(time, _)| time.elapsed() < FRESH) {
            return Ok(answer.clone());
        }
        let answer = Arc::new(ask()?);
        Ok(latest.insert((Instant::now(), answer)).1.clone())
    }
}

/// Only the script that is put in here may run, whatever else finds its way into the page.
fn page(scripts: &[&str]) -> Content {
    let nonce = format!("{:016x}", RandomState::new().hash_one(()));
    let script = include_str!("page.js").to_owned() + &scripts.concat();
    let html = include_str!("page.html").replace("/*STYLE*/", include_str!("page.css"));
    let body = html.replace("NONCE", &nonce).replace("/*SCRIPT*/", &script);
    Content { kind: "text/html; charset=utf-8", body, nonce: Some(nonce) }
}

/// The picture of the running graph, and the names of its connections in the order drawn.
fn picture(remote: &Remote) -> Result<String> {
    let plan = remote.call(|router| Ok(router.context().plan().clone()))?;
    let edges = Vec::from_iter((0..plan.flat.connections.len()).map(|it| edge_name(&plan, it)));
    let (svg, problem) = match svg::render(&plan) {
        Ok(svg) => (Some(svg), None),
        Err(error) => (None, Some(error.message().to_owned())),
    };
    Ok(json!({ "svg": svg, "problem": problem, "edges": edges }).to_string())
}

impl Site {
    pub fn address(&self) -> Result<SocketAddr> {
        self.0.address().ok_or_else(|| "cannot serve HTTP: the socket has no address".into())
    }

    fn serve(
        self,
        prepare: fn(),
        content: impl Fn(&str) -> Option<Result<Content>> + Send + Sync + 'static,
    ) -> Result<()> {
        let address = self.address()?;
        if !address.ip().is_loopback() {
            let warning =
                format!("whoever can reach {address} can read the graph, its rules and its counts");
            output::diagnose(&Diagnostic::warning(warning));
        }
        server::start(self.0, address.ip().is_loopback(), prepare, content)
            .map_err(|error| format!("cannot serve HTTP: {error}"))?;
        tracing::info!(target: "http", %address, "serving http://{address}/");
        Ok(())
    }

    /// Serves a router, which is profiled from now on. `title` is the name of its file or switch.
    pub fn serve_router(self, router: &mut engine::Router, title: String) -> Result<()> {
        let (remote, profiler) = (router.remote(), router.profile());
        let (status, drawing) = (Latest(Mutex::default()), Latest(Mutex::default()));
        let leave_workers = || dpdk::Eal::get().into_iter().for_each(dpdk::Eal::leave_workers);
        self.serve(leave_workers, move |path| {
            let (_held, status) = (&profiler, || status.get(|| Status::of(&remote)));
            Some(match path {
                "/" => Ok(page(&[include_str!("graph.js")])),
                "/metrics" => status().map(|it| Content::new(METRICS, metrics::of_router(&it))),
                "/status.json" => status().map(|it| {
                    let report =
                        json!({ "title": title, "seconds": it.survey.time as f64 / 1e9, "survey": it.survey, "caches": it.caches });
                    Content::new(JSON, report.to_string())
                }),
                "/graph.json" => drawing
                    .get(|| picture(&remote))
                    .map(|it| Content::new(JSON, String::clone(&it))),
                _ => return None,
            })
        })
    }

    /// Serves the network of the controller of this file.
    pub fn serve_network(self, file: &Path) -> Result<()> {
        let (client, latest) = (ctl::Client::of(file)?, Latest(Mutex::default()));
        let start = Instant::now();
        self.serve(
            || {},
            move |path| {
                let view =
                    || latest.get(|| Ok((client.network_status()?, start.elapsed().as_secs_f64())));
                Some(match path {
                    "/" => Ok(page(&[include_str!("topology.js"), include_str!("network.js")])),
                    "/metrics" => {
                        view().map(|it| Content::new(METRICS, metrics::of_network(&it.0)))
                    }
                    "/status.json" => view().map(|it| {
                        let mut report = json!(it.0);
                        report["seconds"] = it.1.into();
                        Content::new(JSON, report.to_string())
                    }),
                    _ => return None,
                })
            },
        )
    }
}
