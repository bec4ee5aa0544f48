//! Reads a source's symbols a batch of words at a time, and arranges them in planes for the kernels.
//!
//! A file has all the symbols of one word together. A kernel wants one symbol of all the words together,
//! which is a [`Plane`]. [`deal`] and [`gather`] go between the two.

use std::{mem, ops::Range, thread};

use itertools::Itertools;

use super::helper::{Remote, SymbolLocation, SymbolSource};
use crate::{
    engine,
    error::Result,
    matrix::Matrix,
    store::{Part, node::NodeReader},
};

/// One symbol of each word in a batch. The kernels then take a whole batch in one call.
pub(super) type Plane = Vec<u8>;

/// Has each of `readers` draw the batch `words`, and returns how each fared. If any reads from a
/// server they all draw at once, so that the round trips overlap.
pub(super) fn draw_all(readers: &mut [SymbolReader], words: &Range<usize>) -> Vec<Result<()>> {
    if !readers.iter().any(SymbolReader::is_remote) {
        return readers.iter_mut().map(|reader| reader.draw(words.clone())).collect();
    }
    thread::scope(|scope| {
        let threads = readers.iter_mut().map(|reader| scope.spawn(|| reader.draw(words.clone())));
        let threads = threads.collect_vec();
        threads.into_iter().map(|thread| thread.join().expect("drawing does not panic")).collect()
    })
}

/// Reads one source of symbols, a batch at a time, and keeps in `sent` the combinations that a repair
/// plan asks for.
pub(super) struct SymbolReader<'a> {
    name: &'a str,
    part: &'a Part,
    /// The matrix that takes the source's symbols to the combinations that are asked for.
    sends: &'a Matrix,
    origin: PlaneOrigin<'a>,
    /// The batch's rows, word after word, as they are stored or sent.
    rows: Vec<u8>,
    symbols: Vec<Plane>,
    pub sent: Vec<Plane>,
}

/// Where a holder's planes come from.
enum PlaneOrigin<'a> {
    Node(Box<NodeReader>),
    Remote(&'a dyn Remote),
}

impl<'a> SymbolReader<'a> {
    pub fn open(holder: &'a SymbolSource, sends: &'a Matrix) -> Result<Self> {
        let origin = match holder.access {
            SymbolLocation::Node(node) => PlaneOrigin::Node(holder.part.read_node(node)?.into()),
            SymbolLocation::Remote(remote) => PlaneOrigin::Remote(remote),
        };
        Ok(Self {
            name: &holder.name,
            part: holder.part,
            sends,
            origin,
            rows: Vec::new(),
            symbols: Vec::new(),
            sent: Vec::new(),
        })
    }

    pub fn is_remote(&self) -> bool {
        matches!(self.origin, PlaneOrigin::Remote(_))
    }

    /// Reads the batch `words`, and leaves its combinations in `sent`.
    fn draw(&mut self, words: Range<usize>) -> Result<()> {
        let field = self.sends.field();
        let row_bytes = self.part.row_bytes();
        let plane_bytes = words.len() * row_bytes;
        match &mut self.origin {
            PlaneOrigin::Remote(remote) => {
                self.rows = remote.combine(self.part, words, self.sends)?
            }
            PlaneOrigin::Node(reader) => {
                self.rows.resize(self.sends.columns() * plane_bytes, 0);
                reader.read(&mut self.rows)?;
            }
        }
        // The kernels take only elements of the field.
        let valid = field.validate_row(&self.rows);
        valid.map_err(|cause| cause.context(format_args!("{} gives wrong bytes", self.name)))?;

        let count = self.rows.len() / plane_bytes;
        // A server has applied `sends` itself.
        if self.is_remote() || *self.sends == Matrix::identity(field, count) {
            deal(&mut self.rows, row_bytes, count, &mut self.sent);
        } else {
            deal(&mut self.rows, row_bytes, count, &mut self.symbols);
            multiply(self.sends, &self.symbols.iter().collect_vec(), plane_bytes, &mut self.sent);
        }
        Ok(())
    }

    /// Checks a node file's checksum, after reading whatever is left of it. A server has nothing to check.
    pub fn finish(self) -> Result<()> {
        match self.origin {
            PlaneOrigin::Node(reader) => reader.finish(),
            PlaneOrigin::Remote(_) => Ok(()),
        }
    }
}

/// Sets `outputs` to `matrix` times `inputs`, where each plane has `bytes`.
pub(super) fn multiply(matrix: &Matrix, inputs: &[&Plane], bytes: usize, outputs: &mut Vec<Plane>) {
    outputs.resize_with(matrix.rows(), Plane::new);
    for plane in outputs.iter_mut() {
        plane.resize(bytes, 0);
    }
    if !inputs.is_empty() {
        let inputs = inputs.iter().map(|plane| &plane[..]).collect_vec();
        engine::combine(matrix, &inputs, &mut outputs.iter_mut().map(|p| &mut p[..]).collect_vec());
    }
}

/// Deals rows that lie word after word into `count` planes.
fn deal(rows: &mut Vec<u8>, row_bytes: usize, count: usize, planes: &mut Vec<Plane>) {
    planes.resize_with(count, Plane::new);
    if let [only] = &mut planes[..] {
        return mem::swap(only, rows);
    }
    for plane in planes.iter_mut() {
        plane.clear();
    }
    for (index, row) in rows.chunks(row_bytes).enumerate() {
        planes[index % count].extend_from_slice(row);
    }
}

/// The rows of `planes`, each of `row_bytes`, laid word after word: the inverse of [`deal`]. It
/// uses `buffer` if it must copy.
pub(super) fn gather<'a>(
    planes: &'a [Plane],
    row_bytes: usize,
    buffer: &'a mut Vec<u8>,
) -> &'a [u8] {
    if let [only] = planes {
        return only;
    }
    buffer.clear();
    for start in (0..planes[0].len()).step_by(row_bytes) {
        for plane in planes {
            buffer.extend_from_slice(&plane[start..][..row_bytes]);
        }
    }
    buffer
}
