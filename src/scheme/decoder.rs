//! The decoder, which turns answers into blocks: a linear map, kept as a product of small ones.

use std::sync::Arc;

use itertools::iproduct;

use crate::{
    field::{Coefficients, Field, Form},
    matrix::Matrix,
};

/// A linear map from answers to blocks, as a straight-line program whose values are each one stripe
/// long. The first values are one run's answers, server after server; each step appends more.
#[derive(Debug, Clone)]
pub(crate) struct Decoder {
    values: usize,
    steps: Vec<(Arc<Matrix>, Vec<usize>)>,
    zeros: Vec<usize>,
    outputs: Vec<usize>,
}

impl Decoder {
    /// A decoder with no steps yet, whose inputs are `answers` answers.
    pub fn new(answers: usize) -> Self {
        Self { values: answers, steps: Vec::new(), zeros: Vec::new(), outputs: Vec::new() }
    }

    /// The decoder whose outputs are `matrix` times the answers.
    pub fn from_matrix(matrix: Matrix) -> Self {
        let mut decoder = Self::new(matrix.columns());
        let inputs = (0..matrix.columns()).collect();
        let outputs = decoder.step(matrix, inputs);
        decoder.with_outputs(outputs)
    }

    /// Appends `matrix` times the values at `inputs`, and returns where the results are.
    pub fn step(&mut self, matrix: impl Into<Arc<Matrix>>, inputs: Vec<usize>) -> Vec<usize> {
        let matrix = matrix.into();
        assert_eq!(matrix.columns(), inputs.len());
        let first = self.values;
        self.values += matrix.rows();
        self.steps.push((matrix, inputs));
        (first..self.values).collect()
    }

    /// Appends all of `other`, with the values at `answers` as its answers. Returns its outputs.
    pub fn embed(&mut self, other: &Self, answers: Vec<usize>) -> Vec<usize> {
        let mut places = answers;
        for (matrix, inputs) in &other.steps {
            let inputs = inputs.iter().map(|&i| places[i]).collect();
            places.extend(self.step(matrix.clone(), inputs));
        }
        self.require_zero(other.zeros.iter().map(|&i| places[i]));
        other.outputs.iter().map(|&i| places[i]).collect()
    }

    /// Requires the values at the indices `values` to be zero, as they are if all answers are honest.
    ///
    /// A decoder that depends on the wanted block must output or check all that a server can
    /// change. Otherwise the server learns about the block from whether its lie was noticed.
    pub fn require_zero(&mut self, values: impl IntoIterator<Item = usize>) {
        self.zeros.extend(values);
    }

    /// Sets `outputs`, the indices of the values that are the result: for each block, for each of
    /// its rows, each stripe.
    pub fn with_outputs(self, outputs: Vec<usize>) -> Self {
        Self { outputs, ..self }
    }

    /// Decodes one run's `answers` into its blocks' rows, back to back, each `row_bytes` long and
    /// made of `stripes` stripes. Every answer that is read must be valid row data.
    ///
    /// If some answer is seen to be wrong, the rows are all zeros. They then fail authentication
    /// just as any other wrong rows do.
    pub fn decode(
        &self,
        field: &Field,
        answers: &[&[u8]],
        stripes: usize,
        row_bytes: usize,
    ) -> Vec<u8> {
        let (rows, is_consistent) = self.decode_sums(field, answers, 1, stripes, row_bytes);
        if is_consistent { rows } else { vec![0; rows.len()] }
    }

    /// Like [`Self::decode`], for answers of `sums` pieces each. Returns the rows from every first piece,
    /// then those from every second, and so on; and whether all padding and all required values are zero.
    pub fn decode_sums(
        &self,
        field: &Field,
        answers: &[&[u8]],
        sums: usize,
        stripes: usize,
        row_bytes: usize,
    ) -> (Vec<u8>, bool) {
        let piece_bytes = Form::new(Coefficients::Field, stripes).piece_bytes(field, row_bytes);
        let mut results: Vec<Vec<u8>> = Vec::new();
        for (matrix, inputs) in &self.steps {
            let inputs: Vec<_> = inputs.iter().map(|&i| value(answers, &results, i)).collect();
            results.extend(matrix.apply(&inputs, sums * piece_bytes));
        }
        let is_zero = |bytes: &[u8]| bytes.iter().all(|&byte| byte == 0);
        let mut consistent = self.zeros.iter().all(|&i| is_zero(value(answers, &results, i)));
        let mut rows = Vec::new();
        for (sum, pieces) in iproduct!(0..sums, self.outputs.chunks(stripes)) {
            let end = rows.len() + row_bytes;
            for &i in pieces {
                rows.extend_from_slice(
                    &value(answers, &results, i)[sum * piece_bytes..][..piece_bytes],
                );
            }
            consistent &= is_zero(&rows[end..]);
            rows.truncate(end);
        }
        (rows, consistent)
    }
}

fn value<'a>(answers: &[&'a [u8]], results: &'a [Vec<u8>], index: usize) -> &'a [u8] {
    answers.get(index).copied().unwrap_or_else(|| &results[index - answers.len()])
}
