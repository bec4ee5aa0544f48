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
    /// The number of values so far: the answers, and the results of every step.
    values: usize,
    steps: Vec<DecodingStep>,
    /// The indices of the values that are zero if all answers are honest.
    zeros: Vec<usize>,
    /// The indices of the values that make up the blocks.
    outputs: Vec<usize>,
}

/// Appends a value for each row of `matrix`, which combines the values at the indices `inputs`.
#[derive(Debug, Clone)]
struct DecodingStep {
    matrix: Arc<Matrix>,
    inputs: Vec<usize>,
}

/// What the answers of one run decode to.
pub(crate) struct Decoded {
    /// The blocks' rows, back to back.
    pub rows: Vec<u8>,
    /// Whether all padding and all required values are zero. If not, some answer is wrong.
    pub is_consistent: bool,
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

    /// Appends `matrix` times the values at `inputs`, and returns the indices of the results.
    pub fn step(&mut self, matrix: impl Into<Arc<Matrix>>, inputs: Vec<usize>) -> Vec<usize> {
        let matrix = matrix.into();
        assert_eq!(matrix.columns(), inputs.len());
        let first = self.values;
        self.values += matrix.rows();
        self.steps.push(DecodingStep { matrix, inputs });
        (first..self.values).collect()
    }

    /// Appends all of `other`, with the values at `answers` as its answers. Returns its outputs.
    pub fn embed(&mut self, other: &Self, answers: Vec<usize>) -> Vec<usize> {
        // For each value of `other`, its index in this decoder.
        let mut places = answers;
        for DecodingStep { matrix, inputs } in &other.steps {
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
        let Decoded { rows, is_consistent } =
            self.decode_sums(field, answers, 1, stripes, row_bytes);
        if is_consistent { rows } else { vec![0; rows.len()] }
    }

    /// Like [`Self::decode`], for answers of `sums` pieces each, as folds and buckets give. The rows from
    /// every answer's first piece come first, then those from every second piece, and so on. They are
    /// returned even if some answer is seen to be wrong.
    pub fn decode_sums(
        &self,
        field: &Field,
        answers: &[&[u8]],
        sums: usize,
        stripes: usize,
        row_bytes: usize,
    ) -> Decoded {
        let piece_bytes = Form::new(Coefficients::Field, stripes).piece_bytes(field, row_bytes);
        let results = self.run_steps(answers, sums * piece_bytes);
        let value = |index| value_at(answers, &results, index);

        let mut is_consistent = self.zeros.iter().all(|&index| is_zero(value(index)));
        let mut rows = Vec::new();
        for (sum, row) in iproduct!(0..sums, self.outputs.chunks(stripes)) {
            let end = rows.len() + row_bytes;
            for &index in row {
                rows.extend_from_slice(&value(index)[sum * piece_bytes..][..piece_bytes]);
            }
            // Where the stripes do not divide a row, what lies past its end is padding.
            is_consistent &= is_zero(&rows[end..]);
            rows.truncate(end);
        }
        Decoded { rows, is_consistent }
    }

    /// The values that the steps append to `answers`, each `value_bytes` long.
    fn run_steps(&self, answers: &[&[u8]], value_bytes: usize) -> Vec<Vec<u8>> {
        let mut results: Vec<Vec<u8>> = Vec::new();
        for DecodingStep { matrix, inputs } in &self.steps {
            let inputs: Vec<_> = inputs.iter().map(|&i| value_at(answers, &results, i)).collect();
            results.extend(matrix.apply(&inputs, value_bytes));
        }
        results
    }
}

/// The value at `index`, counting first the `answers` and then the `results` of the steps.
fn value_at<'a>(answers: &[&'a [u8]], results: &'a [Vec<u8>], index: usize) -> &'a [u8] {
    match answers.get(index) {
        Some(answer) => answer,
        None => &results[index - answers.len()],
    }
}

fn is_zero(bytes: &[u8]) -> bool {
    bytes.iter().all(|&byte| byte == 0)
}
