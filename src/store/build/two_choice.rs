//! Places each key in one of two blocks, one in each of two parts, so that even small blocks fill evenly.
//!
//! Both blocks lie in the key's segment, so each segment is solved alone, in little memory and in cache.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use itertools::Itertools;
use rayon::prelude::*;

use super::scratch::ScratchFile;
use crate::{error::Result, table::index::Hashed};

/// The keys in a segment, roughly: enough that the bytes of segments differ by under a percent.
const SEGMENT_KEYS: u64 = 1 << 17;
/// The segments that are solved together.
const AT_ONCE: usize = 4;
/// The times that every key may move to the emptier of its blocks.
const ROUNDS: usize = 3;
/// The search gives up once it has looked at each key this many times, on average.
const LOOKS: usize = 32;

/// A key, and the bytes of all its records.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct WeighedKey {
    pub hashed: Hashed,
    pub bytes: u32,
}

/// Every key, in the order of the sorted records.
pub(super) struct KeyList {
    file: ScratchFile,
    pub count: u64,
    /// The most bytes that the records of one key take.
    pub heaviest: u64,
    pub segments: Vec<Segment>,
}

/// Where a segment lies in the file of keys, and among the sorted records.
#[derive(Clone, Default)]
pub(super) struct Segment {
    keys: Range<u64>,
    pub records: Range<u64>,
}

/// What a segment takes of the file of keys, and of the sorted records.
#[derive(Clone, Default)]
struct SegmentSize {
    key_bytes: u64,
    record_bytes: u64,
}

/// For each segment, a bit for each key: the part that it is in.
pub(super) struct PartOfKey(Vec<Vec<u8>>);

impl PartOfKey {
    fn get(&self, segment: usize, key: usize) -> usize {
        usize::from(self.0[segment][key / 8] >> (key % 8) & 1)
    }
}

impl KeyList {
    /// Cuts a file of [`WeighedKey`]s into segments.
    pub fn new(file: ScratchFile) -> Result<Self> {
        let count = file.length() / size_of::<WeighedKey>() as u64;
        let mut all = Self { file, count, heaviest: 0, segments: Vec::new() };
        let mut sizes = vec![SegmentSize::default(); count.div_ceil(SEGMENT_KEYS) as usize];
        for range in all.file.batches() {
            for key in all.read(range)? {
                let segment = key.hashed.segment(sizes.len() as u32);
                sizes[segment].key_bytes += size_of::<WeighedKey>() as u64;
                sizes[segment].record_bytes += u64::from(key.bytes);
                all.heaviest = all.heaviest.max(key.bytes.into());
            }
        }

        let mut last = Segment::default();
        for size in sizes {
            last = Segment {
                keys: last.keys.end..last.keys.end + size.key_bytes,
                records: last.records.end..last.records.end + size.record_bytes,
            };
            all.segments.push(last.clone());
        }
        Ok(all)
    }

    fn read(&mut self, range: Range<u64>) -> Result<Vec<WeighedKey>> {
        let mut bytes = Vec::new();
        self.file.read(range, &mut bytes)?;
        Ok(bytemuck::pod_collect_to_vec(&bytes))
    }

    /// Chooses a part for every key, such that no block holds more than `payload` bytes when each
    /// segment has `blocks` blocks in each part. `None` if the search finds no such choice.
    pub fn place(&mut self, blocks: u32, payload: u64) -> Result<Option<PartOfKey>> {
        let mut parts = Vec::new();
        for segments in self.segments.clone().chunks(AT_ONCE) {
            let keys: Vec<_> = segments.iter().map(|s| self.read(s.keys.clone())).try_collect()?;
            let solved = keys.par_iter().map(|keys| solve(keys, blocks, payload));
            let Some(solved) = solved.collect::<Option<Vec<_>>>() else { return Ok(None) };
            parts.extend(solved);
        }
        Ok(Some(PartOfKey(parts)))
    }

    /// For each of the `blocks` blocks that `segment` has in `part`, the byte ranges of the sorted
    /// records that `parts` puts there.
    pub fn extents(
        &mut self,
        parts: &PartOfKey,
        segment: usize,
        part: usize,
        blocks: u32,
    ) -> Result<Lists<Range<u64>>> {
        let Segment { keys, records } = self.segments[segment].clone();
        let mut end = records.start;
        let mut here = Vec::new();
        for (index, key) in self.read(keys)?.iter().enumerate() {
            let start = end;
            end += u64::from(key.bytes);
            if parts.get(segment, index) == part {
                here.push((key.hashed.choice(part, blocks), start..end));
            }
        }
        Ok(Lists::new(blocks as usize, here.into_iter()))
    }
}

/// A list for each block, all in one vector.
pub(super) struct Lists<T> {
    starts: Vec<usize>,
    items: Vec<T>,
}

