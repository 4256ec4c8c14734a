//! A value, cut into chunks that go by their digests.
//!
//! The cuts follow the content. So a line that is put into a long file, or a rule into the state,
//! changes one chunk or two, and not all that it shifts.

use std::sync::Arc;

use control::Digest;
use fastcdc::v2020::FastCDC;

/// The least, the usual and the most bytes of a chunk.
const SIZES: [u32; 3] = [32 << 10, 128 << 10, 256 << 10];

#[derive(Default)]
struct Parts {
    bytes: Vec<u8>,
    digests: Vec<Digest>,
    /// Where each chunk ends.
    ends: Vec<usize>,
}

#[derive(Clone)]
pub(crate) struct Chunked(Arc<Parts>);

impl Chunked {
    pub fn new(bytes: Vec<u8>) -> Self {
        let [least, usual, most] = SIZES;
        let spans =
            FastCDC::new(&bytes, least, usual, most).map(|it| it.offset..it.offset + it.length);
        let (ends, digests) = spans.map(|span| (span.end, Digest::of(&bytes[span]))).unzip();
        Self(Parts { bytes, digests, ends }.into())
    }

    /// The value of these chunks; `None` if one is missing.
    pub(super) fn join<'a>(
        digests: &[Digest],
        chunk: impl Fn(&Digest) -> Option<&'a [u8]>,
    ) -> Option<Self> {
        let mut parts = Parts { digests: digests.into(), ..Parts::default() };
        for digest in digests {
            parts.bytes.extend(chunk(digest)?);
            parts.ends.push(parts.bytes.len());
        }
        Some(Self(parts.into()))
    }

    pub fn bytes(&self) -> &[u8] {
        &self.0.bytes
    }

    pub(super) fn digests(&self) -> &[Digest] {
        &self.0.digests
    }

    pub(super) fn chunks(&self) -> impl Iterator<Item = (Digest, &[u8])> {
        let Parts { bytes, digests, ends } = &*self.0;
        let spans = [&0].into_iter().chain(ends).zip(ends);
        digests.iter().copied().zip(spans.map(|(&start, &end)| &bytes[start..end]))
    }
}

impl PartialEq for Chunked {
    fn eq(&self, other: &Self) -> bool {
        self.digests() == other.digests()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;

    #[test]
    fn a_line_put_in_anywhere_changes_few_chunks_and_they_join_up_again() {
        let lines =
            Vec::from_iter((0..100_000).map(|port| format!("tcp,tp_dst={port},actions=drop\n")));
        let old = Chunked::new(lines.concat().into());
        assert!(old.digests().len() > 10);
        for at in [0, 50_000, 100_000] {
            let text = [lines[..at].concat(), lines[at..].concat()].join("udp,actions=next\n");
            let new = Chunked::new(text.clone().into());
            assert!(new.digests().iter().filter(|it| !old.digests().contains(it)).count() <= 2);
            let chunks = HashMap::<_, _>::from_iter(new.chunks());
            let joined = Chunked::join(new.digests(), |it| chunks.get(it).copied()).unwrap();
            assert!(joined.bytes() == text.as_bytes() && joined.chunks().eq(new.chunks()));
        }
    }
}
