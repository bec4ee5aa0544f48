//! Records on their way into a table, wherever they come from.
//!
//! A build or an update reads a [`RecordStream`], and knows nothing of files or their formats. There
//! are two such streams: [`Records`], which holds a program's values, and `input::Input`, which reads
//! a user's file. The rest of this module is what the two must do alike: find the key's column, clean
//! keys, and refuse changes that do not suit their table.

mod choices;
mod cleaner;
pub(crate) mod columns;
mod deletion;
mod limits;
pub(crate) mod line;
mod stream;
mod tally;
mod values;
pub(crate) mod write;

pub(crate) use choices::KeyChoices;
pub(crate) use cleaner::KeyCleaner;
pub(crate) use deletion::{Deletion, Reading};
pub(crate) use limits::{MAX_CELLS, too_large};
pub(crate) use stream::{Consumed, ExistingTable, NewTable, RecordStream, StoredDialect, Turnover};
pub(crate) use tally::{Tally, excerpt};
pub use values::Records;
