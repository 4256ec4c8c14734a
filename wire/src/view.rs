//! What all views share: their errors, and the macro that declares one.

use std::net::{Ipv4Addr, Ipv6Addr};

/// Why some bytes are not a header.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// The bytes end inside the header.
    #[error("truncated header")]
    Truncated,
    /// The version field names another protocol.
    #[error("wrong version")]
    Version,
    /// The header's own length is impossible.
    #[error("bad header length")]
    HeaderLength,
    /// The packet's stated length disagrees with its bytes.
    #[error("bad length")]
    Length,
    /// The checksum is wrong.
    #[error("bad checksum")]
    Checksum,
    /// The header is sound, but of a kind that was not expected here.
    #[error("unexpected protocol")]
    Protocol,
}

/// A value that a header stores in network byte order.
pub(crate) trait Scalar: Sized {
    const SIZE: usize;
    fn load(bytes: &[u8]) -> Self;
    fn store(self, bytes: &mut [u8]);
}

macro_rules! scalars {
    ($($type:ty, $size:literal, $load:expr, $store:expr;)*) => {$(
        impl Scalar for $type {
            const SIZE: usize = $size;
            #[inline(always)]
            fn load(bytes: &[u8]) -> Self {
                $load(*bytes.first_chunk::<$size>().expect("a view holds its fields"))
            }
            #[inline(always)]
            fn store(self, bytes: &mut [u8]) {
                *bytes.first_chunk_mut::<$size>().expect("a view holds its fields") = $store(self);
            }
        }
    )*};
}

scalars! {
    u8, 1, u8::from_be_bytes, u8::to_be_bytes;
    u16, 2, u16::from_be_bytes, u16::to_be_bytes;
    u32, 4, u32::from_be_bytes, u32::to_be_bytes;
    u64, 8, u64::from_be_bytes, u64::to_be_bytes;
    Ipv4Addr, 4, Ipv4Addr::from, |address: Ipv4Addr| address.octets();
    Ipv6Addr, 16, Ipv6Addr::from, |address: Ipv6Addr| address.octets();
    crate::EtherAddr, 6, crate::EtherAddr, |address: crate::EtherAddr| address.0;
}

/// Declares a view with a fixed header of `$size` bytes, and a getter and setter for each field.
macro_rules! view {
    ($(#[$doc:meta])* $name:ident, $size:expr; $($(#[$field_doc:meta])* $get:ident, $set:ident: $type:ty = $offset:expr;)*) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy)]
        pub struct $name<B>(B);

        impl<B: AsRef<[u8]>> $name<B> {
            /// Views `bytes`, if they hold the fixed part of the header.
            #[inline(always)]
            pub fn new(bytes: B) -> Result<Self, $crate::Error> {
                $(const { let end = $offset + <$type as $crate::view::Scalar>::SIZE; assert!(end <= $size) };)*
                if bytes.as_ref().len() < $size { Err($crate::Error::Truncated) } else { Ok(Self(bytes)) }
            }

            /// The bytes that were viewed: the header and all after it.
            #[inline(always)]
            pub fn bytes(&self) -> &[u8] {
                self.0.as_ref()
            }

            $(
                $(#[$field_doc])*
                #[inline(always)]
                pub fn $get(&self) -> $type {
                    $crate::view::Scalar::load(&self.0.as_ref()[$offset..])
                }
            )*
        }

        impl<B: AsRef<[u8]> + AsMut<[u8]>> $name<B> {
            /// The bytes that were viewed, for writing.
            #[inline(always)]
            pub fn bytes_mut(&mut self) -> &mut [u8] {
                self.0.as_mut()
            }

            $(
                #[doc = concat!("Sets [`Self::", stringify!($get), "`], and nothing else.")]
                #[inline(always)]
                pub fn $set(&mut self, value: $type) {
                    $crate::view::Scalar::store(value, &mut self.0.as_mut()[$offset..]);
                }
            )*
        }
    };
}

/// Writes these parts into `out`, with zeros up to the `shortest` length, and gives what it wrote.
pub(crate) fn join<'o, const N: usize>(
    parts: [&[u8]; N],
    shortest: usize,
    out: &'o mut [u8],
) -> Option<&'o mut [u8]> {
    let length = parts.iter().map(|part| part.len()).sum::<usize>().max(shortest);
    let out = out.get_mut(..length)?;
    let bytes = parts.into_iter().flatten().copied().chain(std::iter::repeat(0));
    out.iter_mut().zip(bytes).for_each(|(to, from)| *to = from);
    Some(out)
}
