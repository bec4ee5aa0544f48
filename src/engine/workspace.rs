//! The memory that a caller keeps from one product to the next, so that no product allocates or faults in its own.

use std::mem;

use super::{Cpu, Cut, Rows, meter::Meter, work};
use crate::{
    field::Field,
    query::{Encoding, Extent, Kind},
};

const LINE_BYTES: usize = 64;

/// Room for a batch's expanded queries and for its answers. It grows to the largest batch that it has held.
#[derive(Default)]
pub struct Workspace {
    pub(super) expanded: Arena,
    pub(super) answers: Vec<u8>,
}

impl Workspace {
    /// The answers of the last product, back to back.
    pub fn answers(&self) -> &[u8] {
        &self.answers
    }

    /// Takes the answers of the last product, with as much memory as they fill.
    pub fn take_answers(&mut self) -> Vec<u8> {
        // An earlier batch may have made the buffer far larger, and a server counts only a reply's length.
        let mut answers = mem::take(&mut self.answers);
        answers.shrink_to_fit();
        answers
    }
}

/// Memory that keys are expanded into.
#[derive(Default)]
pub(super) struct Arena(Vec<u8>);

impl Arena {
    /// Each query's coefficients: its own bytes if it is dense, or else its keys expanded here, on the threads of `cpu`.
    pub async fn expand<'a>(
        &'a mut self,
        rows: &Rows,
        cpu: &Cpu,
        cut: Cut,
        queries: &[(Kind, &'a [u8])],
        meter: &mut Meter,
    ) -> Vec<&'a [u8]> {
        let keys: Vec<_> = queries.iter().filter(|(kind, _)| kind.has_keys()).collect();
        let length = cut.query_bytes(rows);
        // Kernels read the same byte of many queries at once. Slots of an odd number of cache lines put
        // those bytes in different sets of the cache.
        let pitch = (length.div_ceil(LINE_BYTES) | 1) * LINE_BYTES;
        let room = self.aligned(keys.len() * pitch);

        // Queries are expanded side by side, a stint's worth at a time, unless one alone would outlast a stint.
        let mut together = Vec::with_capacity(keys.len());
        let mut together_work = 0.0;
        for (&&(kind, query), slot) in keys.iter().zip(room.chunks_mut(pitch)) {
            let encoding = Encoding { kind, ..cut.encoding };
            let extent = cut.extent(rows);
            let expansion = Expansion {
                field: rows.field(),
                encoding,
                extent,
                query,
                bits: &mut slot[..length],
            };
            let work = expansion.work();
            if !meter.fits(meter.on_one_thread(work)) {
                expansion.run_in_stints(cpu, meter).await;
                continue;
            }
            if !meter.fits(together_work + meter.on_cpu(work)) {
                meter.spend(mem::take(&mut together_work)).await;
                cpu.for_each(mem::take(&mut together), Expansion::run);
            }
            together_work += meter.on_cpu(work);
            together.push(expansion);
        }
        meter.spend(together_work).await;
        cpu.for_each(together, Expansion::run);

        let mut slots = room.chunks(pitch);
        let mut coefficients = Vec::with_capacity(queries.len());
        for &(kind, query) in queries {
            if kind.has_keys() {
                coefficients.push(&slots.next().expect("each key has a slot")[..length]);
            } else {
                coefficients.push(query);
            }
        }
        coefficients
    }

    /// `bytes` bytes that begin on a cache line, and may hold anything.
    fn aligned(&mut self, bytes: usize) -> &mut [u8] {
        if self.0.len() < bytes + LINE_BYTES {
            // Free the old buffer before making the new one, whose pages cost nothing until a batch reaches them.
            self.0 = Vec::new();
            self.0 = vec![0; (bytes + LINE_BYTES).next_power_of_two()];
        }
        let start = self.0.as_ptr().addr().wrapping_neg() % LINE_BYTES;
        &mut self.0[start..][..bytes]
    }
}

/// One query's keys, and the room for their bits.
struct Expansion<'a> {
    field: &'a Field,
    encoding: Encoding,
    extent: Extent,
    query: &'a [u8],
    bits: &'a mut [u8],
}

impl Expansion<'_> {
    fn work(&self) -> f64 {
        work::expansion(self.encoding.expansion_work(self.field, self.extent))
    }

    fn run(self) {
        self.encoding.expand_into(self.field, self.extent, self.query, self.bits);
    }

    /// Does as [`Self::run`], some summands at a time.
    async fn run_in_stints(self, cpu: &Cpu, meter: &mut Meter) {
        let mut rest = 0..self.encoding.summands(self.field, self.extent);
        let each = meter.on_one_thread(self.work()) / rest.len() as f64;
        self.bits.fill(0);
        while let Some(summands) = meter.take(&mut rest, each).await {
            cpu.within_tier(|| {
                self.encoding.add_summands(self.field, self.extent, self.query, summands, self.bits)
            });
        }
    }
}

/// Fills `buffer` with `length` zeros. If it is too small it is replaced, since fresh memory needs no clearing.
pub(super) fn zero(buffer: &mut Vec<u8>, length: usize) {
    buffer.clear();
    if buffer.capacity() < length {
        *buffer = vec![0; length];
    } else {
        buffer.resize(length, 0);
    }
}
