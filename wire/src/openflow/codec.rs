//! How values are laid out, and the macros that declare records and tagged unions of them.

use super::ErrorCode;
use crate::EtherAddr;

pub(super) type Result<T> = std::result::Result<T, ErrorCode>;

/// The bytes that remain of one structure.
pub(super) struct Reader<'a> {
    bytes: &'a [u8],
    /// What to report if they are too few or too many.
    bad_length: ErrorCode,
}

impl<'a> Reader<'a> {
    pub fn new(bytes: &'a [u8], bad_length: ErrorCode) -> Self {
        Self { bytes, bad_length }
    }

    #[inline]
    pub fn take(&mut self, count: usize) -> Result<&'a [u8]> {
        self.bytes.split_off(..count).ok_or(self.bad_length)
    }

    /// The rest of an inner structure of `length` bytes, `read` of which are already taken.
    pub fn inner(&mut self, length: u16, read: usize, bad_length: ErrorCode) -> Result<Self> {
        let rest = usize::from(length).checked_sub(read).ok_or(bad_length)?;
        Ok(Self::new(self.take(rest).map_err(|_| bad_length)?, bad_length))
    }

    #[inline]
    pub fn get<T: Wire>(&mut self) -> Result<T> {
        T::read(self)
    }

    pub fn rest(&mut self) -> &'a [u8] {
        std::mem::take(&mut self.bytes)
    }

    pub fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    /// Passes on a value that should have used every byte.
    pub fn end<T>(self, value: T) -> Result<T> {
        if self.is_empty() { Ok(value) } else { Err(self.bad_length) }
    }
}

/// A value with a form on the wire.
pub(super) trait Wire: Sized {
    fn read(reader: &mut Reader) -> Result<Self>;
    fn write(&self, out: &mut Vec<u8>);

    fn read_all(reader: &mut Reader) -> Result<Vec<Self>> {
        let mut all = Vec::new();
        while !reader.is_empty() {
            all.push(reader.get()?);
        }
        Ok(all)
    }

    fn write_all(all: &[Self], out: &mut Vec<u8>) {
        all.iter().for_each(|item| item.write(out));
    }
}

/// A list runs to the end of the structure that holds it.
impl<T: Wire> Wire for Vec<T> {
    fn read(reader: &mut Reader) -> Result<Self> {
        T::read_all(reader)
    }

    fn write(&self, out: &mut Vec<u8>) {
        T::write_all(self, out);
    }
}

impl Wire for u8 {
    #[inline]
    fn read(reader: &mut Reader) -> Result<Self> {
        Ok(reader.take(1)?[0])
    }

    #[inline]
    fn write(&self, out: &mut Vec<u8>) {
        out.push(*self);
    }

    fn read_all(reader: &mut Reader) -> Result<Vec<Self>> {
        Ok(reader.rest().to_vec())
    }

    fn write_all(all: &[Self], out: &mut Vec<u8>) {
        out.extend_from_slice(all);
    }
}

macro_rules! integers {
    ($($type:ty),*) => {$(
        impl Wire for $type {
            #[inline]
            fn read(reader: &mut Reader) -> Result<Self> {
                let mut bytes = [0; size_of::<Self>()];
                bytes.copy_from_slice(reader.take(size_of::<Self>())?);
                Ok(Self::from_be_bytes(bytes))
            }

            #[inline]
            fn write(&self, out: &mut Vec<u8>) {
                out.extend_from_slice(&self.to_be_bytes());
            }
        }
    )*};
}

integers!(u16, u32, u64);

impl<T: Wire + Copy + Default, const N: usize> Wire for [T; N] {
    fn read(reader: &mut Reader) -> Result<Self> {
        let mut all = [T::default(); N];
        for item in &mut all {
            *item = reader.get()?;
        }
        Ok(all)
    }

    fn write(&self, out: &mut Vec<u8>) {
        T::write_all(self, out);
    }
}

impl Wire for EtherAddr {
    fn read(reader: &mut Reader) -> Result<Self> {
        reader.get().map(Self)
    }

    fn write(&self, out: &mut Vec<u8>) {
        self.0.write(out);
    }
}

