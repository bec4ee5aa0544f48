//! Counts what a new edition does to its table's keys, by which a wrong file can be told from an edition.

use crate::{
    error::Result,
    records::Turnover,
    table::{Keying, keys::rule::Span},
};

/// The keys of a table by which its kind of key is judged.
const SAMPLE_KEYS: usize = 1000;

/// Where a key has records.
#[derive(Clone, Copy)]
pub(super) struct Presence {
    pub in_table: bool,
    pub in_edition: bool,
}

impl Turnover {
    /// Counts one `identity`. They must come in a random order, since the first make the sample.
    pub(super) fn count(
        &mut self,
        keying: &Keying,
        identity: &[u8],
        presence: Presence,
    ) -> Result<()> {
        let Presence { in_table, in_edition } = presence;
        self.had += u64::from(in_table);
        self.gone += u64::from(in_table && !in_edition);
        self.added += u64::from(in_edition && !in_table);

        if in_table && self.sample.len() < SAMPLE_KEYS && keying.fingerprint_bytes().is_none() {
            self.sample.push(match &keying.matching {
                Some(matching) => matching.spell(&Span::of_identity(identity)?.start),
                None => String::from_utf8_lossy(identity).into(),
            });
        }
        Ok(())
    }

    /// A warning if over half the table's keys go.
    pub(super) fn warning(&self) -> Option<String> {
        let Self { had, gone, .. } = self;
        (2 * gone > *had).then(|| {
            format!("this edition lacks {gone} of the table's {had} keys, which is over half: check that it is the right input")
        })
    }
}
