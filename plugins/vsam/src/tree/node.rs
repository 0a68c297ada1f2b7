//! A page in memory, and its translation to and from the stored form.

use super::hardware::prefetch;
use super::shape::Run;
use super::{Buffers, Shape};
use crate::disk::{Reader, put_number};
use std::cmp::Ordering;
use std::ops::Range;
use std::sync::Arc;

/// Sorted entries in one buffer: `room` heads, `room` end offsets, then the entries, packed.
///
/// A head is the four bytes of a key that follow the prefix common to the whole page, as a number.
/// A search runs over the heads, and mostly touches no entry but the one that it finds.
///
/// A clone shares the buffer until either side changes, which is how a checkpoint captures a page.
#[derive(Clone)]
pub(crate) struct Node {
    buffer: Arc<[u8]>,
    count: u32,
    room: u32,
    bytes: u32,
    /// The length of every entry, or 0 if they may differ.
    uniform: u32,
    key_offset: u32,
    key_length: u16,
    prefix: u16,
    /// A hash of each head, if there are this few. Being here and not in the buffer, they save a
    /// lookup among long records one of its cache misses.
    tags: [u8; 16],
}

type Word = [u8; 4];

#[inline]
fn head(key: &[u8], prefix: usize) -> u32 {
    let rest = key.get(prefix..).unwrap_or_default();
    u32::from_be_bytes(rest.first_chunk().copied().unwrap_or_else(|| {
        let mut padded = [0; 4];
        padded[..rest.len()].copy_from_slice(rest);
        padded
    }))
}

#[inline]
fn tag(head: u32) -> u8 {
    (head.wrapping_mul(0x9E37_79B1) >> 24) as u8
}

/// The top bit of each byte that is the wanted one, the first byte lowest.
#[inline]
fn matching_bytes(bytes: [u8; 16], wanted: u8) -> u128 {
    const LOW_BITS: u128 = u128::from_le_bytes([0x7F; 16]);
    let differences = u128::from_le_bytes(bytes) ^ u128::from_le_bytes([wanted; 16]);
    !(((differences & LOW_BITS) + LOW_BITS) | differences | LOW_BITS)
}

/// Equality, with no call for keys of the commonest lengths.
#[inline]
fn same(a: &[u8], b: &[u8]) -> bool {
    match (a.len(), b.len()) {
        (length @ 8..=16, other) if length == other => {
            a.first_chunk::<8>() == b.first_chunk() && a.last_chunk::<8>() == b.last_chunk()
        }
        _ => a == b,
    }
}

/// How many heads are below this one. The first pass reads one from each cache line, and as no
/// read depends on another, their misses overlap.
#[inline]
fn rank(heads: &[Word], wanted: u32) -> usize {
    const LINE: usize = 16;
    let below = |head: &Word| u32::from_ne_bytes(*head) < wanted;
    let start =
        LINE * heads.as_chunks::<LINE>().0.iter().filter(|line| below(&line[LINE - 1])).count();
    start + heads[start..heads.len().min(start + LINE)].partition_point(below)
}

fn fill(mut target: &mut [u8], parts: &[&[u8]]) {
    for part in parts {
        let (front, rest) = target.split_at_mut(part.len());
        front.copy_from_slice(part);
        target = rest;
    }
}

#[inline]
pub(super) fn total_length(parts: &[&[u8]]) -> usize {
    parts.iter().map(|part| part.len()).sum()
}

/// A buffer for these entries and as many more like them as a control interval holds, and its room.
fn allocate(shape: Shape, buffers: &Buffers, count: usize, bytes: usize) -> (Arc<[u8]>, u32) {
    let average = bytes.div_ceil(count);
    let room = count.max(shape.ci_size / (average - shape.id_length).max(1));
    (buffers.take(room * (2 * size_of::<Word>() + average)), room as u32)
}