/// Whole seconds, then nanoseconds.
impl Wire for std::time::Duration {
    fn read(reader: &mut Reader) -> Result<Self> {
        let [seconds, nanoseconds]: [u32; 2] = reader.get()?;
        Ok(Self::new(seconds.into(), nanoseconds))
    }

    fn write(&self, out: &mut Vec<u8>) {
        [u32::try_from(self.as_secs()).unwrap_or(u32::MAX), self.subsec_nanos()].write(out);
    }
}

/// Text in a field of `N` bytes. Longer text is cut, so that a zero always ends it.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Name<const N: usize>(pub String);

impl<const N: usize> From<&str> for Name<N> {
    fn from(text: &str) -> Self {
        Self(text.to_owned())
    }
}

impl<const N: usize> Wire for Name<N> {
    fn read(reader: &mut Reader) -> Result<Self> {
        let text = reader.take(N)?.split(|&byte| byte == 0).next().unwrap_or_default();
        Ok(Self(String::from_utf8_lossy(text).into_owned()))
    }

    fn write(&self, out: &mut Vec<u8>) {
        let length = self.0.len().min(N - 1);
        out.extend_from_slice(&self.0.as_bytes()[..length]);
        pad(out, N - length);
    }
}

pub(super) fn pad(out: &mut Vec<u8>, count: usize) {
    out.resize(out.len() + count, 0);
}

/// The zeros that bring `length` bytes to a multiple of eight.
pub(super) fn padding(length: usize) -> usize {
    length.wrapping_neg() % 8
}

/// Stores at `at` how many bytes there are from `start` on. One that overflows makes the whole
/// message too long, which is refused.
pub(super) fn set_length(out: &mut [u8], at: usize, start: usize) {
    let length = (out.len() - start) as u16;
    out[at..at + 2].copy_from_slice(&length.to_be_bytes());
}

/// Writes a type, a length and a value. The length leaves out the padding that follows.
pub(super) fn write_padded(out: &mut Vec<u8>, kind: u16, value: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    [kind, 0].write(out);
    value(out);
    set_length(out, start + 2, start);
    pad(out, padding(out.len() - start));
}

/// Reads what [`write_padded`] writes.
pub(super) fn read_padded<'a>(
    reader: &mut Reader<'a>,
    bad_length: ErrorCode,
) -> Result<(u16, Reader<'a>)> {
    let [kind, length] = reader.get().map_err(|_| bad_length)?;
    let value = reader.inner(length, 4, bad_length)?;
    reader.take(padding(length.into())).map_err(|_| bad_length)?;
    Ok((kind, value))
}

