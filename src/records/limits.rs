//! The limits on one record, which hold wherever it comes from.

use std::fmt;

use crate::{
    error::{Error, error},
    table::MAX_RECORD_BYTES,
};

/// The most cells in a row.
pub(crate) const MAX_CELLS: usize = 1 << 16;

/// The error for `what`, such as "the row", when it is longer than a record may be.
pub(crate) fn too_large(what: impl fmt::Display) -> Error {
    error!(Invalid, "{what} is larger than the limit of {} MiB a record", MAX_RECORD_BYTES >> 20)
}
