//! Random shares and queries, from fixed seeds, so that every run and process has the same.

use std::sync::Arc;

use anyhow::Result;
use pirx::{
    engine::Rows,
    field::{Coefficients, Field, Form},
};
use rand::{RngExt, SeedableRng, rngs::SmallRng};

/// A random share over `field` of about `bytes` bytes, in rows of `row_bytes`.
pub(crate) fn share(field: &Field, bytes: usize, row_bytes: usize) -> Result<Arc<Rows>> {
    let rows = Rows::fill(field, (bytes / row_bytes.max(1)).max(1), row_bytes, |rows| {
        fill(&mut SmallRng::seed_from_u64(1), field, field.row_encoding(), rows);
        Ok(())
    })?;
    Ok(Arc::new(rows))
}

/// Random queries to one share.
pub(crate) struct Batch {
    pub rows: Arc<Rows>,
    pub form: Form,
    /// The queries, one after another.
    bytes: Vec<u8>,
    query_bytes: usize,
}

impl Batch {
    pub fn new(rows: &Arc<Rows>, coefficients: Coefficients, queries: usize) -> Self {
        let form = Form::new(coefficients, 1);
        let query_bytes = form.query_bytes(rows.field(), rows.count());
        let mut bytes = vec![0; queries * query_bytes];
        fill(&mut SmallRng::seed_from_u64(2), rows.field(), coefficients, &mut bytes);
        if coefficients == Coefficients::Bits {
            // The bits past the last row must be zero.
            let padding = query_bytes * 8 - rows.count();
            for query in bytes.chunks_mut(query_bytes) {
                query[query_bytes - 1] >>= padding;
            }
        }
        Self { rows: rows.clone(), form, bytes, query_bytes }
    }

    pub fn queries(&self) -> Vec<&[u8]> {
        self.bytes.chunks(self.query_bytes).collect()
    }

    pub fn count(&self) -> usize {
        self.bytes.len() / self.query_bytes
    }

    pub fn answer_bytes(&self) -> usize {
        self.count() * self.rows.row_bytes()
    }

    /// Share bytes times queries, in billions: what a rate in GB/s counts.
    pub fn work(&self) -> f64 {
        self.rows.bytes().len() as f64 * self.count() as f64 / 1e9
    }
}

/// Fills `bytes` with random bits, or with random elements of `field`, as `encoding` says.
fn fill(rng: &mut SmallRng, field: &Field, encoding: Coefficients, bytes: &mut [u8]) {
    rng.fill(bytes);
    // A random number of so many bits is scaled down to one below the field's order.
    let scale = |value: u32, bits: u32| (value * field.order()) >> bits;
    match (encoding, field.element_bytes()) {
        (Coefficients::Bits, _) => {}
        (Coefficients::Field, 1) => {
            for byte in bytes {
                *byte = scale((*byte).into(), 8) as u8;
            }
        }
        (Coefficients::Field, _) => {
            for pair in bytes.as_chunks_mut().0 {
                *pair = (scale(u16::from_le_bytes(*pair).into(), 16) as u16).to_le_bytes();
            }
        }
    }
}
