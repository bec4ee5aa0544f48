//! The digest `D = W·R`, and the test `A·R = Q·D`.
//!
//! Each of the three products `W·R`, `A·R` and `Q·D` takes a long vector to a few elements, its *tag*. They
//! use none of the kernels' code, so that a fault there cannot hide itself.

use std::sync::{
    OnceLock,
    atomic::{AtomicBool, Ordering::Relaxed},
};

use itertools::Itertools;

use super::{
    binary::BinaryTags,
    odd::OddTags,
    tags::{Tags, secret_rng},
};
use crate::{
    engine::{Cpu, Cut, Rows},
    field::{Coefficients, Field, Form},
    query::{
        Encoding,
        buckets::{Query, TABLES},
    },
};

/// The most queries that one thread takes at a time.
const TASK_QUERIES: usize = 256;
/// About how many bytes one thread takes at a time.
const TASK_BYTES: usize = 1 << 20;
/// The longest sum for which the secret is kept prepared, in which form it takes 64 times the sum's length.
pub(super) const MAX_PREPARED_BYTES: usize = 64 << 10;
/// The shortest sum for which the digest is kept prepared too, which doubles its memory.
const MIN_PREPARED_BYTES: usize = 512;

/// What a digest is made for: all of a [`Cut`] that says which bytes each coefficient multiplies.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct DigestShape(Cut);

impl DigestShape {
    /// Rows that are each cut into `stripes` pieces. A digest of these can check any fold of them too.
    pub fn stripes(stripes: usize) -> Self {
        Self(Form::new(Coefficients::Field, stripes).into())
    }

    /// The pieces of a merged `cut`, with all that share a coefficient side by side as one.
    pub fn folded(cut: Cut) -> Self {
        let form = Form::new(Coefficients::Field, cut.form().stripes);
        Self(Encoding { fold: cut.fold(), ..form.into() }.cut(cut.symbols()))
    }

    pub fn is_folded(self) -> bool {
        self.0.fold() > 1
    }

    /// The number of pieces, each of which has a tag in the digest.
    fn count(self, rows: &Rows) -> usize {
        self.0.coefficients(rows)
    }

    /// The length of a piece.
    fn width(self, rows: &Rows) -> usize {
        self.0.answer_bytes(rows)
    }

    /// Copies folded piece `index` into `joined`, which starts as zeros.
    fn join(self, rows: &Rows, index: usize, joined: &mut [u8]) {
        let width = self.0.piece_bytes(rows);
        for (place, slot) in joined.chunks_mut(width).enumerate() {
            if let Some(number) = self.0.folded(rows, index, place) {
                let piece = rows.piece(number, self.0.form().stripes, width);
                slot[..piece.len()].copy_from_slice(piece);
            }
        }
    }
}

/// A secret and its digest of a share, in the arithmetic of the share's field.
pub(super) enum ShareDigest {
    Binary(DigestOver<BinaryTags>),
    Odd(DigestOver<OddTags>),
}

impl ShareDigest {
    pub fn new(rows: &Rows, cpu: &Cpu, pieces: DigestShape) -> Self {
        match rows.field().characteristic() {
            2 => Self::Binary(DigestOver::new(BinaryTags::new(rows.field()), rows, cpu, pieces)),
            _ => Self::Odd(DigestOver::new(OddTags::new(rows.field()), rows, cpu, pieces)),
        }
    }

    /// The bytes that a digest of these `pieces` of `rows` would take.
    pub fn bytes(rows: &Rows, pieces: DigestShape) -> usize {
        let field = rows.field();
        let width = pieces.width(rows);
        let mut tags = pieces.count(rows).saturating_add(field.row_elements(width));
        if field.characteristic() != 2 {
            return tags.saturating_mul(OddTags::new(field).words() * size_of::<i16>());
        }
        if width <= MAX_PREPARED_BYTES {
            tags = tags.saturating_add(8 * width);
        }
        if width >= MIN_PREPARED_BYTES {
            tags = tags.saturating_add(pieces.count(rows));
        }
        tags.saturating_mul(BinaryTags::new(field).words() * size_of::<u64>())
    }