/// Declares a wrapper of one integer.
macro_rules! newtype {
    ($(#[$doc:meta])* $name:ident($type:ty)) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub struct $name(pub $type);

        impl super::codec::Wire for $name {
            #[inline]
            fn read(reader: &mut super::codec::Reader) -> super::codec::Result<Self> {
                reader.get().map(Self)
            }

            #[inline]
            fn write(&self, out: &mut Vec<u8>) {
                super::codec::Wire::write(&self.0, out);
            }
        }
    };
}

/// Declares a structure whose fields lie in order. `=> N` is padding after a field, or after
/// the name for padding that comes first.
macro_rules! record {
    ($(#[$doc:meta])* $name:ident $(=> $lead:literal)? { $($(#[$field_doc:meta])* $field:ident: $type:ty $(=> $pad:literal)?,)* }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Default, PartialEq, Eq)]
        pub struct $name {
            $($(#[$field_doc])* pub $field: $type,)*
        }

        impl super::codec::Wire for $name {
            fn read(reader: &mut super::codec::Reader) -> super::codec::Result<Self> {
                $(reader.take($lead)?;)?
                $(let $field = reader.get()?; $(reader.take($pad)?;)?)*
                Ok(Self { $($field),* })
            }

            fn write(&self, out: &mut Vec<u8>) {
                $(super::codec::pad(out, $lead);)?
                $(super::codec::Wire::write(&self.$field, out); $(super::codec::pad(out, $pad);)?)*
            }
        }
    };
}

/// Declares a union. Each variant has a type number, any padding, and parts laid out as in
/// `record!`; other numbers keep their bytes. The framing around the parts is the caller's.
macro_rules! tagged {
    ($(#[$doc:meta])* $name:ident: $tag:ty {
        $($(#[$variant_doc:meta])* $number:literal $variant:ident $(=> $lead:literal)? $(($($part:ident: $type:ty $(=> $pad:literal)?),*))?,)*
    }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, PartialEq, Eq)]
        pub enum $name {
            $($(#[$variant_doc])* $variant $(($($type),*))?,)*
            /// Any other type number, and its bytes.
            Other($tag, Vec<u8>),
        }

        impl $name {
            /// The type number.
            pub fn kind(&self) -> $tag {
                match self {
                    $(Self::$variant { .. } => $number,)*
                    Self::Other(kind, _) => *kind,
                }
            }

            fn read_parts(kind: $tag, reader: &mut super::codec::Reader) -> super::codec::Result<Self> {
                Ok(match kind {
                    $($number => {
                        $(reader.take($lead)?;)?
                        $($(let $part = reader.get()?; $(reader.take($pad)?;)?)*)?
                        Self::$variant $(($($part),*))?
                    })*
                    _ => Self::Other(kind, reader.get()?),
                })
            }

            fn write_parts(&self, out: &mut Vec<u8>) {
                match self {
                    $(Self::$variant $(($($part),*))? => {
                        $(super::codec::pad(out, $lead);)?
                        $($(super::codec::Wire::write($part, out); $(super::codec::pad(out, $pad);)?)*)?
                    })*
                    Self::Other(_, bytes) => out.extend_from_slice(bytes),
                }
            }
        }
    };
}

/// Frames a union with a type, and a length that counts its padding.
macro_rules! framed {
    ($name:ident, $bad_length:ident) => {
        impl super::codec::Wire for $name {
            fn read(reader: &mut super::codec::Reader) -> super::codec::Result<Self> {
                let bad_length = super::ErrorCode::$bad_length;
                let [kind, length]: [u16; 2] = reader.get().map_err(|_| bad_length)?;
                if !length.is_multiple_of(8) {
                    return Err(bad_length);
                }
                let mut inner = reader.inner(length, 4, bad_length)?;
                let value = Self::read_parts(kind, &mut inner)?;
                inner.end(value)
            }

            fn write(&self, out: &mut Vec<u8>) {
                let start = out.len();
                super::codec::write_padded(out, self.kind(), |out| self.write_parts(out));
                super::codec::set_length(out, start + 2, start);
            }
        }
    };
}

/// Makes a record the body of a `Message::Other`. Programs match on every variant of `Message`, so
/// it cannot gain one.
macro_rules! message_beside {
    ($name:ident, $number:literal) => {
        impl $name {
            /// The type number of its message.
            pub const KIND: u8 = $number;

            /// Reads the bytes of a message of that type.
            pub fn decode(body: &[u8]) -> super::codec::Result<Self> {
                super::codec::Reader::new(body, super::ErrorCode::BAD_LENGTH).get()
            }
        }

        impl From<$name> for super::Message {
            fn from(body: $name) -> Self {
                let mut bytes = Vec::new();
                super::codec::Wire::write(&body, &mut bytes);
                Self::Other($name::KIND, bytes)
            }
        }
    };
}

/// Does the same for a union of multipart bodies.
macro_rules! part_beside {
    ($name:ident, $outer:ident) => {
        impl $name {
            /// Reads the bytes of a part of this type. A type that is not its own gives `Other`.
            pub fn decode(kind: u16, body: &[u8]) -> super::codec::Result<Self> {
                let mut reader = super::codec::Reader::new(body, super::ErrorCode::BAD_LENGTH);
                let value = Self::read_parts(kind, &mut reader)?;
                reader.end(value)
            }
        }

        impl From<$name> for $outer {
            fn from(body: $name) -> Self {
                let mut bytes = Vec::new();
                body.write_parts(&mut bytes);
                Self::Other(body.kind(), bytes)
            }
        }
    };
}
