//! Places each key in one of two blocks, one in each of two parts, so that even small blocks fill evenly.
//!
//! Both blocks lie in the key's segment, so each segment is solved alone, in little memory and in cache.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use itertools::Itertools;
use rayon::prelude::*;

use super::scratch::{BATCH_BYTES, Scratch};
use crate::{error::Result, table::index::Hashed};

/// The keys in a segment, roughly: enough that segments differ by under a percent.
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
pub(super) struct Key {
    pub hashed: Hashed,
    pub bytes: u32,
}

/// Every key, in the order of the sorted records.
pub(super) struct Keys {
    file: Scratch,
    pub count: u64,
    pub heaviest: u64,
    pub segments: Vec<Segment>,
}

/// Where a segment lies in the file of keys, and among the sorted records.
#[derive(Clone, Default)]
pub(super) struct Segment {
    keys: Range<u64>,
    pub records: Range<u64>,
}

/// For each segment, a bit for each key: the part that it is in.
pub(super) struct PartOfKey(Vec<Vec<u8>>);

impl Keys {
    /// Cuts a file of [`Key`]s into segments.
    pub fn new(file: Scratch) -> Result<Self> {
        let length = file.length();
        let count = file.length() / size_of::<Key>() as u64;
        let mut all = Self { file, count, heaviest: 0, segments: Vec::new() };
        let mut sizes = vec![(0, 0); count.div_ceil(SEGMENT_KEYS) as usize];
        for start in (0..length).step_by(BATCH_BYTES) {
            for key in all.read(start..length.min(start + BATCH_BYTES as u64))? {
                let segment = key.hashed.segment(sizes.len() as u32);
                sizes[segment].0 += size_of::<Key>() as u64;
                sizes[segment].1 += u64::from(key.bytes);
                all.heaviest = all.heaviest.max(key.bytes.into());
            }
        }
        for (keys, bytes) in sizes {
            let last = all.segments.last().cloned().unwrap_or_default();
            let after = |range: Range<u64>, length| range.end..range.end + length;
            all.segments.push(Segment {
                keys: after(last.keys, keys),
                records: after(last.records, bytes),
            });
        }
        Ok(all)
    }

    fn read(&mut self, range: Range<u64>) -> Result<Vec<Key>> {
        let mut bytes = Vec::new();
        self.file.read(range, &mut bytes)?;
        Ok(bytemuck::pod_collect_to_vec(&bytes))
    }

    /// Chooses a part for every key, such that no block holds more than `payload` bytes when each
    /// segment has `blocks` blocks in each part. `None` if the search finds no such choice.
    pub fn place(&mut self, blocks: u32, payload: u64) -> Result<Option<PartOfKey>> {
        let mut sides = Vec::new();
        for segments in self.segments.clone().chunks(AT_ONCE) {
            let keys: Vec<_> = segments.iter().map(|s| self.read(s.keys.clone())).try_collect()?;
            let solved = keys.par_iter().map(|keys| solve(keys, blocks, payload));
            let Some(solved) = solved.collect::<Option<Vec<_>>>() else { return Ok(None) };
            sides.extend(solved);
        }
        Ok(Some(PartOfKey(sides)))
    }

    /// For each of the `blocks` blocks that `segment` has in `part`, the byte ranges of the sorted
    /// records that `sides` puts there.
    pub fn extents(
        &mut self,
        sides: &PartOfKey,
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
            if usize::from(sides.0[segment][index / 8] >> (index % 8) & 1) == part {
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
    fn new(blocks: usize, pairs: impl Iterator<Item = (usize, T)> + Clone) -> Self {
        let mut starts = vec![0; blocks + 2];
        pairs.clone().for_each(|(block, _)| starts[block + 2] += 1);
        (1..starts.len()).for_each(|block| starts[block] += starts[block - 1]);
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

/// The part that each of one segment's `keys` goes in, packed. Each key goes to its emptier block, and
/// then blocks that are still too full push keys out.
fn solve(keys: &[Key], blocks: u32, payload: u64) -> Option<Vec<u8>> {
    // Part 1's blocks are numbered after part 0's. A key is in the first of its homes.
    let home = |key: &Key, part| (part * blocks as usize + key.hashed.choice(part, blocks)) as u32;
    let mut homes = keys.iter().map(|key| [home(key, 0), home(key, 1)]).collect_vec();
    let mut loads = vec![0u64; 2 * blocks as usize];
    for round in 0..ROUNDS {
        for (key, homes) in keys.iter().zip(&mut homes) {
            loads[homes[0] as usize] -= if round > 0 { key.bytes.into() } else { 0 };
            let moves = usize::from(loads[homes[1] as usize] < loads[homes[0] as usize]);
            *homes = [homes[moves], homes[1 - moves]];
            loads[homes[0] as usize] += u64::from(key.bytes);
        }
    }

    let candidates =
        homes.iter().zip(0..).flat_map(|(homes, key)| homes.map(|home| (home as usize, key)));
    let candidates = Lists::<u32>::new(loads.len(), candidates);
    let mut crowded = loads.iter().positions(|&load| load > payload).collect_vec();
    // How often each block has overflowed. Avoiding those leads a chain of moves toward free room.
    let mut overflows = vec![0u64; loads.len()];
    let mut looks_left = LOOKS * (keys.len() + 64);
    let step = keys.iter().map(|key| u64::from(key.bytes)).sum::<u64>()
        / (4 * keys.len() as u64).max(1)
        + 1;
    while let Some(block) = crowded.pop() {
        overflows[block] += 1;
        while loads[block] > payload {
            looks_left = looks_left.checked_sub(candidates.of(block).len())?;
            let harm = |&key: &usize| {
                let bytes = u64::from(keys[key].bytes);
                let other = homes[key][1] as usize;
                let [there, here] = [loads[other] + bytes, loads[block] - bytes]
                    .map(|load| load.saturating_sub(payload));
                here + there + u64::from(there > 0) * step * (1 + overflows[other])
            };
            let residents = candidates.of(block).iter().map(|&key| key as usize);
            let key = residents.filter(|&key| homes[key][0] as usize == block).min_by_key(harm)?;
            let bytes = u64::from(keys[key].bytes);
            let other = homes[key][1] as usize;
            homes[key].reverse();
            crowded.extend(
                (loads[other] <= payload && loads[other] + bytes > payload).then_some(other),
            );
            (loads[block], loads[other]) = (loads[block] - bytes, loads[other] + bytes);
        }
    }
    let byte = |eight: &[[u32; 2]]| {
        eight.iter().rfold(0, |byte, homes| byte << 1 | u8::from(homes[0] >= blocks))
    };
    Some(homes.chunks(8).map(byte).collect())
}