    /// Whether `A·R = Q·D`, for a `cut` that has this digest's stripes.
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

/// Whether `test` passes for every one of `tasks`, which run on the threads of `cpu`.
fn all_pass<T: Send>(cpu: &Cpu, tasks: Vec<T>, test: impl Fn(T) -> bool + Sync) -> bool {
    let all = AtomicBool::new(true);
    cpu.for_each(tasks, |task| {
        all.fetch_and(test(task), Relaxed);
    });
    all.into_inner()
}

/// A [`ShareDigest`] whose tags have the arithmetic `T`.
pub(super) struct DigestOver<T: Tags> {
    tags: T,
    field: Field,
    pieces: DigestShape,
    /// `R`: a tag for each element of a piece.
    secret: Vec<T::Word>,
    prepared_secret: Option<T::Prepared>,
    /// `D`: a tag for each piece.
    digest: Vec<T::Word>,
    /// `D` prepared for bit queries, when the first of those comes.
    prepared_digest: OnceLock<Option<T::Prepared>>,
}

impl<T: Tags> DigestOver<T> {
    fn new(tags: T, rows: &Rows, cpu: &Cpu, pieces: DigestShape) -> Self {
        let field = rows.field().clone();
        let width = pieces.width(rows);
        let secret = tags.random(&mut secret_rng(), field.row_elements(width));
        let prepared_secret = if width <= MAX_PREPARED_BYTES {
            tags.prepare(field.row_encoding(), &secret)
        } else {
            None
        };
        let mut over = Self {
            tags,
            field,
            pieces,
            secret,
            prepared_secret,
            digest: Vec::new(),
            prepared_digest: OnceLock::new(),
        };
        over.digest = over.tags.arrange(over.tags_of_pieces(rows, cpu));
        over
    }

    /// The digest `W·R`: the tag of each piece of the share, back to back.
    fn tags_of_pieces(&self, rows: &Rows, cpu: &Cpu) -> Vec<T::Word> {
        let words = self.tags.words();
        let width = self.pieces.width(rows);
        let stripes = self.pieces.0.form().stripes;
        let each = TASK_BYTES.div_ceil(width.max(size_of::<&[u8]>()));
        let mut digest = vec![T::Word::default(); self.pieces.count(rows) * words];
        let tasks = (0..).step_by(each).zip(digest.chunks_mut(each * words)).collect();
        cpu.for_each(tasks, |(first, tags)| {
            let indices = first..first + tags.len() / words;
            let mut joined = Vec::new();
            let pieces = if self.pieces.is_folded() {
                joined.resize(indices.len() * width, 0);
                for (index, joined) in indices.zip(joined.chunks_mut(width)) {
                    self.pieces.join(rows, index, joined);
                }
                joined.chunks(width).collect_vec()
            } else {
                indices.map(|index| rows.piece(index, stripes, width)).collect_vec()
            };
            tags.copy_from_slice(&self.tags_of(&pieces));
        });
        digest
    }

    fn accepts(&self, rows: &Rows, cpu: &Cpu, cut: Cut, queries: &[&[u8]], answers: &[u8]) -> bool {
        let Some(queries) = cut.bucket_queries(rows, queries) else {
            return self.accepts_merged(rows, cpu, cut, queries, answers);
        };
        queries.zip(answers.chunks(cut.answer_bytes(rows))).all(|(query, answer)| {
            let sums = answer.chunks(cut.piece_bytes(rows)).collect_vec();
            self.accepts_buckets(cpu, cut.form().coefficients, &query, &sums)
        })
    }

