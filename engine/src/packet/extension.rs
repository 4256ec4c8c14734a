//! Typed annotations, of which a packet can have several kinds at once.
//!
//! Each kind gets a place of its own the first time that the process uses it, and keeps it, so packets
//! in a queue mean the same after a reload. The places share one area, whose first word says which are in
//! use. One bit of the marks says whether that word is valid, so a packet without extensions costs nothing.

use std::sync::{Mutex, OnceLock, PoisonError};

use bytemuck::Pod;

use super::{OWN_LINE, Packet, SHARED, TYPE_MASK};
use crate::{Diagnostic, Result, Setup};

/// The shared area: a bit for each place, and then the places.
type Area = [u64; 16];
const ROOM: usize = size_of::<Area>() - size_of::<u64>();

/// Bits of the marks: the line of its own is in use, and the shared area is.
const HAS_OWN_LINE: u8 = TYPE_MASK + 1;
const HAS_SHARED: u8 = HAS_OWN_LINE << 1;

/// An annotation with a type of its own, which [`extension!`](crate::extension!) declares. It passes to every packet that is
/// made from this one, and no other element disturbs it.
pub trait Extension: Pod {
    /// Where packets keep it; `None` if there is no room.
    #[doc(hidden)]
    fn place() -> Option<Place>;
}

/// Makes a type an [`Extension`]. All of a program's extensions together take at most 120 bytes, in units of 8.
///
/// ```
/// #[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
/// #[repr(C)]
/// struct Tenant(u32);
///
/// detent_engine::extension!(Tenant);
///
/// fn label(packet: &mut detent_engine::Packet) {
///     packet.set_extension(Tenant(7));
///     assert_eq!(packet.extension::<Tenant>().map(|tenant| tenant.0), Some(7));
/// }
/// ```
#[macro_export]
macro_rules! extension {
    ($kind:ty) => {
        impl $crate::Extension for $kind {
            #[inline(always)]
            fn place() -> Option<$crate::Place> {
                static PLACE: $crate::PlaceCell = $crate::PlaceCell::new();
                PLACE.get::<Self>()
            }
        }
    };
}

/// The word of the shared area at which an extension starts.
#[doc(hidden)]
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Place(u8);

impl Place {
    /// A cache line beside the marks, which takes no lookup and is not cleared. It is the DIFANE switch's.
    pub const OWN_LINE: Self = Self(0);
}

/// One kind's place, once it has asked for one.
#[doc(hidden)]
#[derive(Default)]
pub struct PlaceCell(OnceLock<Option<Place>>);

impl PlaceCell {
    pub const fn new() -> Self {
        Self(OnceLock::new())
    }

    #[inline(always)]
    pub fn get<T>(&self) -> Option<Place> {
        static FIRST_FREE: Mutex<usize> = Mutex::new(1);
        *self.0.get_or_init(|| {
            let mut free = FIRST_FREE.lock().unwrap_or_else(PoisonError::into_inner);
            let end = *free + size_of::<T>().div_ceil(8).max(1);
            (end * 8 <= size_of::<Area>()).then(|| Place(std::mem::replace(&mut *free, end) as u8))
        })
    }
}

fn no_room<T>() -> String {
    let (name, size) = (std::any::type_name::<T>(), size_of::<T>());
    format!(
        "packets have no room for the {size} bytes of {name}: extensions take at most {ROOM} in all"
    )
}

impl Setup<'_> {
    /// Makes sure that packets have room for an extension, so that setting it cannot fail.
    pub fn reserve_extension<T: Extension>(&mut self) -> Result<()> {
        T::place().map(drop).ok_or_else(|| Diagnostic::new(no_room::<T>()))
    }
}

impl Packet {
    #[inline(always)]
    fn shared_places(&self) -> u64 {
        if self.marks().kinds & HAS_SHARED == 0 { 0 } else { *self.0.private::<u64, SHARED>() }
    }

    /// The extension of this kind, if the packet has one.
    #[inline(always)]
    pub fn extension<T: Extension>(&self) -> Option<&T> {
        const { assert!(align_of::<T>() <= 8) };
        let (words, is_there): (&[u64], _) = match T::place()? {
            Place::OWN_LINE => {
                (self.0.private::<[u64; 8], OWN_LINE>(), self.marks().kinds & HAS_OWN_LINE != 0)
            }
            Place(at) => (
                &self.0.private::<Area, SHARED>()[at.into()..],
                self.shared_places() >> at & 1 != 0,
            ),
        };
        is_there.then(|| bytemuck::from_bytes(&bytemuck::cast_slice(words)[..size_of::<T>()]))
    }

    /// The extension of this kind, which starts as zeros, with the data.
    ///
    /// # Panics
    /// If there is no room for it; see [`Setup::reserve_extension`].
    #[inline(always)]
    pub fn extension_mut<T: Extension>(&mut self) -> (&mut T, &mut [u8]) {
        match T::place().unwrap_or_else(|| panic!("{}", no_room::<T>())) {
            Place::OWN_LINE => self.marks_mut().kinds |= HAS_OWN_LINE,
            Place(at) if self.shared_places() >> at & 1 == 0 => {
                *self.0.private_mut::<u64, SHARED>() = self.shared_places() | 1 << at;
                self.marks_mut().kinds |= HAS_SHARED;
                *self.known_extension().0 = T::zeroed();
            }
            Place(_) => {}
        }
        self.known_extension()
    }

    /// Gives the packet an extension. It panics as [`Packet::extension_mut`] does.
    #[inline(always)]
    pub fn set_extension<T: Extension>(&mut self, value: T) {
        *self.extension_mut().0 = value;
    }

    /// As [`Packet::extension_mut`], where the packet is known to have one.
    #[inline(always)]
    pub fn known_extension<T: Extension>(&mut self) -> (&mut T, &mut [u8]) {
        const { assert!(align_of::<T>() <= 8) };
        debug_assert!(self.extension::<T>().is_some());
        let (words, data): (&mut [u64], _) = match T::place().expect("the packet has one") {
            Place::OWN_LINE => {
                let (line, data) = self.0.private_and_data_mut::<[u64; 8], OWN_LINE>();
                (line, data)
            }
            Place(at) => {
                let (area, data) = self.0.private_and_data_mut::<Area, SHARED>();
                (&mut area[at.into()..], data)
            }
        };
        (bytemuck::from_bytes_mut(&mut bytemuck::cast_slice_mut(words)[..size_of::<T>()]), data)
    }

    /// Takes the extension of this kind off the packet.
    #[inline]
    pub fn take_extension<T: Extension>(&mut self) -> Option<T> {
        let value = *self.extension()?;
        match T::place()? {
            Place::OWN_LINE => self.marks_mut().kinds &= !HAS_OWN_LINE,
            Place(at) => *self.0.private_mut::<u64, SHARED>() &= !(1 << at),
        }
        Some(value)
    }

    /// Forgets every extension.
    #[inline(always)]
    pub fn clear_extension(&mut self) {
        self.marks_mut().kinds &= TYPE_MASK;
    }

    /// The marks are copied already.
    pub(super) fn copy_extensions(&mut self, other: &Self) {
        if other.marks().kinds & HAS_OWN_LINE != 0 {
            *self.0.private_mut::<[u64; 8], OWN_LINE>() = *other.0.private::<_, OWN_LINE>();
        }
        if other.marks().kinds & HAS_SHARED != 0 {
            *self.0.private_mut::<Area, SHARED>() = *other.0.private::<_, SHARED>();
        }
    }
}
