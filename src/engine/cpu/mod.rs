//! The CPU backend.

use std::{fmt, sync::Arc};

use super::Rows;
pub(super) use super::reference::Reference as Loaded;
use crate::{error::Result, matrix::Matrix};

/// An instruction set that there are kernels for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Tier {
    /// Any processor.
    Portable,
}

/// An instruction set and the threads to run it on. The default is the best set, on every core.
#[derive(Clone, Default)]
pub struct Cpu {}

impl Cpu {
    /// The best instruction set, on so many threads.
    pub fn new(_threads: usize) -> Result<Self> {
        Ok(Self {})
    }

    pub(super) fn load(&self, rows: Arc<Rows>) -> Loaded {
        Loaded(rows)
    }
}

impl fmt::Display for Cpu {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("CPU")
    }
}

/// `outputs = matrix · inputs` on the calling thread. All are valid row data of one length.
pub(crate) fn combine(matrix: &Matrix, inputs: &[&[u8]], outputs: &mut [&mut [u8]]) {
    let bytes = inputs.first().map_or(0, |input| input.len());
    outputs
        .iter_mut()
        .zip(matrix.apply(inputs, bytes))
        .for_each(|(to, from)| to.copy_from_slice(&from));
}
