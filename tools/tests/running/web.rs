//! `--http`, by hand and in Chromium.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command};

use tempfile::TempDir;

use crate::process::{Running, detent, eventually, outcome};
use crate::watching::BUSY;

const MARKUP: &str = "</td><img src=x onerror=alert(1)>";

fn address_in(log: &str) -> Option<String> {
    Some(log.split_once("serving http://")?.1.split_once("/\n")?.0.into())
}

fn exchange(address: &str, request: &str) -> String {
    let (mut stream, mut response) = (TcpStream::connect(address).unwrap(), String::new());
    // A server that is full hangs up unasked.
    let _ = stream.write_all(request.as_bytes());
    let _ = stream.read_to_string(&mut response);
    response
}

fn get(address: &str, path: &str) -> String {
    exchange(address, &format!("GET {path} HTTP/1.1\r\nHost: {address}\r\n\r\n"))
}

/// The page without its script, once that has put all of `parts` into it.
fn browse(address: &str, parts: &[&str]) -> String {
    eventually(|| {
        let profile = TempDir::new().unwrap();
        let mut chromium = Command::new("chromium");
        chromium.args([
            "--headless",
            "--disable-gpu",
            "--disable-quic",
            "--no-first-run",
            "--disable-sync",
        ]);
        chromium.args(["--disable-background-networking", "--disable-component-update"]);
        chromium.args(nix::unistd::geteuid().is_root().then_some("--no-sandbox"));
        chromium.arg(format!("--user-data-dir={}", profile.path().display()));
        chromium.args([
            "--virtual-time-budget=100000",
            "--dump-dom",
            &format!("http://{address}/"),
        ]);
        let (status, dom, log) = outcome(&mut chromium);
        assert_eq!(status, 0, "{log}");
        let dom = dom.split("<script nonce").next()?.to_owned();
        eprintln!("{dom}");
        parts.iter().all(|part| dom.contains(part)).then_some(dom)
    })
}

fn served(graph: &str) -> (Running, String) {
    let router = Running::new(graph, &["-j", "2", "--http", "0"]);
    let address = eventually(|| address_in(&router.file("log")));
    (router, address)
}

#[test]
fn metrics_count_every_packet_from_the_start_and_through_a_reload() {
    let graph = "InfiniteSource(LENGTH 100, LIMIT 64, BURST 32) -> q :: Queue -> u :: Unqueue -> d :: Discard";
    let (router, address) = served(&graph.replace("InfiniteSource", "a :: InfiniteSource"));
    assert!(address.starts_with("127.0.0.1:"));
    let awaits = |lines: &[&str]| {
        eventually(|| {
            Some(get(&address, "/metrics"))
                .filter(|text| lines.iter().all(|it| text.lines().any(|line| line == *it)))
        })
    };
    awaits(&[
        r#"detent_edge_bytes_total{from="q",output="0",to="u",input="0"} 6400"#,
        r#"detent_drops_total{element="d",reason="discarded"} 64"#,
        r#"detent_element_batch_size_bucket{element="a",class="InfiniteSource",le="16"} 0"#,
        r#"detent_element_batch_size_bucket{element="a",class="InfiniteSource",le="+Inf"} 2"#,
    ]);
    router.edit(&graph.replace("InfiniteSource", "b :: InfiniteSource"));
    router.client().write("reload", b"").unwrap();
    let text = awaits(&[
        r#"detent_edge_packets_total{from="q",output="0",to="u",input="0"} 128"#,
        "detent_reloads_total 1",
    ]);
    assert!(!text.contains("from=\"a\""));
}

