//! The digest `D = W·R`, and the test `A·R = Q·D`.
//!
//! All three products take a long vector to a few elements, its *tag*. They use none of the
//! kernels' code, so that a fault there cannot hide itself.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use itertools::Itertools;

use super::{
    binary::Binary,
    odd::Odd,
    tags::{Tags, secret_rng},
};
use crate::{
    engine::{Cpu, Cut, Rows},
    field::{Coefficients, Field, Form},
    query::buckets::Query,
};

/// The most queries that one thread takes at a time.
const TASK_QUERIES: usize = 256;
/// About how many bytes one thread takes at a time.
const TASK_BYTES: usize = 1 << 20;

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

    /// The bytes that a digest of `rows` for `stripes` stripes would take.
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
        rows: &Rows,
        cpu: &Cpu,
        cut: Cut,
        queries: &[&[u8]],
        answers: &[u8],
    ) -> bool {
        match self {
            Self::Binary(digest) => digest.accepts(rows, cpu, cut, queries, answers),
            Self::Odd(digest) => digest.accepts(rows, cpu, cut, queries, answers),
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
        let field = rows.field().clone();
        let width = piece_bytes(rows, stripes);
        let words = tags.words();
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

    fn accepts(&self, rows: &Rows, cpu: &Cpu, cut: Cut, queries: &[&[u8]], answers: &[u8]) -> bool {
        let fold = cut.encoding.fold;
        let width = cut.piece_bytes(rows);
        if let Some(queries) = cut.bucket_queries(rows, queries) {
            return queries.zip(answers.chunks(cut.answer_bytes(rows))).all(|(query, answer)| {
                self.accepts_buckets(
                    cpu,
                    cut.form().coefficients,
                    &query,
                    &answer.chunks(width).collect_vec(),
                )
            });
        }
        let each = queries.len().div_ceil(cpu.threads().div_ceil(fold)).min(TASK_QUERIES);
        let each = each.max(TASK_BYTES.div_ceil(self.digest.len()));
        let batches = queries.chunks(each).zip(answers.chunks(each * fold * width));
        let right = AtomicBool::new(true);
        cpu.for_each(
            batches.cartesian_product(0..fold).collect(),
            |((queries, answers), place)| {
                let places =
                    (0..cut.coefficients(rows)).map(|index| cut.folded(rows, index, place));
                let gathered = (fold > 1).then(|| self.tags.gather(&self.digest, places));
                let digest = gathered.as_deref().unwrap_or(&self.digest);
                let mut expected = vec![T::Word::default(); queries.len() * self.tags.words()];
                self.tags.combine_all(cut.form().coefficients, queries, digest, &mut expected);
                let sums = answers.chunks(width).skip(place).step_by(fold).collect_vec();
                right.fetch_and(expected == self.tags_of(&sums), Relaxed);
            },
        );
        right.into_inner()
    }

    fn accepts_buckets(
        &self,
        cpu: &Cpu,
        encoding: Coefficients,
        query: &Query,
        sums: &[&[u8]],
    ) -> bool {
        let words = self.tags.words();
        let expected = self.tags.scatter(encoding, query, &self.digest).unwrap_or_else(|| {
            let members = query.members();
            let mut tags = vec![T::Word::default(); sums.len() * words];
            cpu.for_each(tags.chunks_mut(words).enumerate().collect(), |(bucket, tag)| {
                let (count, piece) = members.pieces(bucket);
                let digest = self.tags.gather(&self.digest, (0..count).map(piece).map(Some));
                let vector = members.coefficients(bucket, &self.field, encoding);
                self.tags.combine(encoding, &vector, &digest, tag);
            });
            tags
        });
        let each = TASK_BYTES.div_ceil(sums[0].len());
        let right = AtomicBool::new(true);
        cpu.for_each(
            sums.chunks(each).zip(expected.chunks(each * words)).collect(),
            |(sums, tags)| {
                right.fetch_and(tags == self.tags_of(sums), Relaxed);
            },
        );
        right.into_inner()
    }

    /// `A·R`.
    fn tags_of(&self, sums: &[&[u8]]) -> Vec<T::Word> {
        let mut found = vec![T::Word::default(); sums.len() * self.tags.words()];
        self.tags.combine_all(self.field.row_encoding(), sums, &self.secret, &mut found);
        found
    }
}

fn piece_bytes(rows: &Rows, stripes: usize) -> usize {
    Form::new(Coefficients::Field, stripes).piece_bytes(rows.field(), rows.row_bytes())
}