impl Node {
    /// A page of entries with these lengths, whose bytes are `parts` joined. There is at least one.
    pub fn new(shape: Shape, buffers: &Buffers, runs: &[Run], parts: &[&[u8]]) -> Self {
        let (count, bytes) = (runs.iter().map(|run| run.count).sum(), total_length(parts));
        let (buffer, room) = allocate(shape, buffers, count, bytes);
        let uniform = runs.iter().all(|run| run.length == runs[0].length);
        let mut node = Self {
            buffer,
            count: count as u32,
            room,
            bytes: bytes as u32,
            uniform: if uniform { runs[0].length as u32 } else { 0 },
            key_offset: shape.key_offset as u32,
            key_length: shape.key_length as u16,
            prefix: 0,
            tags: [0; _],
        };
        let (_, ends, data) = node.regions_mut();
        fill(data, parts);
        let (mut index, mut end) = (0, 0);
        for run in runs {
            for slot in &mut ends[index..index + run.count] {
                end += run.length as u32;
                *slot = end.to_ne_bytes();
            }
            index += run.count;
        }
        node.reindex();
        node
    }

    /// A page of one entry, which is `parts` joined.
    pub fn single(shape: Shape, buffers: &Buffers, parts: &[&[u8]]) -> Self {
        Self::new(shape, buffers, &[Run { length: total_length(parts), count: 1 }], parts)
    }

    pub fn decode(shape: Shape, buffers: &Buffers, stored: &[u8]) -> Option<Self> {
        let mut reader = Reader(stored);
        let mut left = reader.number::<u32>().filter(|&count| count > 0)? as usize;
        let (mut runs, mut bytes) = (smallvec::SmallVec::<[Run; 16]>::new(), 0usize);
        while left > 0 {
            let tagged = reader.number::<u32>()? as usize;
            let count = if tagged & 1 == 1 { reader.number::<u32>()? as usize } else { 1 };
            let length = Some(tagged >> 1).filter(|&length| shape.admits(length))?;
            left = left.checked_sub(count)?;
            bytes = bytes.checked_add(length.checked_mul(count)?)?;
            runs.push(Run { length, count });
        }
        u32::try_from(bytes).ok()?;
        Some(Self::new(shape, buffers, &runs, &[reader.bytes(bytes)?]))
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        put_number(out, self.count.into());
        for run in self.runs(self.all()) {
            put_number(out, (run.length as u64) << 1 | u64::from(run.count > 1));
            if run.count > 1 {
                put_number(out, run.count as u64);
            }
        }
        out.extend_from_slice(self.data(self.all()));
    }

    #[inline]
    pub fn count(&self) -> usize {
        self.count as usize
    }

    #[inline]
    pub fn all(&self) -> Range<usize> {
        0..self.count()
    }

    /// The total length of the entries.
    #[inline]
    pub fn bytes(&self) -> usize {
        self.bytes as usize
    }

    pub fn memory(&self) -> usize {
        self.buffer.len()
    }

    pub fn recycle(self, buffers: &Buffers) {
        buffers.give(self.buffer);
    }

    /// The total length of the entries before this one.
    #[inline(always)]
    pub fn offset(&self, index: usize) -> usize {
        if self.uniform != 0 || index == 0 {
            return index * self.uniform as usize;
        }
        u32::from_ne_bytes(self.buffer.as_chunks().0[self.room as usize + index - 1]) as usize
    }

    /// These entries, joined.
    #[inline(always)]
    pub fn data(&self, range: Range<usize>) -> &[u8] {
        let (base, uniform) = (2 * size_of::<Word>() * self.room as usize, self.uniform as usize);
        if uniform != 0 {
            return &self.buffer[base + range.start * uniform..base + range.end * uniform];
        }
        &self.buffer[base + self.offset(range.start)..base + self.offset(range.end)]
    }

    #[inline(always)]
    pub fn entry(&self, index: usize) -> &[u8] {
        self.data(index..index + 1)
    }

    #[inline(always)]
    pub fn key(&self, index: usize) -> &[u8] {
        &self.entry(index)[self.key_offset as usize..][..self.key_length as usize]
    }

    pub fn runs(&self, mut range: Range<usize>) -> impl Iterator<Item = Run> {
        std::iter::from_fn(move || {
            let length = self.entry(range.clone().next()?).len();
            let count = match self.uniform {
                0 => range.clone().take_while(|&index| self.entry(index).len() == length).count(),
                _ => range.len(),
            };
            range.start += count;
            Some(Run { length, count })
        })
    }

    /// Whether these entries fit one control interval.
    pub fn fits(&self, shape: Shape, range: Range<usize>) -> bool {
        shape.holds(range.len(), self.data(range.clone()).len(), self.runs(range))
    }

