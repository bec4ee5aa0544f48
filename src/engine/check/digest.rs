//! The digest `D = W·R`, and the test `A·R = Q·D`.
//!
//! Each of the three products `W·R`, `A·R` and `Q·D` takes a long vector to a few elements, its *tag*. They
//! use none of the kernels' code, so that a fault there cannot hide itself.

use std::{
    ops::Range,
    sync::{
        OnceLock,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

use itertools::Itertools;

use super::{
    binary::BinaryTags,
    making::Making,
    odd::OddTags,
    shape::DigestShape,
    tags::{Tags, secret_rng},
};
use crate::{
    engine::{Cpu, Cut, Rows, meter::Meter, work},
    field::{Coefficients, Field},
    query::buckets::{Query, TABLES},
};

/// The most queries that one thread takes at a time.
const TASK_QUERIES: usize = 256;
/// About how many bytes one thread takes at a time.
const TASK_BYTES: usize = 1 << 20;
/// The longest sum for which the secret is kept prepared, in which form it takes 64 times the sum's length.
pub(super) const MAX_PREPARED_BYTES: usize = 64 << 10;
/// The shortest sum for which the digest is kept prepared too, which doubles its memory.
const MIN_PREPARED_BYTES: usize = 512;

/// A secret and its digest of a share, in the arithmetic of the share's field.
pub(super) enum ShareDigest {
    Binary(DigestOver<BinaryTags>),
    Odd(DigestOver<OddTags>),
}

impl ShareDigest {
    /// A new secret for these `pieces` of `rows`, whose digest has yet to be made.
    pub fn new(rows: &Rows, pieces: DigestShape) -> Self {
        match rows.field().characteristic() {
            2 => Self::Binary(DigestOver::new(BinaryTags::new(rows.field()), rows, pieces)),
            _ => Self::Odd(DigestOver::new(OddTags::new(rows.field()), rows, pieces)),
        }
    }

    /// Makes whatever is missing of the digest.
    pub async fn make(&self, rows: &Rows, cpu: &Cpu, meter: &mut Meter) {
        match self {
            Self::Binary(digest) => digest.make(rows, cpu, meter).await,
            Self::Odd(digest) => digest.make(rows, cpu, meter).await,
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
    pub async fn accepts(
        &self,
        rows: &Rows,
        cpu: &Cpu,
        cut: Cut,
        queries: &[&[u8]],
        answers: &[u8],
        meter: &mut Meter,
    ) -> bool {
        self.make(rows, cpu, meter).await;
        match self {
            Self::Binary(digest) => digest.accepts(rows, cpu, cut, queries, answers, meter).await,
            Self::Odd(digest) => digest.accepts(rows, cpu, cut, queries, answers, meter).await,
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
    digest: Making<T::Word>,
    /// `D` prepared for bit queries, when the first of those comes.
    prepared_digest: OnceLock<Option<T::Prepared>>,
}

impl<T: Tags> DigestOver<T> {
    fn new(tags: T, rows: &Rows, pieces: DigestShape) -> Self {
        let field = rows.field().clone();
        let width = pieces.width(rows);
        let secret = tags.random(&mut secret_rng(), field.row_elements(width));
        let prepared_secret = if width <= MAX_PREPARED_BYTES {
            tags.prepare(field.row_encoding(), &secret)
        } else {
            None
        };
        let digest = Making::new(pieces.count(rows) * tags.words());
        Self {
            tags,
            field,
            pieces,
            secret,
            prepared_secret,
            digest,
            prepared_digest: OnceLock::new(),
        }
    }

    /// Finds the tags that the digest still lacks, a stint's worth at a time.
    async fn make(&self, rows: &Rows, cpu: &Cpu, meter: &mut Meter) {
        let words = self.tags.words();
        let each = meter.on_cpu(self.pieces.tag_work(rows));
        while let Some(done) = self.digest.words_done() {
            let mut rest = done / words..self.pieces.count(rows);
            let indices = meter.take(&mut rest, each).await.expect("some tags are missing");
            // Another computation may have found these during a pause.
            if self.digest.words_done() == Some(done) {
                let tags = self.tags_of_pieces(rows, cpu, indices.clone());
                self.digest.extend(done..done + tags.len(), |digest| {
                    self.tags.arrange(&tags, indices.start, digest);
                });
            }
        }
    }

    /// Part of the digest `W·R`: the tags of the pieces with these `indices`, back to back.
    fn tags_of_pieces(&self, rows: &Rows, cpu: &Cpu, indices: Range<usize>) -> Vec<T::Word> {
        let words = self.tags.words();
        let width = self.pieces.width(rows);
        let each = TASK_BYTES.div_ceil(width.max(work::STRIP_BYTES));
        let mut digest = vec![T::Word::default(); indices.len() * words];
        let tasks = indices.step_by(each).zip(digest.chunks_mut(each * words)).collect();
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
                indices.map(|index| self.pieces.piece(rows, index, width)).collect_vec()
            };
            tags.copy_from_slice(&self.tags_of(&pieces));
        });
        digest
    }

    async fn accepts(
        &self,
        rows: &Rows,
        cpu: &Cpu,
        cut: Cut,
        queries: &[&[u8]],
        answers: &[u8],
        meter: &mut Meter,
    ) -> bool {
        if cut.buckets().is_none() {
            return self.accepts_merged(rows, cpu, cut, queries, answers, meter).await;
        }
        for (query, answer) in queries.iter().zip(answers.chunks(cut.answer_bytes(rows))) {
            let expected = self.tags_of_buckets(rows, cpu, cut, query, meter).await;
            if !self.have_tags(cpu, answer, cut.piece_bytes(rows), &expected, meter).await {
                return false;
            }
        }
        true
    }

    /// Tests each piece of each answer. Unless this digest is of the cut's own fold, an answer has a
    /// piece for each place in the fold, and each place takes a test of its own.
    async fn accepts_merged(
        &self,
        rows: &Rows,
        cpu: &Cpu,
        cut: Cut,
        queries: &[&[u8]],
        answers: &[u8],
        meter: &mut Meter,
    ) -> bool {
        let digest = self.digest.whole();
        let width = self.pieces.width(rows);
        let places = cut.fold() / self.pieces.fold();
        let encoding = cut.form().coefficients;
        let prepared =
            cpu.within_tier(|| self.prepared_for(encoding, width)).filter(|_| places == 1);

        // A task is a group of queries at one place, which one thread must get through within a stint.
        let group_work = |queries: usize| {
            cut.coefficients(rows) as f64 * work::tag(encoding, queries)
                + queries as f64 * work::sum(width)
        };
        let each = queries.len().div_ceil(cpu.threads().div_ceil(places)).min(TASK_QUERIES);
        let mut each = each.max(TASK_BYTES.div_ceil(digest.len())).min(queries.len());
        while each > 1 && !meter.fits(meter.on_one_thread(group_work(each))) {
            each /= 2;
        }

        let passes = |task: usize| {
            let first = task / places * each;
            let place = task % places;
            let queries = &queries[first..queries.len().min(first + each)];
            let answers = &answers[first * places * width..][..queries.len() * places * width];

            // The two sides of `Q·D = A·R`, for one place in the fold.
            let mut expected = vec![T::Word::default(); queries.len() * self.tags.words()];
            if let Some(prepared) = prepared {
                self.tags.combine_prepared(queries, prepared, &mut expected);
            } else if places == 1 {
                self.tags.combine_all(encoding, queries, digest, &mut expected);
            } else {
                let pieces =
                    (0..cut.coefficients(rows)).map(|index| cut.folded(rows, index, place));
                let digest = self.tags.gather(digest, pieces);
                self.tags.combine_all(encoding, queries, &digest, &mut expected);
            }
            let sums = answers.chunks(width).skip(place).step_by(places).collect_vec();
            expected == self.tags_of(&sums)
        };
        let mut rest = 0..queries.len().div_ceil(each) * places;
        let task_work = meter.on_cpu(group_work(each));
        while let Some(tasks) = meter.take(&mut rest, task_work).await {
            if !all_pass(cpu, tasks.collect(), passes) {
                return false;
            }
        }
        true
    }

    /// The digest prepared for queries in `encoding`, where pieces of `width` bytes make that worth its memory.
    fn prepared_for(&self, encoding: Coefficients, width: usize) -> Option<&T::Prepared> {
        if encoding != Coefficients::Bits || width < MIN_PREPARED_BYTES {
            return None;
        }
        self.prepared_digest
            .get_or_init(|| self.tags.prepare(encoding, self.digest.whole()))
            .as_ref()
    }

    /// The tag that each sum of the bucket `query` should have, added up over some words at a time.
    async fn tags_of_buckets(
        &self,
        rows: &Rows,
        cpu: &Cpu,
        cut: Cut,
        query: &[u8],
        meter: &mut Meter,
    ) -> Vec<T::Word> {
        let encoding = cut.form().coefficients;
        let symbols = cut.symbols();
        let tags_a_word = (symbols * cut.form().stripes) as f64;
        let word_work = meter.on_one_thread(tags_a_word * work::tag_in_buckets(encoding));

        let mut expected = vec![T::Word::default(); cut.encoding.sums() * self.tags.words()];
        let mut rest = 0..cut.extent(rows).words;
        while let Some(words) = meter.take(&mut rest, word_work).await {
            let range = words.start * symbols..words.end * symbols;
            for query in cut.bucket_queries(&range, &[query]).into_iter().flatten() {
                let scattered = self.tags.scatter(encoding, &query, self.digest.whole());
                let tags = scattered.unwrap_or_else(|| self.gather_buckets(cpu, encoding, &query));
                self.tags.add(&mut expected, &tags);
            }
        }
        expected
    }

    /// Whether `sums`, of `width` bytes each, have the `expected` tags.
    async fn have_tags(
        &self,
        cpu: &Cpu,
        sums: &[u8],
        width: usize,
        expected: &[T::Word],
        meter: &mut Meter,
    ) -> bool {
        let words = self.tags.words();
        let each = TASK_BYTES.div_ceil(width.max(work::STRIP_BYTES));
        let sum_work = meter.on_cpu(work::sum(width));
        let mut rest = 0..sums.len() / width;
        while let Some(Range { start, end }) = meter.take(&mut rest, sum_work).await {
            let sums = sums[start * width..end * width].chunks(width).collect_vec();
            let expected = &expected[start * words..end * words];
            let tasks = sums.chunks(each).zip(expected.chunks(each * words)).collect();
            if !all_pass(cpu, tasks, |(sums, tags)| tags == self.tags_of(sums)) {
                return false;
            }
        }
        true
    }

    /// The tag that each bucket's sum should have, found one bucket at a time.
    fn gather_buckets(&self, cpu: &Cpu, encoding: Coefficients, query: &Query) -> Vec<T::Word> {
        let words = self.tags.words();
        let members = query.members();
        let mut tags = vec![T::Word::default(); TABLES * query.buckets * words];
        cpu.for_each(tags.chunks_mut(words).enumerate().collect(), |(bucket, tag)| {
            let (count, piece) = members.pieces(bucket);
            if count == 0 {
                return;
            }
            let digest = self.tags.gather(self.digest.whole(), (0..count).map(piece).map(Some));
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
