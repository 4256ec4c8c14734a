//! DPDK's environment abstraction layer: start-up and the placement of threads.

use std::ffi::{CString, c_char, c_int};
use std::marker::PhantomData;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, OnceLock, PoisonError};

use dpdk_sys as sys;

use crate::error::string;
use crate::{Error, exit};

/// Address space for mbufs when Detent starts DPDK itself. Only touched pages cost memory.
const EMBEDDED_MEGABYTES: u32 = 2048;

/// Options that settle what becomes of hugepage files, or that DPDK refuses beside `--huge-unlink`.
const ABOUT_HUGEPAGE_FILES: [&str; 5] =
    ["--no-huge", "--in-memory", "--huge-unlink", "--proc-type", "--single-file-segments"];

/// Options under which no other process can attach.
const WITHOUT_SHARING: [&str; 3] = ["--no-huge", "--in-memory", "--no-shconf"];

/// The lcore id of a thread outside DPDK.
const NO_LCORE: u32 = u32::MAX;

static EAL: OnceLock<Result<Eal, Error>> = OnceLock::new();

unsafe extern "C" {
    static stderr: *mut sys::FILE;
}

/// Proof that DPDK is running. There is one for each process, and it lasts until exit.
#[derive(Debug)]
pub struct Eal {
    /// The CPUs that the process could use before EAL pinned its caller.
    allowed: libc::cpu_set_t,
    /// The lcores that the user chose, the main one first. Empty when embedded.
    lcores: Vec<Lcore>,
    /// Serialises device set-up, which DPDK does not.
    setup: Mutex<()>,
}

#[derive(Debug)]
struct Lcore {
    id: u32,
    cpus: libc::cpu_set_t,
    /// Whether a thread works under this id. EAL's own threads sleep for ever, but for the main one.
    is_taken: AtomicBool,
}

impl Eal {
    /// Starts DPDK with the user's EAL arguments, and pins the caller to the main lcore.
    ///
    /// Unless the arguments say otherwise, hugepage files are unlinked as soon as they are mapped,
    /// so that not even a killed process leaves pages taken. With `--proc-type primary` they stay,
    /// and DPDK's tools can attach.
    pub fn with_arguments(arguments: &[String]) -> Result<&'static Self, Error> {
        let mut first = false;
        let eal = EAL.get_or_init(|| {
            first = true;
            let allowed = affinity();
            initialise(&with_unlinking(arguments))?;
            if !has_any(arguments, &WITHOUT_SHARING) && has_any(arguments, &ABOUT_HUGEPAGE_FILES) {
                // SAFETY: EAL has just started. A failure costs only the captures.
                unsafe { sys::detent_serve_captures(true) };
            }
            exit::register(exit::Extent::Everything);
            Ok(Self { allowed, lcores: lcores(), setup: Mutex::default() })
        });
        if !first {
            return Err(Error::new("start DPDK", "it starts only once in a process"));
        }
        eal.as_ref().map_err(Error::clone)
    }

    /// The running DPDK, if something has started it.
    pub fn started() -> Option<&'static Self> {
        EAL.get()?.as_ref().ok()
    }

    /// The running DPDK; if there is none, starts one that needs no root and no hugepages, probes
    /// no PCI device, pins no thread and leaves no file.
    pub fn get() -> Result<&'static Self, Error> {
        let eal = EAL.get_or_init(|| {
            let allowed = affinity();
            let cpu = cpus(&allowed).next().unwrap_or(0);
            // The tap driver reports as errors the features that it goes on without, and EAL
            // a runtime folder that it cannot make, though none is needed.
            let arguments = format!(
                "--lcores 0@{cpu} --no-huge -m {EMBEDDED_MEGABYTES} --no-pci --no-shconf \
                 --no-telemetry --file-prefix detent-embedded --log-level *:error \
                 --log-level pmd.net.tap:critical --log-level lib.eal:critical"
            );
            let started = initialise(&arguments.split(' ').map(String::from).collect::<Vec<_>>());
            set_affinity(&allowed);
            remove_runtime_folder();
            started?;
            // SAFETY: the pattern is a terminated string.
            unsafe { sys::rte_log_set_level_pattern(c"lib.eal".as_ptr(), sys::RTE_LOG_ERR) };
            exit::register(exit::Extent::Ports);
            Ok(Self { allowed, lcores: Vec::new(), setup: Mutex::default() })
        });
        eal.as_ref().map_err(Error::clone)
    }

    /// How many lcores the user gave DPDK, or `None` when Detent started it.
    pub fn lcore_count(&self) -> Option<usize> {
        Some(self.lcores.len()).filter(|&count| count > 0)
    }

    /// Whether DPDK's memory is on hugepages.
    pub fn has_hugepages(&self) -> bool {
        // SAFETY: EAL is initialised.
        unsafe { sys::rte_eal_has_hugepages() != 0 }
    }

    /// Makes the calling thread worker `index`: gives it a pool cache, and pins it to that lcore
    /// if there is one.
    pub fn enter_worker(&self, index: usize) -> Registration {
        let lcore = self.lcores.get(index);
        set_affinity(lcore.map_or(&self.allowed, |lcore| &lcore.cpus));
        // SAFETY: EAL is initialised, and an id is taken by one thread at a time. Registering fails
        // when ids have run out or another process has attached, which only costs the pool cache.
        let membership = unsafe {
            if sys::detent_lcore_id() != NO_LCORE {
                Membership::Unchanged
            } else if let Some(lcore) = lcore
                && !lcore.is_taken.swap(true, Ordering::Acquire)
            {
                // Registering would shut out every other process for good.
                sys::detent_set_lcore_id(lcore.id);
                Membership::Borrowed(index)
            } else if sys::rte_thread_register() == 0 {
                Membership::Registered
            } else {
                Membership::Unchanged
            }
        };
        Registration { membership, thread: PhantomData }
    }

    /// Moves the calling thread off the workers' cores, where the process has others.
    pub fn leave_workers(&self) {
        let mut spare = self.allowed;
        for cpu in self.lcores.iter().flat_map(|lcore| cpus(&lcore.cpus)) {
            // SAFETY: `cpus` yields only indices inside a set.
            unsafe { libc::CPU_CLR(cpu, &mut spare) };
        }
        set_affinity(if cpus(&spare).next().is_some() { &spare } else { &self.allowed });
    }

    pub(crate) fn exclusively<T>(&self, work: impl FnOnce() -> T) -> T {
        let _guard = self.setup.lock().unwrap_or_else(PoisonError::into_inner);
        work()
    }
}

