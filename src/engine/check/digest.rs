//! The digest `D = W·R`, and the test `A·R = Q·D`.
//!
//! All three products take a long vector to a few elements, its *tag*. They use none of the
//! kernels' code, so that a fault there cannot hide itself.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use rand::rngs::StdRng;

use super::{binary::Binary, odd::Odd, secret_rng};
use crate::{
    engine::{Cpu, Rows},
    field::{Coefficients, Field, Form},
};

/// About how many bytes one thread takes at a time.
const TASK_BYTES: usize = 1 << 20;

/// Arithmetic on tags: vectors of at least `security_width` elements.
pub(super) trait Tags: Sync {
    type Word: Copy + Default + PartialEq + Send + Sync;

    /// The words in a tag.
    fn words(&self) -> usize;

    /// `count` uniform tags.
    fn random(&self, rng: &mut StdRng, count: usize) -> Vec<Self::Word>;

    /// Tags that lie back to back, in the order that `combine` reads.
    fn arrange(&self, tags: Vec<Self::Word>) -> Vec<Self::Word> {
        tags
    }

    /// Writes the sum of each coefficient in `vector` times its tag. Missing ones are zero.
    fn combine(
        &self,
        encoding: Coefficients,
        vector: &[u8],
        tags: &[Self::Word],
        sum: &mut [Self::Word],
    );
}

pub(super) enum Digest {
    Binary(Over<Binary>),
    Odd(Over<Odd>),
}

impl Digest {
    pub fn new(rows: &Rows, cpu: &Cpu, stripes: usize) -> Self {
        match rows.field().characteristic() {
            2 => Self::Binary(Over::new(Binary::new(rows.field()), rows, cpu, stripes)),
            _ => Self::Odd(Over::new(Odd::new(rows.field()), rows, cpu, stripes)),
        }
    }

    /// The memory that a digest would take.
    pub fn bytes(rows: &Rows, stripes: usize) -> usize {
        let field = rows.field();
        let tag = match field.characteristic() {
            2 => Binary::new(field).words() * size_of::<u64>(),
            _ => Odd::new(field).words() * size_of::<i16>(),
        };
        let tags =
            (rows.count() * stripes).saturating_add(field.row_elements(piece_bytes(rows, stripes)));
        tags.saturating_mul(tag)
    }

    pub fn accepts(
        &self,
        cpu: &Cpu,
        coefficients: Coefficients,
        queries: &[&[u8]],
        answers: &[u8],
    ) -> bool {
        match self {
            Self::Binary(digest) => digest.accepts(cpu, coefficients, queries, answers),
            Self::Odd(digest) => digest.accepts(cpu, coefficients, queries, answers),
        }
    }
}

pub(super) struct Over<T: Tags> {
    tags: T,
    field: Field,
    /// `R`: a tag for each element of a piece.
    secret: Vec<T::Word>,
    /// `D`: a tag for each piece.
    digest: Vec<T::Word>,
}

impl<T: Tags> Over<T> {
    fn new(tags: T, rows: &Rows, cpu: &Cpu, stripes: usize) -> Self {
        let (field, width, words) =
            (rows.field().clone(), piece_bytes(rows, stripes), tags.words());
        let secret = tags.random(&mut secret_rng(), field.row_elements(width));
        let mut digest = vec![T::Word::default(); rows.count() * stripes * words];
        let pieces = TASK_BYTES.div_ceil(width);
        let tasks = (0..).step_by(pieces).zip(digest.chunks_mut(pieces * words)).collect();
        cpu.for_each(tasks, |(first, sums)| {
            for (index, sum) in (first..).zip(sums.chunks_mut(words)) {
                tags.combine(field.row_encoding(), rows.piece(index, stripes, width), &secret, sum);
            }
        });
        Self { digest: tags.arrange(digest), tags, field, secret }
    }

    fn accepts(
        &self,
        cpu: &Cpu,
        coefficients: Coefficients,
        queries: &[&[u8]],
        answers: &[u8],
    ) -> bool {
        let Self { tags, field, secret, digest } = self;
        let pairs: Vec<_> =
            queries.iter().zip(answers.chunks(answers.len() / queries.len())).collect();
        let right = AtomicBool::new(true);
        cpu.for_each(pairs.chunks(TASK_BYTES.div_ceil(digest.len())).collect(), |pairs| {
            let [mut expected, mut found] =
                [(); 2].map(|()| vec![T::Word::default(); tags.words()]);
            for (query, answer) in pairs {
                tags.combine(coefficients, query, digest, &mut expected);
                tags.combine(field.row_encoding(), answer, secret, &mut found);
                right.fetch_and(expected == found, Relaxed);
            }
        });
        right.into_inner()
    }
}

fn piece_bytes(rows: &Rows, stripes: usize) -> usize {
    Form::new(Coefficients::Field, stripes).piece_bytes(rows.field(), rows.row_bytes())
}
