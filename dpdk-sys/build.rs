//! Finds DPDK with pkg-config, compiles the shim and generates the bindings.

use std::path::PathBuf;
use std::process::{Command, exit};

const INSTALL: &str = "sudo apt-get install libdpdk-dev libclang-dev pkg-config";

const FUNCTIONS: &[&str] = &[
    "detent_.*",
    "rte_eal_(init|cleanup|has_hugepages|hotplug_add|get_runtime_dir)",
    "rte_(lcore_count|get_next_lcore|socket_id|socket_count|strerror|version)",
    "rte_thread_(register|unregister)",
    "rte_(openlog_stream|log_set_global_level|log_set_level_pattern)",
    "rte_pktmbuf_(pool_create|free_bulk)",
    "rte_mempool_in_use_count",
    "rte_ring_(init|get_memsize)",
    "rte_zmalloc",
    "rte_eth_(from_rings|find_next|macaddr_get|stats_get)",
    "rte_eth_(promiscuous|allmulticast)_(enable|get)",
    "rte_eth_xstats_get(_names)?",
    "rte_eth_[rt]x_queue_setup",
    "rte_eth_dev_(start|stop|reset|close|socket_id|is_valid_port|adjust_nb_rx_tx_desc)",
    "rte_eth_dev_(get_port_by_name|get_name_by_port|default_mac_addr_set)",
    "rte_eth_dev_(set_mtu|mac_addr_add|set_mc_addr_list|callback_(un)?register)",
];

fn fail(problem: &str) -> ! {
    eprintln!("{problem}\nOn Debian or Ubuntu, run: {INSTALL}");
    exit(1)
}

/// All of pkg-config's compiler flags. The pkg-config crate keeps only `-I` and `-D`, and DPDK's
/// headers also need its `-include` and `-march`.
fn compiler_flags() -> Vec<String> {
    let program = std::env::var("PKG_CONFIG").unwrap_or_else(|_| "pkg-config".into());
    match Command::new(program).args(["--cflags", "libdpdk"]).output() {
        Ok(output) if output.status.success() => {
            String::from_utf8_lossy(&output.stdout).split_whitespace().map(String::from).collect()
        }
        _ => fail("pkg-config gave no compiler flags for libdpdk."),
    }
}

fn main() {
    println!("cargo::rerun-if-changed=src");
    let found =
        pkg_config::Config::new().atleast_version("22.11").cargo_metadata(false).probe("libdpdk");
    let library =
        found.unwrap_or_else(|_| fail("DPDK 22.11 or later was not found by pkg-config."));
    let flags = compiler_flags();

    let mut shim = cc::Build::new();
    for flag in &flags {
        shim.flag(flag);
    }
    shim.define("ALLOW_EXPERIMENTAL_API", None).files(["src/shim.c", "src/port.c"]);
    shim.opt_level(3).warnings(false).compile("detent_shim");

    for path in &library.link_paths {
        println!("cargo::rustc-link-search=native={}", path.display());
    }
    // Shared libraries, so that EAL loads the drivers itself. pkg-config lists no driver, and
    // the ring driver is the one that we call directly.
    for name in library.libs.iter().map(String::as_str).chain(["rte_net_ring"]) {
        println!("cargo::rustc-link-lib=dylib={name}");
    }

    let builder = bindgen::Builder::default()
        .header("src/shim.h")
        .clang_args(&flags)
        .allowlist_function(FUNCTIONS.join("|"))
        .allowlist_var("DETENT_.*|RTE_(MAX_LCORE|MAX_ETHPORTS|PKTMBUF_HEADROOM|ETH_NAME_MAX_LEN)")
        .allowlist_var("RTE_LOG_ERR|RING_F_(SP_ENQ|SC_DEQ)|RTE_PMD_RING_MAX_RX_RINGS")
        .opaque_type("rte_(mbuf|mempool|ring|eth_[rt]xconf)|_IO_FILE")
        .prepend_enum_name(false)
        .derive_default(true)
        .generate_comments(false)
        .layout_tests(false);
    // bindgen panics when it cannot load libclang.
    let generated = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| builder.generate()));
    let bindings = match generated {
        Ok(Ok(bindings)) => bindings,
        Ok(Err(error)) => fail(&format!("DPDK's headers did not compile: {error}")),
        Err(_) => fail("libclang, which reads DPDK's headers, was not found."),
    };
    let directory = PathBuf::from(std::env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
    bindings.write_to_file(directory.join("bindings.rs")).expect("OUT_DIR is writable");
}
