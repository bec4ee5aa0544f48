//! What the reader of each format implements.

use super::{dialect::Dialect, ledger::Ledger};
use crate::{
    error::Result,
    table::{Fields, Schema, keys::Matching},
};

/// One format's records.
pub(super) trait Reader: Send {
    /// Replaces `record` with the next, and says whether there was one.
    fn next(&mut self, record: &mut Fields) -> Result<bool>;

    /// The number of the line on which the last record began. `None` if the input is not read by
    /// lines, or if no one line states that record.
    fn line(&self) -> Option<usize> {
        None
    }

    /// The lines so far that began no record.
    fn ledger(&self) -> Ledger {
        Ledger::default()
    }

    /// What is odd about the input, besides what the ledger says.
    fn warnings(&self) -> Vec<String>;

    /// Adds to a dialect what this reader has detected, so that changes are read alike.
    fn describe(&self, _: &mut Dialect) {}

    /// How keys match, if the format itself decides that.
    fn matching(&self) -> Option<Matching> {
        None
    }

    /// Tells the reader, before its first record, that keys are rules for hosts or addresses. A list
    /// then keeps the exceptions that a table of exact keys has no place for.
    fn keep_exceptions(&mut self) {}
}

/// A reader at its first record, and the schema of its records.
pub(super) struct Opened {
    pub reader: Box<dyn Reader>,
    pub schema: Schema,
}

impl Opened {
    pub fn new(reader: impl Reader + 'static, schema: Schema) -> Self {
        Self { reader: Box::new(reader), schema }
    }
}
