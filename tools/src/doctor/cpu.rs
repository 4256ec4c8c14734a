//! The processor's instructions and clock.

use super::{Finding, Machine, Status};

const CPUS: &str = "/sys/devices/system/cpu";

pub(super) fn features(machine: &Machine) -> Finding {
    let flags = machine.field("/proc/cpuinfo", "flags");
    let has = |wanted: &[&str]| wanted.iter().all(|wanted| flags.iter().any(|flag| flag == wanted));
    let count = machine.numbered(CPUS, "cpu").len();
    let summary = |kernel: &str| format!("{count} CPUs; the classifier uses its {kernel} kernel");
    let pass_through =
        "# In a virtual machine, pass the host's CPU model through (in QEMU, -cpu host).";
    if flags.is_empty() {
        // Only x86 has this line.
        Status::Ok.of("cpu", summary("portable"))
    } else if !has(&["sse4_2"]) {
        Status::Problem.of("cpu", "no SSE4.2, which DPDK needs").fix(pass_through)
    } else if !has(&["avx2", "bmi1", "bmi2"]) {
        Status::Warning
            .of("cpu", format!("no AVX2; {}", summary("slower portable")))
            .fix(pass_through)
    } else {
        Status::Ok
            .of("cpu", summary(if has(&["avx512f", "avx512bw"]) { "AVX-512" } else { "AVX2" }))
    }
}

pub(super) fn governor(machine: &Machine) -> Finding {
    let read = |cpu: u64| machine.text(&format!("{CPUS}/cpu{cpu}/cpufreq/scaling_governor"));
    let governors: Vec<String> = machine
        .numbered(CPUS, "cpu")
        .into_iter()
        .map(read)
        .filter(|name| !name.is_empty())
        .collect();
    match governors.iter().find(|&name| name != "performance") {
        Some(name) => Status::Warning
            .of("governor", format!("`{name}` lets the clock of a worker's core fall"))
            .fix(format!("echo performance | sudo tee {CPUS}/cpu*/cpufreq/scaling_governor")),
        None if governors.is_empty() => {
            Status::Ok.of("governor", "the kernel does not set the clock")
        }
        None => Status::Ok.of("governor", "performance"),
    }
}
