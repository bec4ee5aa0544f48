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

// Bytes, and the rules for what is a comment or a rule.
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
mod guard;

// Opening the chosen reader.
mod open;

// `Input` itself.
mod stream;

// What is made of an `Input`.
pub(crate) mod export;
mod jobs;
pub(crate) mod key_file;

#[cfg(test)]
mod tests;

pub use key_file::read_keys;
pub use options::Options;
pub use stream::Input;
