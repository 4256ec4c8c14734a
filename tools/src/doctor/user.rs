//! What this process may open and lock.

use std::os::unix::fs::MetadataExt;

use super::memory::NEEDED_MEGABYTES;
use super::{Finding, Machine, Status};

const CAP_DAC_OVERRIDE: u64 = 1 << 1;
pub(super) const CAP_NET_ADMIN: u64 = 1 << 12;
pub(super) const CAP_NET_RAW: u64 = 1 << 13;
const CAP_IPC_LOCK: u64 = 1 << 14;

pub(super) struct User {
    /// The name, or else the number.
    pub name: String,
    id: u32,
    groups: Vec<u32>,
    capabilities: u64,
    /// The limit on locked memory in bytes, if there is one.
    memlock: Option<u64>,
}

impl User {
    pub fn of(machine: &Machine) -> Self {
        let status = |key| machine.field("/proc/self/status", key);
        let ids = |key| status(key).into_iter().filter_map(|word| word.parse::<u32>().ok());
        // The second of each four is the effective one.
        let id = ids("Uid:").nth(1).unwrap_or(0);
        let (users, number) = (machine.text("/etc/passwd"), id.to_string());
        let entry = users.lines().find(|line| line.split(':').nth(2) == Some(&number));
        let limit = machine.field("/proc/self/limits", "Max locked memory");
        Self {
            name: entry.and_then(|line| line.split(':').next()).unwrap_or(&number).into(),
            id,
            groups: ids("Gid:").nth(1).into_iter().chain(ids("Groups:")).collect(),
            capabilities: u64::from_str_radix(&status("CapEff:").concat(), 16).unwrap_or(0),
            memlock: limit.first().and_then(|soft| soft.parse().ok()),
        }
    }

    pub fn has(&self, capability: u64) -> bool {
        self.capabilities & capability != 0
    }

    /// Whether the mode bits of `path` allow reading and writing.
    pub fn may_use(&self, machine: &Machine, path: &str) -> bool {
        machine.path(path).metadata().is_ok_and(|file| {
            let shift = match (file.uid() == self.id, self.groups.contains(&file.gid())) {
                (true, _) => 6,
                (false, true) => 3,
                (false, false) => 0,
            };
            self.has(CAP_DAC_OVERRIDE) || (file.mode() >> shift) & 0o6 == 0o6
        })
    }

    /// vfio counts all memory that a NIC can reach as locked.
    pub fn memlock(&self) -> Finding {
        let name = &self.name;
        let limit = self.memlock.filter(|_| !self.has(CAP_IPC_LOCK));
        match limit.map(|bytes| bytes >> 20) {
            None => Status::Ok.of("memlock", format!("{name} may lock any amount of memory")),
            Some(size) if size >= NEEDED_MEGABYTES => Status::Ok.of("memlock", format!("{name} may lock {size} MB")),
            Some(size) => Status::Problem
                .of("memlock", format!("{name} may lock {size} MB, and a NIC needs {NEEDED_MEGABYTES}"))
                .fix("sudo prlimit --pid $$ --memlock=unlimited")
                .fix(format!("echo '{name} - memlock unlimited' | sudo tee /etc/security/limits.d/detent.conf")),
        }
    }
}