#[test]
fn the_server_only_reads_and_has_limits() {
    let (_router, address) = served("Idle -> Discard");
    let long = format!("GET / HTTP/1.1\r\nX: {}\r\n\r\n", "x".repeat(20_000));
    for (request, status) in [
        ("GET /?x HTTP/1.0\r\n\r\n", 200),
        ("GET /status.json HTTP/1.1\r\nHost: localhost:1\r\n\r\n", 200),
        ("POST /stop HTTP/1.1\r\n\r\n", 405),
        ("GET /graph.click HTTP/1.1\r\n\r\n", 404),
        ("GET / HTTP/1.1\r\nHost: site.example\r\n\r\n", 403),
        ("\u{1}\u{2}\r\n\r\n", 400),
        (&long, 431),
    ] {
        let response = exchange(&address, request);
        assert!(
            response.starts_with(&format!("HTTP/1.1 {status} ")),
            "{request:.40}: {response:.80}"
        );
    }
    assert!(exchange(&address, "HEAD / HTTP/1.1\r\n\r\n").ends_with("close\r\n\r\n"));

    let _idle = [(); 100].map(|()| TcpStream::connect(&address).unwrap());
    assert!(get(&address, "/metrics").starts_with("HTTP/1.1 200"));

    let (status, _, error) = outcome(detent().args(["run", "-qe", "Idle", "--http", &address]));
    assert!(status == 1 && error.contains("cannot serve HTTP"), "{error}");
}

#[test]
fn a_browser_shows_the_graph_with_rates_and_markup_as_text() {
    if !crate::has("chromium") {
        return;
    }
    let (_router, address) = served(&format!("{BUSY}; Idle -> Print(\"{MARKUP}\") -> Discard"));
    let dom = browse(
        &address,
        &["class=\"pull busy\"", "class=\"push idle\"", "/s</text>", "discarded", ">live<"],
    );
    assert!(dom.contains("&lt;/td&gt;&lt;img src=x") && !dom.contains("<img"));
}

struct Daemon(Child);

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

#[test]
fn a_network_shows_its_topology_partition_and_caches_and_names_stay_text() {
    let folder = TempDir::new().unwrap();
    let path = |name: &str| folder.path().join(name);
    let file = "<img src=y>.toml";
    let name = format!(r#"{MARKUP}\"}} 1\n\\"#);
    let module = format!("module = [{{ name = \"{name}\", rules = 'acl' }}]");
    fs::write(path(file), format!("switch = [{{ name = 's1' }}]\n{module}\n")).unwrap();
    fs::write(path("acl"), "tcp,actions=drop\nactions=next\n").unwrap();
    let command = |words: &[&str]| {
        let mut command = detent();
        command.args(words).current_dir(&folder).env("DETENT_RUN_DIR", path("run"));
        command
    };
    let start = |words: &[&str]| {
        let log = path(words[0]);
        let daemon = Daemon(command(words).stderr(File::create(&log).unwrap()).spawn().unwrap());
        (daemon, eventually(|| address_in(&fs::read_to_string(&log).unwrap())))
    };
    let (_controller, address) = start(&["controller", file, "--http", "0"]);
    let (_switch, own) = start(&["switch", "--http", "0", file, "s1"]);

    let capacity = "\ndetent_cache_capacity{switch=\"s1\"} 4096\n";
    let metrics = eventually(|| Some(get(&address, "/metrics")).filter(|it| it.contains(capacity)));
    // TOML and Prometheus escape these characters alike.
    assert!(
        metrics.contains(&format!("\ndetent_module_rules{{id=\"0\",module=\"{name}\"}} 2\n")),
        "{metrics}"
    );
    assert!(get(&own, "/metrics").contains("\ndetent_cache_hits_total{element=\"tcam\"} 0\n"));
    let (_, top, _) = outcome(&mut command(&["top", "--switch", "s1", "-i", "0.01"]));
    assert!(top.contains("HIT RATIO"), "{top}");

    if crate::has("chromium") {
        let dom = browse(&address, &["class=\"node authority\"", "Partition", "0/4096", ">live<"]);
        assert!(
            dom.contains("&lt;/td&gt;&lt;img src=x")
                && dom.contains("&lt;img src=y")
                && !dom.contains("<img")
        );
    }
}