    /// Whether one more entry of this length fits after the last.
    #[inline]
    pub fn fits_another(&self, shape: Shape, length: usize) -> bool {
        let mut runs = self.runs(self.all()).peekable();
        let mut added = Some(Run { length, count: 1 });
        let extended = std::iter::from_fn(|| {
            let Some(mut run) = runs.next() else { return added.take() };
            if run.length == length && runs.peek().is_none() {
                run.count += 1;
                added = None;
            }
            Some(run)
        });
        shape.holds(self.count() + 1, self.bytes() + length, extended)
    }

    /// The index of the entry with this key.
    #[inline]
    pub fn find(&self, key: &[u8]) -> Option<usize> {
        let count @ 1..=16 = self.count() else { return self.search(key).ok() };
        let wanted = tag(head(key, self.prefix as usize));
        // No branch depends on where the tag is, so none is mispredicted behind a cache miss.
        let mut matches = matching_bytes(self.tags, wanted) & u128::MAX >> (128 - 8 * count);
        while matches != 0 {
            let index = matches.trailing_zeros() as usize / 8;
            prefetch(self.entry(index));
            if same(self.key(index), key) {
                return Some(index);
            }
            matches &= matches - 1;
        }
        None
    }

    /// The index of the entry with this key, or else of the first with a greater one.
    #[inline]
    pub fn search(&self, key: &[u8]) -> Result<usize, usize> {
        let prefix = self.prefix as usize;
        let heads: &[Word] = &self.buffer.as_chunks().0[..self.count()];
        let wanted = head(key, prefix);
        let mut low = rank(heads, wanted);
        // Any entry can vouch for the prefix, so ask the one that is likely to be read next.
        let near = self.key(low.min(heads.len() - 1));
        if same(near, key) {
            return Ok(low);
        }
        let (given, common) = (&key[..prefix.min(key.len())], &near[..prefix]);
        if !same(given, common) {
            return Err(if given < common { 0 } else { heads.len() });
        }
        let mut high = low;
        if heads.get(low) == Some(&wanted.to_ne_bytes()) {
            high += heads[low..].partition_point(|&head| u32::from_ne_bytes(head) == wanted);
        }
        while low < high {
            let middle = low.midpoint(high);
            match self.key(middle).cmp(key) {
                Ordering::Less => low = middle + 1,
                Ordering::Greater => high = middle,
                Ordering::Equal => return Ok(middle),
            }
        }
        Err(low)
    }

    /// Inserts the entry that is `parts` joined. The page may come to hold more than fits.
    pub fn insert(&mut self, shape: Shape, buffers: &Buffers, index: usize, parts: &[&[u8]]) {
        let (count, bytes, length) = (self.count(), self.bytes(), total_length(parts));
        let start = self.offset(index);
        self.make_room(shape, buffers, count + 1, bytes + length);
        let (key, prefix) = (shape.key(), self.prefix as usize);
        let (heads, ends, data) = self.regions_mut();
        if index < count {
            data.copy_within(start..bytes, start + length);
            heads.copy_within(index..count, index + 1);
            for moved in (index..count).rev() {
                ends[moved + 1] = (u32::from_ne_bytes(ends[moved]) + length as u32).to_ne_bytes();
            }
        }
        fill(&mut data[start..], parts);
        ends[index] = ((start + length) as u32).to_ne_bytes();
        heads[index] = head(&data[start..][key], prefix).to_ne_bytes();
        self.count += 1;
        self.bytes += length as u32;
        if self.uniform != length as u32 {
            self.uniform = if count == 0 { length as u32 } else { 0 };
        }
        if (index == 0 || index == count) && self.key(0)[..prefix] != self.key(count)[..prefix] {
            self.reindex();
        } else {
            self.retag(index);
        }
    }

    /// Removes an entry. A page that is left empty may not be searched.
    pub fn remove(&mut self, shape: Shape, buffers: &Buffers, index: usize) {
        let (count, bytes) = (self.count(), self.bytes());
        let (start, end) = (self.offset(index), self.offset(index + 1));
        let length = (end - start) as u32;
        self.make_room(shape, buffers, count, bytes);
        let (heads, ends, data) = self.regions_mut();
        data.copy_within(end..bytes, start);
        heads.copy_within(index + 1..count, index);
        for moved in index + 1..count {
            ends[moved - 1] = (u32::from_ne_bytes(ends[moved]) - length).to_ne_bytes();
        }
        self.count -= 1;
        self.bytes -= length;
        self.retag(if count > self.tags.len() { 0 } else { index });
    }

