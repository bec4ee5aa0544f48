//! The publisher's side of a hidden table.

mod secrets;

pub use secrets::Secrets;
