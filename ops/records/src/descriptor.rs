//! Record and block descriptor words. Each has four bytes, and counts them in its length.

pub(crate) const WORD_BYTES: usize = 4;
/// The longest segment or block that z/OS takes, descriptor included.
pub(crate) const MAX_BYTES: usize = 32760;

pub(crate) type Word = [u8; WORD_BYTES];

/// Which part of a record follows a descriptor: the value of its third byte.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Segment {
    Whole = 0,
    First = 1,
    Last = 2,
    Middle = 3,
}

impl Segment {
    pub(crate) fn new(starts: bool, ends: bool) -> Self {
        match (starts, ends) {
            (true, true) => Self::Whole,
            (true, false) => Self::First,
            (false, true) => Self::Last,
            (false, false) => Self::Middle,
        }
    }

    pub(crate) fn starts(self) -> bool {
        matches!(self, Self::Whole | Self::First)
    }

    pub(crate) fn ends(self) -> bool {
        matches!(self, Self::Whole | Self::Last)
    }

    /// The descriptor for this many bytes of data. A block's is that of a whole record.
    pub(crate) fn word(self, data_bytes: usize) -> Word {
        debug_assert!(data_bytes + WORD_BYTES <= MAX_BYTES);
        let [high, low] = ((data_bytes + WORD_BYTES) as u16).to_be_bytes();
        [high, low, self as u8, 0]
    }
}

/// The segment that an RDW starts, and the length of its data.
#[inline]
pub(crate) fn segment(word: Word) -> Option<(Segment, usize)> {
    let segment = match word[2..] {
        [0, 0] => Segment::Whole,
        [1, 0] => Segment::First,
        [2, 0] => Segment::Last,
        [3, 0] => Segment::Middle,
        _ => return None,
    };
    let length = usize::from(u16::from_be_bytes([word[0], word[1]]));
    Some((segment, length.checked_sub(WORD_BYTES).filter(|_| length < 0x8000 + WORD_BYTES)?))
}

/// The length of the data in the block that a BDW starts. With its top bit set, it has 31 bits.
pub(crate) fn block(word: Word) -> Option<usize> {
    let length = match word {
        [0x80..=0xFF, ..] => u32::from_be_bytes(word) & 0x7FFF_FFFF,
        [high, low, 0, 0] => u16::from_be_bytes([high, low]).into(),
        _ => return None,
    };
    (length as usize).checked_sub(WORD_BYTES).filter(|&data| data >= WORD_BYTES)
}
