//! Intel's ISA-L: `ec_encode_data` is a matrix product over GF(2^8) modulo 0x11D.

use std::{ffi::c_int, sync::Arc};

use anyhow::Result;
use erasure_isa_l_sys as sys;
use itertools::{Itertools, iproduct};
use pirx::{
    engine::{Backend, Rows},
    field::Form,
};

use crate::{
    measure,
    workload::{self, Batch},
};

#[derive(Debug, Clone, Copy)]
pub(crate) struct IsalSetting {
    /// The rows that one call takes, and the bytes that it takes of each.
    tile: (usize, usize),
    /// Whether to run ISA-L's AVX2 code, rather than its best for the processor.
    avx2: bool,
}

pub(crate) struct Isal {
    rows: Arc<Rows>,
    setting: IsalSetting,
}

/// A cache line. ISA-L writes faster to buffers that are aligned to these.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C, align(64))]
struct CacheLine([u64; 8]);

impl Isal {
    /// ISA-L with the tile that is fastest for `batch`. The tiles of a large batch are tried on a
    /// quarter of the share, which is still past any cache. With `avx2` it runs its AVX2 code, and
    /// otherwise its best for the processor.
    pub fn tuned(batch: &Batch, avx2: bool) -> Result<Self> {
        let field = batch.rows.field();
        let row_bytes = batch.rows.row_bytes();
        let divisor = if batch.count() > 8 { 4 } else { 1 };
        let rows = workload::share(field, batch.rows.bytes().len() / divisor, row_bytes)?;
        let trial = Batch::new(&rows, batch.form.coefficients, batch.count());
        let tiles = iproduct!([4, 8, 12, 16, 32, 64, 128], [row_bytes / 4, row_bytes]);
        let seconds =
            |setting| Ok(measure::product(&Self { rows: rows.clone(), setting }, &trial)?.1);
        let setting = super::fastest(tiles.map(|tile| IsalSetting { tile, avx2 }), seconds)?;
        Ok(Self { rows: batch.rows.clone(), setting })
    }

    pub fn name(&self) -> String {
        let IsalSetting { tile: (rows, bytes), avx2 } = self.setting;
        format!("ISA-L{}, tiles of {rows} by {bytes}", if avx2 { " AVX2" } else { "" })
    }

    /// `outputs = matrix · inputs`, on `bytes` bytes of each.
    fn encode(&self, tables: &mut [u8], inputs: &[&[u8]], outputs: &mut [u8], bytes: usize) {
        let mut from = inputs.iter().map(|input| input[..bytes].as_ptr().cast_mut()).collect_vec();
        let mut to = outputs.chunks_exact_mut(bytes).map(<[u8]>::as_mut_ptr).collect_vec();
        assert!(tables.len() >= 32 * from.len() * to.len());
        let encode = if self.setting.avx2 { sys::ec_encode_data_avx2 } else { sys::ec_encode_data };
        let [bytes, k, rows] = [bytes, from.len(), to.len()].map(|count| count as c_int);
        // SAFETY: each pointer has `bytes` bytes behind it, the inputs are only read, the tables
        // are long enough, and AVX2 is asked for only where the processor has it.
        unsafe { encode(bytes, k, rows, tables.as_mut_ptr(), from.as_mut_ptr(), to.as_mut_ptr()) }
    }
}

impl Backend for Isal {
    fn multiply(&self, _: Form, queries: &[&[u8]], answers: &mut [u8]) -> pirx::Result<()> {
        let row_bytes = self.rows.row_bytes();
        let count = queries.len();
        let (depth, width) = self.setting.tile;
        let lines = |bytes: usize| bytemuck::zeroed_vec::<CacheLine>(bytes / 64);
        let mut sums = lines(count * row_bytes);
        let mut terms = lines(count * width);
        let mut matrix = Vec::new();
        let mut tables = vec![0; 32 * depth * count];
        let init = if self.setting.avx2 { sys::ec_init_tables_base } else { sys::ec_init_tables };

        for (first, block) in (0..).step_by(depth).zip(self.rows.bytes().chunks(depth * row_bytes))
        {
            let k = block.len() / row_bytes;
            matrix.clear();
            queries.iter().for_each(|query| matrix.extend_from_slice(&query[first..][..k]));
            // SAFETY: the matrix is `count` by `k`, and the tables have 32 bytes for each entry.
            unsafe { init(k as c_int, count as c_int, matrix.as_mut_ptr(), tables.as_mut_ptr()) };
            for (column, sums) in (0..).step_by(width).zip(sums.chunks_mut(terms.len())) {
                let inputs = block.chunks(row_bytes).map(|row| &row[column..]).collect_vec();
                self.encode(&mut tables, &inputs, bytemuck::cast_slice_mut(&mut terms), width);
                add(sums, &terms);
            }
        }
        let parts = bytemuck::cast_slice::<_, u8>(&sums).chunks(width);
        for ((column, query), part) in iproduct!((0..row_bytes).step_by(width), 0..count).zip(parts)
        {
            answers[query * row_bytes + column..][..width].copy_from_slice(part);
        }
        Ok(())
    }
}

/// ISA-L overwrites its outputs, so its tiles are summed here, on the widest vectors there are.
fn add(sums: &mut [CacheLine], terms: &[CacheLine]) {
    #[inline(always)]
    fn xor(sums: &mut [u64], terms: &[u64]) {
        sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum ^= term);
    }
    #[target_feature(enable = "avx512f")]
    fn avx512(sums: &mut [u64], terms: &[u64]) {
        xor(sums, terms);
    }
    #[target_feature(enable = "avx2")]
    fn avx2(sums: &mut [u64], terms: &[u64]) {
        xor(sums, terms);
    }
    let sums = bytemuck::cast_slice_mut(sums);
    let terms = bytemuck::cast_slice(terms);
    if is_x86_feature_detected!("avx512f") {
        // SAFETY: the processor has AVX-512.
        unsafe { avx512(sums, terms) }
    } else if is_x86_feature_detected!("avx2") {
        // SAFETY: the processor has AVX2.
        unsafe { avx2(sums, terms) }
    } else {
        xor(sums, terms);
    }
}