impl<T: Clone + Default> Lists<T> {
    /// Groups `pairs` of a block and an item by a counting sort.
    fn new(blocks: usize, pairs: impl Iterator<Item = (usize, T)> + Clone) -> Self {
        // The counts go two places on. Their sums then put each block's start one place on, and
        // filling the block moves that to its end, which is the next block's start.
        let mut starts = vec![0; blocks + 2];
        pairs.clone().for_each(|(block, _)| starts[block + 2] += 1);
        for block in 1..starts.len() {
            starts[block] += starts[block - 1];
        }

        let mut items = vec![T::default(); starts[blocks + 1]];
        for (block, item) in pairs {
            items[starts[block + 1]] = item;
            starts[block + 1] += 1;
        }
        Self { starts, items }
    }

    pub fn of(&self, block: usize) -> &[T] {
        &self.items[self.starts[block]..self.starts[block + 1]]
    }
}

/// A key's two blocks, with the one that it is now in first. Part 1's blocks are numbered after part 0's.
type Homes = [u32; 2];

/// The part that each of one segment's `keys` goes in, a bit each, if the search finds room for all.
fn solve(keys: &[WeighedKey], blocks: u32, payload: u64) -> Option<Vec<u8>> {
    let home =
        |key: &WeighedKey, part| (part * blocks as usize + key.hashed.choice(part, blocks)) as u32;
    let mut homes = keys.iter().map(|key| [home(key, 0), home(key, 1)]).collect_vec();
    let mut loads = vec![0; 2 * blocks as usize];

    balance(keys, &mut homes, &mut loads);
    relieve(keys, &mut homes, &mut loads, payload)?;

    let byte = |eight: &[Homes]| {
        eight.iter().rfold(0, |byte, homes| byte << 1 | u8::from(homes[0] >= blocks))
    };
    Some(homes.chunks(8).map(byte).collect())
}

/// Puts each key in the emptier of its blocks, several times over. `loads`, the bytes in each block,
/// must be zero at first.
fn balance(keys: &[WeighedKey], homes: &mut [Homes], loads: &mut [u64]) {
    for round in 0..ROUNDS {
        for (key, homes) in keys.iter().zip(homes.iter_mut()) {
            loads[homes[0] as usize] -= if round > 0 { key.bytes.into() } else { 0 };
            // The choice is a coin toss, so it indexes where a branch would be mispredicted.
            let moves = usize::from(loads[homes[1] as usize] < loads[homes[0] as usize]);
            *homes = [homes[moves], homes[1 - moves]];
            loads[homes[0] as usize] += u64::from(key.bytes);
        }
    }
}

/// Moves keys out of each block that holds more than `payload` bytes, to their other blocks, which
/// may overflow in turn. `None` if it gives up before every block fits.
fn relieve(
    keys: &[WeighedKey],
    homes: &mut [Homes],
    loads: &mut [u64],
    payload: u64,
) -> Option<()> {
    let candidates =
        homes.iter().zip(0..).flat_map(|(homes, key)| homes.map(|home| (home as usize, key)));
    let candidates = Lists::<u32>::new(loads.len(), candidates);
    let mut crowded = loads.iter().positions(|&load| load > payload).collect_vec();
    let mut looks_left = LOOKS * (keys.len() + 64);

    // Overfilling a block costs a quarter of a mean key, and as much again for each time that it
    // has overflowed before. That leads a chain of moves toward free room.
    let mut overflows = vec![0u64; loads.len()];
    let all_bytes: u64 = keys.iter().map(|key| u64::from(key.bytes)).sum();
    let penalty = all_bytes / (4 * keys.len() as u64).max(1) + 1;

    while let Some(block) = crowded.pop() {
        overflows[block] += 1;
        while loads[block] > payload {
            looks_left = looks_left.checked_sub(candidates.of(block).len())?;
            let harm_of_moving = |&key: &usize| {
                let bytes = u64::from(keys[key].bytes);
                let other = homes[key][1] as usize;
                let excess_here = (loads[block] - bytes).saturating_sub(payload);
                let excess_there = (loads[other] + bytes).saturating_sub(payload);
                let overfills = u64::from(excess_there > 0);
                excess_here + excess_there + overfills * penalty * (1 + overflows[other])
            };
            let residents = candidates.of(block).iter().map(|&key| key as usize);
            let residents = residents.filter(|&key| homes[key][0] as usize == block);
            let key = residents.min_by_key(harm_of_moving)?;

            let bytes = u64::from(keys[key].bytes);
            let other = homes[key][1] as usize;
            if loads[other] <= payload && loads[other] + bytes > payload {
                crowded.push(other);
            }
            homes[key].reverse();
            loads[block] -= bytes;
            loads[other] += bytes;
        }
    }
    Some(())
}
