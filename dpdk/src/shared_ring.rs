//! A named queue of frames in shared memory, for any number of senders and receivers in any processes.
//!
//! Each slot has a turn, which is even while it waits for a sender and odd while it waits for a receiver.
//! A ring of zeros is empty. Other processes can write anything there, so a length is never trusted, and
//! the bytes are only ever copied.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::PathBuf;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU32, AtomicU64};

const SLOTS: u64 = 1024;

#[repr(C, align(64))]
struct Slot {
    turn: AtomicU64,
    length: AtomicU32,
    bytes: std::cell::UnsafeCell<[u8; SharedRing::LONGEST]>,
}

#[repr(C, align(128))]
struct Position(AtomicU64);

#[repr(C)]
struct Layout {
    /// Of the senders, and of the receivers.
    positions: [Position; 2],
    slots: [Slot; SLOTS as usize],
}

/// One process's hold on a ring. The last to let go removes it.
#[derive(Debug)]
pub struct SharedRing {
    memory: NonNull<Layout>,
    /// It has a shared lock.
    file: File,
    path: PathBuf,
}

// SAFETY: the mapping lasts as long as the value, and a slot's bytes belong to whoever has its turn.
unsafe impl Send for SharedRing {}
// SAFETY: as above.
unsafe impl Sync for SharedRing {}

fn lock(file: &File, how: libc::c_int) -> io::Result<()> {
    // SAFETY: the call takes no pointer.
    if unsafe { libc::flock(file.as_raw_fd(), how) } == 0 {
        Ok(())
    } else {
        Err(io::Error::last_os_error())
    }
}

/// Opens and locks the file, and empties it if nobody else has it open.
fn join(path: &PathBuf, user: u32) -> io::Result<File> {
    loop {
        let mut options = File::options();
        options.read(true).write(true).create(true).mode(0o600).custom_flags(libc::O_NOFOLLOW);
        let file = options.open(path)?;
        if !file
            .metadata()
            .is_ok_and(|it| it.is_file() && it.uid() == user && it.mode() & 0o077 == 0)
        {
            return Err(io::Error::other(format!("{} is open to another user", path.display())));
        }
        if lock(&file, libc::LOCK_EX | libc::LOCK_NB).is_ok() {
            file.set_len(0)?;
        }
        lock(&file, libc::LOCK_SH)?;
        // Otherwise its last user has just removed it.
        if file.metadata()?.nlink() > 0 {
            return Ok(file);
        }
    }
}

impl SharedRing {
    /// The most bytes in a frame.
    pub const LONGEST: usize = 2048;

    /// Joins this user's ring of that name, which has no `/`, or makes it.
    pub fn open(name: &str) -> io::Result<Self> {
        // SAFETY: the call has no arguments, and cannot fail.
        let user = unsafe { libc::geteuid() };
        let path = PathBuf::from(format!("/dev/shm/detent-ring-{user}-{name}"));
        let (file, size) = (join(&path, user)?, size_of::<Layout>());
        // SAFETY: the file is given its pages first, so that no access can fault. It is truncated only under
        // an exclusive lock, which ours prevents.
        let memory = unsafe {
            match libc::posix_fallocate(file.as_raw_fd(), 0, size as libc::off_t) {
                0 => {}
                errno => return Err(io::Error::from_raw_os_error(errno)),
            }
            let access = libc::PROT_READ | libc::PROT_WRITE;
            libc::mmap(std::ptr::null_mut(), size, access, libc::MAP_SHARED, file.as_raw_fd(), 0)
        };
        let memory = NonNull::new(memory.cast()).filter(|_| memory != libc::MAP_FAILED);
        Ok(Self { memory: memory.ok_or_else(io::Error::last_os_error)?, file, path })
    }

