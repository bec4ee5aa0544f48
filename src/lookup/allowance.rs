//! A bound on the memory that each caller's records take, since a short list of keys can ask for one
//! large record many times.

use crate::{
    error::{Result, ensure},
    table::Record,
};

/// Counts the records of an exchange's keys, in order, against the callers who asked for them.
pub(super) struct Allowance<'a> {
    most_bytes: usize,
    /// The number of keys of each caller who is still to come.
    counts: &'a [usize],
    /// The keys that the present caller has left.
    keys_left: usize,
    /// The bytes of the present caller's records so far.
    bytes: usize,
}

impl<'a> Allowance<'a> {
    /// Allows `most_bytes`, or else any amount, to each of the callers who asked for `counts` keys.
    pub fn new(most_bytes: Option<usize>, counts: &'a [usize]) -> Self {
        Self { most_bytes: most_bytes.unwrap_or(usize::MAX), counts, keys_left: 0, bytes: 0 }
    }

    /// What was `found` for the next key, unless that takes its caller past the bound.
    pub fn admit(&mut self, found: Result<Vec<Record>>) -> Result<Vec<Record>> {
        while self.keys_left == 0 {
            self.keys_left = *self.counts.split_off_first().expect("each key has a caller");
            self.bytes = 0;
        }
        self.keys_left -= 1;

        let records = found?;
        self.bytes = self.bytes.saturating_add(records.iter().map(memory).sum());
        ensure!(
            self.bytes <= self.most_bytes,
            Unsupported,
            "the records are past the limit of {} bytes",
            self.most_bytes
        );
        Ok(records)
    }
}

/// The bytes that `record` takes in memory.
fn memory(record: &Record) -> usize {
    let cell =
        |(name, value): &(String, String)| size_of::<(String, String)>() + name.len() + value.len();
    let content = match record {
        Record::Row(cells) => cells.iter().map(cell).sum(),
        Record::Json(text) | Record::Line(text) => text.len(),
        Record::Bytes(bytes) => bytes.len(),
    };
    size_of::<Record>() + content
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_caller_past_the_bound_costs_the_next_caller_nothing() {
        let mut allowance = Allowance::new(Some(2500), &[3, 0, 2]);
        let admitted = [(); 5].map(|()| allowance.admit(Ok(vec![Record::Bytes(vec![0; 1000])])));
        assert_eq!(admitted.map(|records| records.is_ok()), [true, true, false, true, true]);
    }
}
