//! A product in stints: some queries on some rows at a time, whose sums are added up.

use std::ops::Range;

use super::{Cut, Rows, meter::Meter, work, workspace::zero};

/// A product to compute in stints.
#[derive(Clone, Copy)]
pub(super) struct LongProduct<'a> {
    pub rows: &'a Rows,
    pub cut: Cut,
    pub queries: &'a [&'a [u8]],
    /// How many times its work counts, for where it runs.
    pub slowness: f64,
}

impl LongProduct<'_> {
    /// Writes the answers into `answers`, which start as zeros, and stops at the first error.
    ///
    /// `write` computes some queries on a range of the rows, into sums that start as zeros. A product that
    /// fits in one stint is one call, straight into `answers`.
    pub async fn write<E>(
        self,
        meter: &mut Meter,
        answers: &mut [u8],
        write: impl Fn(Range<usize>, &[&[u8]], &mut [u8]) -> Result<(), E>,
    ) -> Result<(), E> {
        let Self { rows, cut, queries, slowness } = self;
        // Every stint writes its queries' answers whole, so those may take only a part of it.
        let answer_work = slowness * work::answer(rows, cut);
        let at_once = meter.fitting(2.0 * answer_work).min(queries.len());
        let groups =
            queries.chunks(at_once).zip(answers.chunks_mut(at_once * cut.answer_bytes(rows)));

        let mut sums = Vec::new();
        for (queries, answers) in groups {
            let row_work = slowness * work::row(rows, cut, queries.len());
            let answers_work = queries.len() as f64 * answer_work;
            // Fewer rows than take as long as the answers would lengthen the product, and hardly shorten a stint.
            let most_rows = meter.fitting(row_work).max((answers_work / row_work) as usize);
            for range in self.ranges(most_rows) {
                meter.spend(range.len() as f64 * row_work + answers_work).await;
                if range.start == 0 {
                    write(range, queries, answers)?;
                } else {
                    zero(&mut sums, answers.len());
                    write(range, queries, &mut sums)?;
                    rows.field().add_scaled_row(answers, 1, &sums);
                }
            }
        }
        Ok(())
    }

    /// All the rows, in ranges of at most `most_rows`. The kernels are quickest where a range is whole folds,
    /// and begins on a byte of the queries.
    fn ranges(self, most_rows: usize) -> impl Iterator<Item = Range<usize>> {
        let count = self.rows.count();
        let fold_rows = self.cut.fold() * self.cut.symbols();
        let grain = [8 * fold_rows, fold_rows].into_iter().find(|&grain| grain <= most_rows);
        let length =
            if most_rows >= count { count } else { most_rows - most_rows % grain.unwrap_or(1) };
        (0..count).step_by(length).map(move |start| start..count.min(start + length))
    }
}