    /// Takes the turn of the next slot of the senders (0) or the receivers (1), if it has come.
    #[inline]
    fn claim(&self, side: usize) -> Option<(&Slot, u64)> {
        // SAFETY: the mapping is aligned, as large as the layout, and any bytes are valid there.
        let ring = unsafe { self.memory.as_ref() };
        let position = &ring.positions[side].0;
        let mut at = position.load(Relaxed);
        loop {
            let (slot, turn) = (&ring.slots[(at % SLOTS) as usize], at / SLOTS * 2 + side as u64);
            let seen = if slot.turn.load(Acquire) == turn {
                match position.compare_exchange(at, at.wrapping_add(1), Relaxed, Relaxed) {
                    Ok(_) => return Some((slot, turn)),
                    Err(seen) => seen,
                }
            } else {
                position.load(Relaxed)
            };
            if std::mem::replace(&mut at, seen) == seen {
                return None;
            }
        }
    }

    /// Adds a copy of `frame`, unless the ring is full or the frame too long.
    #[inline]
    pub fn push(&self, frame: &[u8]) -> bool {
        let claimed = if frame.len() <= Self::LONGEST { self.claim(0) } else { None };
        let Some((slot, turn)) = claimed else { return false };
        // SAFETY: the frame fits, and the slot is ours until its turn moves on.
        unsafe {
            std::ptr::copy_nonoverlapping(frame.as_ptr(), slot.bytes.get().cast(), frame.len())
        };
        slot.length.store(frame.len() as u32, Relaxed);
        slot.turn.store(turn + 1, Release);
        true
    }

    /// Takes the oldest frame.
    #[inline]
    pub fn pop(&self) -> Option<SharedFrame<'_>> {
        self.claim(1).map(|(slot, turn)| SharedFrame { slot, turn })
    }
}

impl Drop for SharedRing {
    fn drop(&mut self) {
        // SAFETY: this is the mapping that `open` made, and nothing borrows from it now.
        unsafe { libc::munmap(self.memory.as_ptr().cast(), size_of::<Layout>()) };
        let is_last = lock(&self.file, libc::LOCK_EX | libc::LOCK_NB).is_ok();
        if is_last && self.file.metadata().is_ok_and(|it| it.nlink() > 0) {
            let _ = std::fs::remove_file(&self.path);
        }
    }
}

/// A frame that has been taken from a ring. Its slot is free when this is dropped.
pub struct SharedFrame<'a> {
    slot: &'a Slot,
    turn: u64,
}

impl SharedFrame<'_> {
    /// Its bytes.
    #[inline]
    pub fn length(&self) -> usize {
        SharedRing::LONGEST.min(self.slot.length.load(Relaxed) as usize)
    }

    /// Fills `bytes` from its start.
    #[inline]
    pub fn copy_to(&self, bytes: &mut [u8]) {
        let length = bytes.len().min(SharedRing::LONGEST);
        // SAFETY: both are that long, and the slot is ours until its turn moves on.
        unsafe {
            std::ptr::copy_nonoverlapping(self.slot.bytes.get().cast(), bytes.as_mut_ptr(), length)
        };
    }
}

impl Drop for SharedFrame<'_> {
    #[inline]
    fn drop(&mut self) {
        self.slot.turn.store(self.turn + 1, Release);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_senders_frames_arrive_once_and_in_order_and_the_file_goes() {
        const EACH: u32 = 5000;
        let name = format!("test{}", std::process::id());
        let ring = SharedRing::open(&name).unwrap();
        std::thread::scope(|scope| {
            for sender in 0..2_u32 {
                let own = SharedRing::open(&name).unwrap();
                scope.spawn(move || {
                    for nth in 0..EACH {
                        while !own.push(&(nth * 2 + sender).to_ne_bytes()) {
                            std::thread::yield_now();
                        }
                    }
                });
            }
            let (mut next, mut bytes) = ([0; 2], [0; 4]);
            while next != [EACH; 2] {
                let Some(frame) = ring.pop() else {
                    std::thread::yield_now();
                    continue;
                };
                frame.copy_to(&mut bytes);
                let number = u32::from_ne_bytes(bytes);
                assert_eq!((number / 2, frame.length()), (next[number as usize % 2], 4));
                next[number as usize % 2] += 1;
            }
        });
        let path = ring.path.clone();
        assert!(ring.pop().is_none() && !ring.push(&[0; 2049]) && path.exists());
        drop(ring);
        assert!(!path.exists());
    }
}