    /// Replaces an entry by one with the same key.
    pub fn replace(&mut self, shape: Shape, buffers: &Buffers, index: usize, parts: &[&[u8]]) {
        if self.entry(index).len() == total_length(parts) {
            let start = self.offset(index);
            self.make_room(shape, buffers, self.count(), self.bytes());
            fill(&mut self.regions_mut().2[start..], parts);
        } else {
            self.remove(shape, buffers, index);
            self.insert(shape, buffers, index, parts);
        }
    }

    /// Makes the buffer this page's own, and large enough for so many entries and bytes.
    #[inline]
    fn make_room(&mut self, shape: Shape, buffers: &Buffers, count: usize, bytes: usize) {
        let (room, word) = (self.room as usize, size_of::<Word>());
        let large_enough = count <= room && 2 * word * room + bytes <= self.buffer.len();
        if large_enough && Arc::strong_count(&self.buffer) == 1 {
            return;
        }
        let (buffer, new_room) = allocate(shape, buffers, count, bytes);
        let old = std::mem::replace(self, Self { buffer, room: new_room, ..*self });
        let (words, kept): (&[Word], _) = (old.buffer.as_chunks().0, old.count());
        let (heads, ends, data) = self.regions_mut();
        heads[..kept].copy_from_slice(&words[..kept]);
        ends[..kept].copy_from_slice(&words[room..room + kept]);
        fill(data, &[old.data(old.all())]);
        old.recycle(buffers);
    }

    #[inline]
    fn regions_mut(&mut self) -> (&mut [Word], &mut [Word], &mut [u8]) {
        let room = self.room as usize;
        let buffer = Arc::get_mut(&mut self.buffer).expect("room was made, so it is not shared");
        let (words, data) = buffer.split_at_mut(2 * size_of::<Word>() * room);
        let (heads, ends) = words.as_chunks_mut().0.split_at_mut(room);
        (heads, ends, data)
    }

    /// Finds the common prefix, and computes every head.
    fn reindex(&mut self) {
        let (count, first, last) = (self.count(), self.key(0), self.key(self.count() - 1));
        let prefix = first.iter().zip(last).take_while(|(a, b)| a == b).count();
        self.prefix = prefix as u16;
        let (key_offset, key_length) = (self.key_offset as usize, self.key_length as usize);
        let (heads, ends, data) = self.regions_mut();
        let mut start = key_offset;
        for index in 0..count {
            heads[index] = head(&data[start..start + key_length], prefix).to_ne_bytes();
            start = key_offset + u32::from_ne_bytes(ends[index]) as usize;
        }
        self.retag(0);
    }

    /// Computes the tags from this entry on.
    #[inline]
    fn retag(&mut self, from: usize) {
        if self.count() <= self.tags.len() {
            for index in from..self.count() {
                self.tags[index] = tag(u32::from_ne_bytes(self.buffer.as_chunks().0[index]));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The checksum stops damage before it gets here, so no other test can.
    #[test]
    fn any_bytes_are_refused_or_decode_to_a_page_that_can_be_searched() {
        let shape = Shape { key_offset: 1, entry_length: None, ..Shape::fixed(2, 0) };
        let (buffers, mut rng, mut decoded) = (Buffers::default(), fastrand::Rng::with_seed(1), 0);
        for _ in 0..20_000 * filectl_testkit::seeded::seeds() {
            let bound = [4, 12, 40, 255][rng.usize(..4)];
            let bytes: Vec<_> = (0..rng.usize(..200)).map(|_| rng.u8(..=bound)).collect();
            let Some(node) = Node::decode(shape, &buffers, &bytes) else { continue };
            decoded += 1;
            for index in node.all() {
                let found = node.search(node.key(index)).ok().or(node.find(node.key(index)));
                assert!(found.is_none_or(|found| node.key(found) == node.key(index)));
            }
            let mut again = Vec::new();
            node.encode(&mut again);
            let copy = Node::decode(shape, &buffers, &again).unwrap();
            assert!(node.all().all(|index| copy.entry(index) == node.entry(index)));
        }
        assert!(decoded > 100);
    }
}
