//! A leaf is a chain of blocks, each of eight rules laid out for one vector comparison.

use super::lanes::Bounds;

/// The rules in a block.
pub(super) const WIDTH: usize = 8;

/// A rank that no rule has, and that every rule beats.
pub(super) const NO_RANK: u64 = u64::MAX;

/// A rule's number in its tree, with the top bit set if its bounds alone do not decide a match.
/// That makes it larger than any rule count, so that one comparison finds both kinds of doubt.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Tag(pub u32);

impl Tag {
    /// Rule 0 of every tree, which stands for no match.
    pub const NONE: Tag = Tag(0);
    /// No match in this block, but the leaf goes on. It is larger than any rule's number.
    pub const MORE: Tag = Tag(u32::MAX);
    const INEXACT: u32 = 1 << 31;

    pub fn new(id: u32, exact: bool) -> Tag {
        Tag(if exact { id } else { id | Tag::INEXACT })
    }

    #[inline(always)]
    pub fn id(self) -> u32 {
        self.0 & !Tag::INEXACT
    }

    #[inline(always)]
    pub fn is_exact(self) -> bool {
        self.0 & Tag::INEXACT == 0
    }
}

/// One bit for each tree of the first generation that may hold a better, overlapping rule.
#[derive(Clone, Copy)]
pub(super) struct Rivals(pub u8);

impl Rivals {
    pub const ALL: Rivals = Rivals(u8::MAX);
}

/// A rule as a leaf holds it.
#[derive(Clone, Copy)]
pub(super) struct Member {
    pub bounds: Bounds,
    pub tag: Tag,
    pub rivals: Rivals,
    pub rank: u64,
}

impl Member {
    /// What fills a place that is never read.
    pub const NONE: Member = Member {
        bounds: Bounds { word_low: [0; 2], word_span: [0; 2], half_low: [0; 4], half_span: [0; 4] },
        tag: Tag::NONE,
        rivals: Rivals::ALL,
        rank: NO_RANK,
    };
}

/// Up to eight rules in rank order, in five cache lines. A rule takes 64 bits of each of the first
/// four. Spare places hold [`Tag::NONE`], so it does no harm if they match.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub(super) struct Block {
    pub word_low: [[u32; 2]; WIDTH],
    pub word_span: [[u32; 2]; WIDTH],
    pub half_low: [[u16; 4]; WIDTH],
    pub half_span: [[u16; 4]; WIDTH],
    /// The last is [`Tag::NONE`] or [`Tag::MORE`]. Counting the zeros of an empty match mask leads
    /// there.
    pub tags: [Tag; WIDTH + 1],
    pub rivals: [Rivals; WIDTH + 1],
    /// The best rank in the next block, if the leaf goes on there, or else [`NO_RANK`].
    pub next_rank: u64,
}

impl Block {
    pub const EMPTY: Block = Block {
        word_low: [[0; 2]; WIDTH],
        word_span: [[0; 2]; WIDTH],
        half_low: [[0; 4]; WIDTH],
        half_span: [[0; 4]; WIDTH],
        tags: [Tag::NONE; WIDTH + 1],
        rivals: [Rivals::ALL; WIDTH + 1],
        next_rank: NO_RANK,
    };

    /// A block of up to [`WIDTH`] rules, which are in rank order.
    #[inline]
    pub fn new<'a>(members: impl Iterator<Item = &'a Member>, next_rank: u64) -> Block {
        let mut block = Block { next_rank, ..Block::EMPTY };
        block.tags[WIDTH] = if next_rank == NO_RANK { Tag::NONE } else { Tag::MORE };
        for (at, Member { bounds, tag, rivals, .. }) in (0..WIDTH).zip(members) {
            block.word_low[at] = bounds.word_low;
            block.word_span[at] = bounds.word_span;
            block.half_low[at] = bounds.half_low;
            block.half_span[at] = bounds.half_span;
            block.tags[at] = *tag;
            block.rivals[at] = *rivals;
        }
        block
    }

    /// The blocks of a leaf, to be stored one after another. `members` are in rank order.
    pub fn chain(members: &[Member]) -> impl Iterator<Item = Block> {
        members.chunks(WIDTH).enumerate().map(|(index, chunk)| {
            let next_rank = members.get((index + 1) * WIDTH).map_or(NO_RANK, |next| next.rank);
            Block::new(chunk.iter(), next_rank)
        })
    }

    /// The bounds, tag and rivals of each rule.
    pub fn rules(&self) -> impl Iterator<Item = (Bounds, Tag, Rivals)> {
        (0..WIDTH).take_while(|&at| self.tags[at] != Tag::NONE).map(|at| {
            let bounds = Bounds {
                word_low: self.word_low[at],
                word_span: self.word_span[at],
                half_low: self.half_low[at],
                half_span: self.half_span[at],
            };
            (bounds, self.tags[at], self.rivals[at])
        })
    }
}