    /// Tests each piece of each answer. Unless this digest is of the cut's own fold, an answer has a
    /// piece for each place in the fold, and each place takes a test of its own.
    fn accepts_merged(
        &self,
        rows: &Rows,
        cpu: &Cpu,
        cut: Cut,
        queries: &[&[u8]],
        answers: &[u8],
    ) -> bool {
        let width = self.pieces.width(rows);
        let places = cut.fold() / self.pieces.0.fold();
        let encoding = cut.form().coefficients;
        let prepared = self.prepared_for(encoding, width).filter(|_| places == 1);
        let each = queries.len().div_ceil(cpu.threads().div_ceil(places)).min(TASK_QUERIES);
        let each = each.max(TASK_BYTES.div_ceil(self.digest.len()));
        let batches = queries.chunks(each).zip(answers.chunks(each * places * width));

        all_pass(
            cpu,
            batches.cartesian_product(0..places).collect(),
            |((queries, answers), place)| {
                // The two sides of `Q·D = A·R`, for one place in the fold.
                let mut expected = vec![T::Word::default(); queries.len() * self.tags.words()];
                if let Some(prepared) = prepared {
                    self.tags.combine_prepared(queries, prepared, &mut expected);
                } else if places == 1 {
                    self.tags.combine_all(encoding, queries, &self.digest, &mut expected);
                } else {
                    let pieces =
                        (0..cut.coefficients(rows)).map(|index| cut.folded(rows, index, place));
                    let digest = self.tags.gather(&self.digest, pieces);
                    self.tags.combine_all(encoding, queries, &digest, &mut expected);
                }
                let sums = answers.chunks(width).skip(place).step_by(places).collect_vec();
                expected == self.tags_of(&sums)
            },
        )
    }

    /// The digest prepared for queries in `encoding`, where pieces of `width` bytes make that worth its memory.
    fn prepared_for(&self, encoding: Coefficients, width: usize) -> Option<&T::Prepared> {
        if encoding != Coefficients::Bits || width < MIN_PREPARED_BYTES {
            return None;
        }
        self.prepared_digest.get_or_init(|| self.tags.prepare(encoding, &self.digest)).as_ref()
    }

    /// Tests the sum of each bucket of one `query`.
    fn accepts_buckets(
        &self,
        cpu: &Cpu,
        encoding: Coefficients,
        query: &Query,
        sums: &[&[u8]],
    ) -> bool {
        let expected = self
            .tags
            .scatter(encoding, query, &self.digest)
            .unwrap_or_else(|| self.gather_buckets(cpu, encoding, query));
        let each = TASK_BYTES.div_ceil(sums[0].len());
        let tasks = sums.chunks(each).zip(expected.chunks(each * self.tags.words())).collect();
        all_pass(cpu, tasks, |(sums, tags)| tags == self.tags_of(sums))
    }

    /// The tag that each bucket's sum should have, found one bucket at a time.
    fn gather_buckets(&self, cpu: &Cpu, encoding: Coefficients, query: &Query) -> Vec<T::Word> {
        let words = self.tags.words();
        let members = query.members();
        let mut tags = vec![T::Word::default(); TABLES * query.buckets * words];
        cpu.for_each(tags.chunks_mut(words).enumerate().collect(), |(bucket, tag)| {
            let (count, piece) = members.pieces(bucket);
            let digest = self.tags.gather(&self.digest, (0..count).map(piece).map(Some));
            let vector = members.coefficients(bucket, &self.field, encoding);
            self.tags.combine(encoding, &vector, &digest, tag);
        });
        tags
    }

    /// Each of `vectors` times the secret `R`.
    fn tags_of(&self, vectors: &[&[u8]]) -> Vec<T::Word> {
        let mut found = vec![T::Word::default(); vectors.len() * self.tags.words()];
        match &self.prepared_secret {
            Some(secret) => self.tags.combine_prepared(vectors, secret, &mut found),
            None => {
                self.tags.combine_all(self.field.row_encoding(), vectors, &self.secret, &mut found)
            }
        }
        found
    }
}