/// A thread's membership of DPDK, given up on drop.
#[derive(Debug)]
pub struct Registration {
    membership: Membership,
    thread: PhantomData<*const ()>,
}

#[derive(Debug)]
enum Membership {
    Unchanged,
    /// The thread has the id of the lcore at this position.
    Borrowed(usize),
    Registered,
}

impl Drop for Registration {
    fn drop(&mut self) {
        match self.membership {
            Membership::Unchanged => {}
            Membership::Borrowed(index) => {
                // SAFETY: the value cannot leave the thread that has the id.
                unsafe { sys::detent_set_lcore_id(NO_LCORE) };
                if let Some(eal) = Eal::started() {
                    eal.lcores[index].is_taken.store(false, Ordering::Release);
                }
            }
            // SAFETY: the value cannot leave the thread that registered.
            Membership::Registered => unsafe { sys::rte_thread_unregister() },
        }
    }
}

fn has_any(arguments: &[String], options: &[&str]) -> bool {
    arguments.iter().any(|argument| options.iter().any(|option| argument.starts_with(option)))
}

fn with_unlinking(arguments: &[String]) -> Vec<String> {
    let is_settled = has_any(arguments, &ABOUT_HUGEPAGE_FILES);
    let unlink = (!is_settled).then(|| "--huge-unlink".to_owned());
    unlink.into_iter().chain(arguments.iter().cloned()).collect()
}

/// EAL makes `dpdk/PREFIX` even when it has nothing to put there. Left in /tmp, with its owner's
/// mode 0700, it would stop every other user's DPDK programs. Only empty folders are removed.
fn remove_runtime_folder() {
    // SAFETY: the string is static, and empty if no folder was made.
    let folder = PathBuf::from(unsafe { string(sys::rte_eal_get_runtime_dir()) });
    folder.ancestors().take(2).for_each(|folder| drop(std::fs::remove_dir(folder)));
}

fn initialise(arguments: &[String]) -> Result<(), Error> {
    let mut pointers: Vec<*mut c_char> = Vec::new();
    for argument in std::iter::once("detent").chain(arguments.iter().map(String::as_str)) {
        let argument = CString::new(argument)
            .map_err(|_| Error::new("start DPDK", "an argument holds a NUL byte"))?;
        // EAL may keep pointers into its arguments, so they are never freed.
        pointers.push(argument.into_raw());
    }
    let count = pointers.len() as c_int;
    pointers.push(std::ptr::null_mut());
    // SAFETY: `EAL` runs this once; the arguments are `count` strings that live for ever. The log
    // goes to standard error, since standard output is for results.
    let status = unsafe {
        sys::rte_openlog_stream(stderr);
        sys::rte_eal_init(count, pointers.leak().as_mut_ptr())
    };
    if status < 0 {
        return Err(Error::last("start DPDK").advise(
            "check its arguments, and run `detent doctor` to see what this machine lacks",
        ));
    }
    Ok(())
}

/// Called on the main lcore, just after start-up.
fn lcores() -> Vec<Lcore> {
    // SAFETY: reads a thread-local integer.
    let main = unsafe { sys::detent_lcore_id() };
    let mut all = vec![Lcore { id: main, cpus: affinity(), is_taken: true.into() }];
    let mut id = NO_LCORE;
    loop {
        // SAFETY: EAL is initialised, and the search starts after any number.
        id = unsafe { sys::rte_get_next_lcore(id, 1, 0) };
        if id >= sys::RTE_MAX_LCORE {
            return all;
        }
        let mut cpus = all[0].cpus;
        // SAFETY: the lcore is enabled, and on Linux `rte_cpuset_t` is `cpu_set_t`.
        unsafe { sys::detent_lcore_cpus(id, (&raw mut cpus).cast()) };
        all.push(Lcore { id, cpus, is_taken: false.into() });
    }
}

fn cpus(set: &libc::cpu_set_t) -> impl Iterator<Item = usize> + '_ {
    // SAFETY: the indices are inside the set.
    (0..libc::CPU_SETSIZE as usize).filter(|&cpu| unsafe { libc::CPU_ISSET(cpu, set) })
}

fn affinity() -> libc::cpu_set_t {
    // SAFETY: a set is plain bits, and the size passed is its own.
    unsafe {
        let mut set: libc::cpu_set_t = std::mem::zeroed();
        libc::sched_getaffinity(0, size_of_val(&set), &mut set);
        set
    }
}

/// Placement is a matter of speed only, so a refusal is ignored.
fn set_affinity(set: &libc::cpu_set_t) {
    // SAFETY: the size passed is the set's own.
    unsafe { libc::sched_setaffinity(0, size_of_val(set), set) };
}
