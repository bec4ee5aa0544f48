//! Private information retrieval from erasure-coded storage.

#[cfg(feature = "client")]
pub mod client;
pub mod code;
pub mod engine;
mod error;
pub mod extension;
pub mod field;
#[cfg(fuzzing)]
#[doc(hidden)]
#[path = "../fuzz/hooks.rs"]
pub mod fuzzing;
#[cfg(feature = "store")]
pub mod input;
pub mod matrix;
#[cfg(test)]
#[path = "../tests/papers/mod.rs"]
mod papers;
pub mod products;
pub mod scheme;
#[cfg(feature = "store")]
pub mod store;
pub mod table;
#[cfg(test)]
mod testing;
#[doc(hidden)]
pub mod wire;

pub use error::{Error, ErrorKind, Result};
