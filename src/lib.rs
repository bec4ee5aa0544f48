//! Private information retrieval from erasure-coded storage.
//!
//! A table is coded across servers run by different parties. A client fetches one record, and no
//! t of the servers together learn which.
//!
//! | To | Start at | Feature |
//! |---|---|---|
//! | Look keys up | `client::Client` | `client` |
//! | Build or update shares from values, and open, check or repair them | `store::Build`, `store::Records` | `shares` |
//! | Do that from files too, and export them | `input::Input` | `store` |
//! | Multiply matrices over a finite field | [`engine::Engine`] | none, or `gpu` |
//! | Multiply over an extension field | [`products`] | none, or `gpu` |
//! | Compare the schemes for a code | [`scheme::Survey`] | none |
//!
//! `client`, `gpu` and `store` are on by default, and `store` includes `shares`. `readers` adds Parquet, xlsx and more kinds of
//! compression to `store`. The server is the crate `pirx-server`, and the
//! command is `pirx-cli`. The module `internal`, which these pages do not show, is theirs, and may change.

// Without a feature, what only that feature uses is idle. The full build still reports dead code.
#![cfg_attr(
    not(all(feature = "client", feature = "gpu", feature = "readers")),
    allow(dead_code, unused_imports)
)]

#[cfg(feature = "client")]
pub mod client;
pub mod code;
#[cfg(feature = "lookup")]
mod embed;
pub mod engine;
mod error;
pub mod extension;
pub mod field;
#[cfg(feature = "fuzzing")]
mod fuzzing;
mod hiding;
#[cfg(feature = "store")]
pub mod input;
#[doc(hidden)]
pub mod internal;
#[cfg(feature = "lookup")]
mod lookup;
pub mod matrix;
#[cfg(test)]
mod papers;
pub mod products;
mod query;
#[cfg(feature = "shares")]
mod records;
pub mod scheme;
mod simd;
#[cfg(feature = "shares")]
pub mod store;
pub mod table;
#[cfg(test)]
mod testing;
#[cfg(feature = "lookup")]
mod transport;
mod wire;

pub use error::{Error, ErrorKind, Hint, Result};
