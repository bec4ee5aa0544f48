//! From answers to blocks: a linear map, kept as a product of small ones.

use crate::{field::Field, matrix::Matrix};

/// A straight-line program on pieces. Its first values are one run's answers, server after
/// server; each step appends more.
#[derive(Debug, Clone)]
pub(crate) struct Decoder {
    values: usize,
    steps: Vec<(Matrix, Vec<usize>)>,
    outputs: Vec<usize>,
}

impl Decoder {
    /// A program, so far empty, on this many answers.
    pub fn new(answers: usize) -> Self {
        Self { values: answers, steps: Vec::new(), outputs: Vec::new() }
    }

    /// The decoder whose outputs are `matrix` times the answers.
    pub fn from_matrix(matrix: Matrix) -> Self {
        let mut decoder = Self::new(matrix.columns());
        let inputs = (0..matrix.columns()).collect();
        let outputs = decoder.step(matrix, inputs);
        decoder.with_outputs(outputs)
    }

    /// Appends `matrix` times the values at `inputs`, and returns where the results are.
    pub fn step(&mut self, matrix: Matrix, inputs: Vec<usize>) -> Vec<usize> {
        assert_eq!(matrix.columns(), inputs.len());
        let first = self.values;
        self.values += matrix.rows();
        self.steps.push((matrix, inputs));
        (first..self.values).collect()
    }

    /// Names the results: for each block, for each of its rows, each stripe.
    pub fn with_outputs(self, outputs: Vec<usize>) -> Self {
        Self { outputs, ..self }
    }

    /// The rows of the run's blocks, back to back. Every answer that it reads is valid row data.
    ///
    /// Padding is dropped unread. Which answers it came from is the same for every block, so that
    /// tells a server nothing.
    pub fn decode(
        &self,
        field: &Field,
        answers: &[&[u8]],
        stripes: usize,
        row_bytes: usize,
    ) -> Vec<u8> {
        let piece_bytes = row_bytes.div_ceil(stripes).next_multiple_of(field.element_bytes());
        let mut results: Vec<Vec<u8>> = Vec::new();
        for (matrix, inputs) in &self.steps {
            let inputs: Vec<_> = inputs.iter().map(|&i| value(answers, &results, i)).collect();
            results.extend(matrix.apply(&inputs, piece_bytes));
        }
        let mut rows = Vec::new();
        for pieces in self.outputs.chunks(stripes) {
            let end = rows.len() + row_bytes;
            pieces.iter().for_each(|&i| rows.extend_from_slice(value(answers, &results, i)));
            rows.truncate(end);
        }
        rows
    }
}

fn value<'a>(answers: &[&'a [u8]], results: &'a [Vec<u8>], index: usize) -> &'a [u8] {
    answers.get(index).copied().unwrap_or_else(|| &results[index - answers.len()])
}
