//! Users' data as they save it, read as a stream of records.
//!
//! What is not given in [`Options`] is detected, and [`Input::detected`] says how. Where the data
//! could be read in two ways that is an error, and whatever is skipped is in [`Input::warnings`].
//!
//! For values that a program holds, use [`Records`](crate::store::Records) instead.

// An input is unpacked, its format is told, and that format's reader gives its records. Each group of
// modules below imports only from the groups above it.

// Recognizing text by its look.
mod foreign;
mod shape;

// Counting what becomes of each line.
mod account;
mod ledger;

// Bytes, kinds of key, and what is a comment or a rule.
mod census;
mod comments;
mod rules;
mod source;

// Decoding bytes, and finding a key among other text.
mod encoding;
mod hidden_key;

// A window on decoded text, and how a table's input was read.
mod dialect;
mod text;

// What the user says, and what every reader implements.
mod options;
mod reader;

// The readers, and what unpacks their input.
mod csv;
mod files;
mod json;
mod lines;
mod lists;
mod packed;
mod pattern;
mod raw;
mod reorder;

// Choosing a reader, and watching what it gives.
mod choice;
mod extents;
mod guard;
mod lifter;

// Whether a new edition is in its table's syntax.
mod edition;

// Opening the chosen reader, and then reading one input.
mod one;
mod open;

// Several inputs as one table.
mod join;
mod listing;
mod misfits;
mod several;

// `Input` itself.
mod stream;

// What is made of an `Input`.
mod deletions;
pub(crate) mod export;
pub(crate) mod jobs;
pub(crate) mod key_file;

#[cfg(test)]
mod tests;

pub use key_file::read_keys;
pub use options::Options;
pub use stream::Input;
