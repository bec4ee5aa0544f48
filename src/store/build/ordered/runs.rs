//! Sorts rules by where they start: runs of them in memory, which are merged as they are read.

use std::{
    cmp::Ordering,
    collections::{BinaryHeap, binary_heap::PeekMut},
    ops::Range,
    path::Path,
};

use rayon::prelude::*;

use crate::{
    error::Result,
    store::build::{
        Report,
        packer::{Buffers, Packer},
        scratch::{BATCH_BYTES, Scratch},
        spill::Spill,
    },
    table::{Fields, Keying, keys::rule::Span},
};

/// The batches of a spill that make one run.
const RUN_BATCHES: usize = 4;
const RUNS_AT_ONCE: usize = 2;
/// What the buffers of all runs hold together, while each can have the second of these.
const BUFFER_BYTES: [usize; 2] = [32 << 20, 16 << 10];
/// Before each rule in a run: the lengths of its start, its end and its record.
type Lengths = [u32; 3];

/// A rule's span, and its record as a block holds it.
#[derive(Clone, Copy)]
pub(super) struct Entry<'a> {
    pub start: &'a [u8],
    pub end: &'a [u8],
    pub record: &'a [u8],
}

/// Every rule of a layer. Those that start together keep the input's order.
pub(super) struct Runs {
    pub keying: Keying,
    /// The bytes of all the rules' records, as blocks hold them.
    pub bytes: u64,
    file: Scratch,
    runs: Vec<Range<u64>>,
}

impl Runs {
    pub fn sort(
        mut spill: Spill,
        packer: &Packer,
        folder: &Path,
        report: &mut Report,
    ) -> Result<Self> {
        let mut file = Scratch::new(folder)?;
        let mut runs = Vec::new();
        let mut bytes = 0;
        for batches in spill.batches.chunks(RUN_BATCHES * RUNS_AT_ONCE) {
            let mut buffers = Vec::new();
            for run in batches.chunks(RUN_BATCHES) {
                spill
                    .file
                    .read(run[0].start..run[run.len() - 1].end, buffers.push_mut(Vec::new()))?;
            }
            let sorted = buffers.par_iter().map(|records| sort_run(&spill.keying, packer, records));
            for run in sorted.collect::<Vec<_>>() {
                let (mut entries, of_records) = run?;
                runs.push(file.append(&mut entries)?);
                bytes += of_records;
            }
            report.step("sorting", batches[batches.len() - 1].end, spill.file.length());
        }
        Ok(Self { keying: spill.keying, bytes, file, runs })
    }

    /// Visits every rule in order.
    pub fn for_each(&mut self, mut visit: impl FnMut(Entry) -> Result<()>) -> Result<()> {
        let step = (BUFFER_BYTES[0] / self.runs.len()).clamp(BUFFER_BYTES[1], BATCH_BYTES);
        let mut cursors = BinaryHeap::new();
        for run in &self.runs {
            let mut cursor = Cursor { unread: run.clone(), buffer: Vec::new(), at: 0, start: 0..0 };
            if cursor.fill(&mut self.file, step)? {
                cursors.push(cursor);
            }
        }
        while let Some(mut first) = cursors.peek_mut() {
            let (entry, length) = Entry::read(&first.buffer[first.at..]).expect("it was filled");
            visit(entry)?;
            first.at += length;
            if !first.fill(&mut self.file, step)? {
                PeekMut::pop(first);
            }
        }
        Ok(())
    }
}

/// The entries of these spilled records in order, and the length of the records once packed.
fn sort_run(keying: &Keying, packer: &Packer, mut records: &[u8]) -> Result<(Vec<u8>, u64)> {
    let mut entries = Vec::new();
    let mut bounds = Vec::new();
    let mut fields = Fields::default();
    let mut buffers = Buffers::default();
    let mut packed = Vec::new();
    let mut bytes = 0;
    while fields.decode(&mut records)? {
        let Span { start, end } = keying.span(&fields)?;
        packed.clear();
        packer.pack(&fields, &mut buffers, &mut packed);
        bytes += packed.len() as u64;
        let pieces = [&start[..], &end, &packed];
        let at = entries.len();
        let lengths: Lengths = pieces.map(|piece| piece.len() as u32);
        entries.extend_from_slice(bytemuck::bytes_of(&lengths));
        pieces.iter().for_each(|piece| entries.extend_from_slice(piece));
        bounds
            .push([at, at + size_of::<Lengths>() + start.len(), entries.len()].map(|at| at as u32));
    }
    let start =
        |&[at, end, _]: &[u32; 3]| &entries[at as usize + size_of::<Lengths>()..end as usize];
    bounds.sort_by_key(start);
    let mut sorted = Vec::with_capacity(entries.len());
    for [at, _, end] in bounds {
        sorted.extend_from_slice(&entries[at as usize..end as usize]);
    }
    Ok((sorted, bytes))
}

impl<'a> Entry<'a> {
    /// The first entry and its length, if all of it is in `bytes`.
    fn read(bytes: &'a [u8]) -> Option<(Self, usize)> {
        let (lengths, mut rest) = bytes.split_at_checked(size_of::<Lengths>())?;
        let lengths: Lengths = bytemuck::pod_read_unaligned(lengths);
        let [start, end, record] = lengths.map(|length| rest.split_off(..length as usize));
        Some((Self { start: start?, end: end?, record: record? }, bytes.len() - rest.len()))
    }
}

/// How far one run has been read. The one whose next rule comes first is the greatest.
struct Cursor {
    unread: Range<u64>,
    buffer: Vec<u8>,
    /// Where in the buffer the next entry lies, and the point at which it starts.
    at: usize,
    start: Range<usize>,
}

impl Cursor {
    /// Brings the next entry into the buffer, `step` bytes at a time, and says whether there is one.
    fn fill(&mut self, file: &mut Scratch, step: usize) -> Result<bool> {
        loop {
            if let Some((entry, _)) = Entry::read(&self.buffer[self.at..]) {
                let start = self.at + size_of::<Lengths>();
                self.start = start..start + entry.start.len();
                return Ok(true);
            }
            if self.unread.is_empty() {
                return Ok(false);
            }
            self.buffer.drain(..std::mem::take(&mut self.at));
            self.buffer.shrink_to(2 * step);
            let end = self.unread.end.min(self.unread.start + step.max(self.buffer.len()) as u64);
            file.read(self.unread.start..end, &mut self.buffer)?;
            self.unread.start = end;
        }
    }

    /// Earlier runs end earlier in the file, and hold earlier rules.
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
