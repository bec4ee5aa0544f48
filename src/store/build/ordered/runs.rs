//! Sorts rules by where they start, in bounded memory.
//!
//! This is an external merge sort. A few batches of the spill at a time are sorted in memory, and
//! written to a scratch file as a *run*. The runs are never merged on disk: each walk over the rules
//! has a cursor in every run, and takes the next rule from the cursor that is furthest behind.

use std::{
    cmp::Ordering,
    collections::{BinaryHeap, binary_heap::PeekMut},
    ops::Range,
    path::Path,
};

use bytemuck::{Pod, Zeroable};
use rayon::prelude::*;

use crate::{
    error::Result,
    store::build::{
        BuildReporter,
        packer::{Buffers, Packer},
        scratch::{BATCH_BYTES, ScratchFile},
        spill::Spill,
    },
    table::{Fields, Keying, keys::rule::Span},
};

/// The batches of a spill that make one run.
const RUN_BATCHES: usize = 4;
/// The runs that are sorted in parallel.
const RUNS_AT_ONCE: usize = 2;
/// The bytes that the cursors of a walk share for their buffers.
const ALL_BUFFERS_BYTES: usize = 32 << 20;
/// The least that a cursor reads at a time, however many runs there are.
const LEAST_READ_BYTES: usize = 16 << 10;

/// A rule's span, and its record as a block holds it.
#[derive(Clone, Copy)]
pub(super) struct PackedRule<'a> {
    pub start: &'a [u8],
    pub end: &'a [u8],
    pub record: &'a [u8],
}

/// What a run has before each rule: the lengths of the three pieces that follow.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Lengths {
    start: u32,
    end: u32,
    record: u32,
}

impl<'a> PackedRule<'a> {
    /// Appends the rule to `out`, as a run holds it.
    fn write(self, out: &mut Vec<u8>) {
        let lengths = Lengths {
            start: self.start.len() as u32,
            end: self.end.len() as u32,
            record: self.record.len() as u32,
        };
        out.extend_from_slice(bytemuck::bytes_of(&lengths));
        out.extend_from_slice(self.start);
        out.extend_from_slice(self.end);
        out.extend_from_slice(self.record);
    }

    /// The first rule in `bytes`, if all of it is there.
    fn read(mut bytes: &'a [u8]) -> Option<Self> {
        let lengths: Lengths =
            bytemuck::pod_read_unaligned(bytes.split_off(..size_of::<Lengths>())?);
        let start = bytes.split_off(..lengths.start as usize)?;
        let end = bytes.split_off(..lengths.end as usize)?;
        let record = bytes.split_off(..lengths.record as usize)?;
        Some(Self { start, end, record })
    }

    /// The bytes that the rule takes in a run.
    fn written_bytes(self) -> usize {
        size_of::<Lengths>() + self.start.len() + self.end.len() + self.record.len()
    }
}

/// Every rule of a layer, sorted. Rules that start at the same point keep the input's order.
pub(super) struct Runs {
    pub keying: Keying,
    /// The bytes of all the rules' records, as blocks hold them.
    pub bytes: u64,
    file: ScratchFile,
    /// Where each run lies in the file.
    runs: Vec<Range<u64>>,
}

impl Runs {
    /// Packs the rules in `spill`, and sorts them into runs in a scratch file in `folder`.
    pub fn sort(
        mut spill: Spill,
        packer: &Packer,
        folder: &Path,
        report: &mut BuildReporter,
    ) -> Result<Self> {
        let mut file = ScratchFile::new(folder)?;
        let mut runs = Vec::new();
        let mut bytes = 0;
        for batches in spill.batches.chunks(RUN_BATCHES * RUNS_AT_ONCE) {
            let mut buffers = Vec::new();
            for of_run in batches.chunks(RUN_BATCHES) {
                let range = of_run[0].start..of_run[of_run.len() - 1].end;
                spill.file.read(range, buffers.push_mut(Vec::new()))?;
            }

            let sorted = buffers.par_iter().map(|records| sort_run(&spill.keying, packer, records));
            for run in sorted.collect::<Vec<_>>() {
                let mut run = run?;
                runs.push(file.append(&mut run.rules)?);
                bytes += run.record_bytes;
            }
            report.step("sorting", batches[batches.len() - 1].end, spill.file.length());
        }
        Ok(Self { keying: spill.keying, bytes, file, runs })
    }

