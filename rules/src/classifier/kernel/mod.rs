//! The instruction sets that lookups can use, and the choice between them at run time.

#![allow(unsafe_code)]

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod portable;

use std::fmt;
use std::str::FromStr;
use std::sync::OnceLock;

use super::direct::Direct;
use super::store::View;
use crate::Key;

/// The environment variable that overrides [`Kernel::detect`].
const VARIABLE: &str = "DETENT_KERNEL";

/// The instructions that compare a key with a leaf. All kernels give the same answers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kernel {
    /// 512-bit vectors, with AVX-512 F and BW.
    Avx512,
    /// 256-bit vectors.
    Avx2,
    /// Plain Rust, for any processor.
    Portable,
}

/// Why a kernel cannot be used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum KernelError {
    /// No kernel has this name.
    #[error("there is no kernel `{0}`; use avx512, avx2 or portable")]
    Unknown(String),
    /// The processor lacks the kernel's instructions.
    #[error("this processor cannot run the {0} kernel; portable runs everywhere")]
    Unavailable(Kernel),
}

impl Kernel {
    /// Every kernel, the fastest first.
    pub const ALL: [Kernel; 3] = [Kernel::Avx512, Kernel::Avx2, Kernel::Portable];

    /// The kernels that this processor can run, the fastest first.
    pub fn available() -> Vec<Kernel> {
        Kernel::ALL.into_iter().filter(|kernel| kernel.is_available()).collect()
    }

    /// Whether this processor can run the kernel.
    pub fn is_available(self) -> bool {
        Dispatch::new(self).is_ok()
    }

    /// The kernel that `DETENT_KERNEL` names, or else the fastest available. A value that cannot be
    /// used is ignored here; [`Kernel::from_env`] says what is wrong with it.
    pub fn detect() -> Kernel {
        Dispatch::detect().kernel
    }

    /// The kernel that `DETENT_KERNEL` names, if it is set and not empty.
    pub fn from_env() -> Result<Option<Kernel>, KernelError> {
        match std::env::var_os(VARIABLE).filter(|name| !name.is_empty()) {
            Some(name) => Ok(Some(Dispatch::new(name.to_string_lossy().parse()?)?.kernel)),
            None => Ok(None),
        }
    }
}

impl fmt::Display for Kernel {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(match self {
            Kernel::Avx512 => "avx512",
            Kernel::Avx2 => "avx2",
            Kernel::Portable => "portable",
        })
    }
}

impl FromStr for Kernel {
    type Err = KernelError;

    fn from_str(name: &str) -> Result<Kernel, KernelError> {
        let plain = name.trim().replace('-', "").to_lowercase();
        let known = Kernel::ALL.into_iter().find(|kernel| kernel.to_string() == plain);
        known.ok_or_else(|| KernelError::Unknown(name.into()))
    }
}

/// A kernel's entry points. They are apart so that the simple ones have little to set up.
#[derive(Clone, Copy)]
struct Searches {
    direct: unsafe fn(&Direct, &[&Key], &mut [u32]),
    shallow: unsafe fn(&View, &[&Key], &mut [u32]) -> usize,
    forest: unsafe fn(&[View], &[&Key], &mut [u32]),
}

/// A kernel that this processor is known to run.
#[derive(Clone, Copy)]
pub(super) struct Dispatch {
    kernel: Kernel,
    searches: Searches,
}

impl Dispatch {
    const PORTABLE: Dispatch = Dispatch { kernel: Kernel::Portable, searches: portable::SEARCHES };

    pub fn new(kernel: Kernel) -> Result<Dispatch, KernelError> {
        match kernel {
            #[cfg(target_arch = "x86_64")]
            Kernel::Avx512 if avx512::is_available() => {
                Ok(Dispatch { kernel, searches: avx512::SEARCHES })
            }
            #[cfg(target_arch = "x86_64")]
            Kernel::Avx2 if avx2::is_available() => {
                Ok(Dispatch { kernel, searches: avx2::SEARCHES })
            }
            Kernel::Portable => Ok(Dispatch::PORTABLE),
            _ => Err(KernelError::Unavailable(kernel)),
        }
    }

    pub fn detect() -> Dispatch {
        static DETECTED: OnceLock<Dispatch> = OnceLock::new();
        *DETECTED.get_or_init(|| {
            let mut wishes = Kernel::from_env().ok().flatten().into_iter().chain(Kernel::ALL);
            wishes.find_map(|kernel| Dispatch::new(kernel).ok()).unwrap_or(Dispatch::PORTABLE)
        })
    }

    pub fn kernel(self) -> Kernel {
        self.kernel
    }

    #[inline]
    pub fn search_directly(self, direct: &Direct, keys: &[&Key], out: &mut [u32]) {
        // SAFETY: `new` checked that the processor has the kernel's instructions.
        unsafe { (self.searches.direct)(direct, keys, out) }
    }

    #[inline]
    pub fn search(self, views: &[View], keys: &[&Key], out: &mut [u32]) {
        let done = match views {
            // SAFETY: `new` checked that the processor has the kernel's instructions.
            [view] if view.store.cuts.len() <= 1 && !view.is_large => unsafe {
                (self.searches.shallow)(view, keys, out)
            },
            _ => 0,
        };
        if done < keys.len() {
            // SAFETY: likewise.
            unsafe { (self.searches.forest)(views, &keys[done..], &mut out[done..]) }
        }
    }
}