    /// Visits every rule in order.
    pub fn for_each(&mut self, mut visit: impl FnMut(PackedRule) -> Result<()>) -> Result<()> {
        let step = (ALL_BUFFERS_BYTES / self.runs.len()).clamp(LEAST_READ_BYTES, BATCH_BYTES);
        let mut cursors = BinaryHeap::new();
        for run in &self.runs {
            let mut cursor = Cursor { unread: run.clone(), buffer: Vec::new(), at: 0, start: 0..0 };
            if cursor.fill(&mut self.file, step)? {
                cursors.push(cursor);
            }
        }

        while let Some(mut first) = cursors.peek_mut() {
            let rule = PackedRule::read(&first.buffer[first.at..]).expect("it was filled");
            let length = rule.written_bytes();
            visit(rule)?;
            first.at += length;
            if !first.fill(&mut self.file, step)? {
                PeekMut::pop(first);
            }
        }
        Ok(())
    }
}

/// One run, in memory.
struct SortedRun {
    /// Its rules in order, as [`PackedRule::write`] writes them.
    rules: Vec<u8>,
    /// The bytes of their records alone.
    record_bytes: u64,
}

/// Where one rule lies among the unsorted rules of a run. Sorting these moves no record.
struct Slot {
    offset: u32,
    /// The length of the point at which the rule starts.
    start_bytes: u32,
    written_bytes: u32,
}

/// Packs the `spilled` records, and sorts them by the points at which their rules start.
fn sort_run(keying: &Keying, packer: &Packer, mut spilled: &[u8]) -> Result<SortedRun> {
    let mut unsorted = Vec::new();
    let mut slots = Vec::new();
    let mut record_bytes = 0;
    let mut fields = Fields::default();
    let mut buffers = Buffers::default();
    let mut packed = Vec::new();
    while fields.decode(&mut spilled)? {
        let Span { start, end } = keying.span(&fields)?;
        packed.clear();
        packer.pack(&fields, &mut buffers, &mut packed);
        record_bytes += packed.len() as u64;

        let rule = PackedRule { start: &start, end: &end, record: &packed };
        slots.push(Slot {
            offset: unsorted.len() as u32,
            start_bytes: start.len() as u32,
            written_bytes: rule.written_bytes() as u32,
        });
        rule.write(&mut unsorted);
    }

    slots.sort_by_key(|slot| {
        let start = slot.offset as usize + size_of::<Lengths>();
        &unsorted[start..start + slot.start_bytes as usize]
    });
    let mut rules = Vec::with_capacity(unsorted.len());
    for slot in slots {
        rules.extend_from_slice(&unsorted[slot.offset as usize..][..slot.written_bytes as usize]);
    }
    Ok(SortedRun { rules, record_bytes })
}

/// How far a walk has read one run.
///
/// Cursors compare in reverse, so that a heap has the one with the earliest next rule on top.
struct Cursor {
    /// The range of the file that holds the rest of the run, after what is in the buffer.
    unread: Range<u64>,
    buffer: Vec<u8>,
    /// Where the next rule lies in the buffer.
    at: usize,
    /// Where the buffer has the point at which that rule starts.
    start: Range<usize>,
}

impl Cursor {
    /// Brings all of the next rule into the buffer, reading at least `step` bytes at a time.
    /// Returns `false` at the end of the run.
    fn fill(&mut self, file: &mut ScratchFile, step: usize) -> Result<bool> {
        loop {
            if let Some(rule) = PackedRule::read(&self.buffer[self.at..]) {
                let start = self.at + size_of::<Lengths>();
                self.start = start..start + rule.start.len();
                return Ok(true);
            }
            if self.unread.is_empty() {
                return Ok(false);
            }

            self.buffer.drain(..self.at);
            self.at = 0;
            self.buffer.shrink_to(2 * step);
            // The buffer doubles for a rule that is longer than a step.
            let end = self.unread.end.min(self.unread.start + step.max(self.buffer.len()) as u64);
            file.read(self.unread.start..end, &mut self.buffer)?;
            self.unread.start = end;
        }
    }

    /// What the next rule sorts by: its start, and then its run's place in the file. Runs lie in the
    /// input's order, so that keeps the sort stable.
    fn place(&self) -> (&[u8], u64) {
        (&self.buffer[self.start.clone()], self.unread.end)
    }
}

impl Ord for Cursor {
    fn cmp(&self, other: &Self) -> Ordering {
        other.place().cmp(&self.place())
    }
}

impl PartialOrd for Cursor {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Cursor {
    fn eq(&self, other: &Self) -> bool {
        self.place() == other.place()
    }
}

impl Eq for Cursor {}
