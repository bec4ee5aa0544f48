//! A private client behind plain protocols, for programs that cannot call a library.
//!
//! `http` and `dns` answer from one [`Database`] or more, whose `freshness` says which version each
//! reads. All their lookups have one set of limits and metrics, in [`Lookups`].
//!
//! The proxy is trusted with the keys, and no log line or metric tells one. Nothing that it sends to a
//! server, nor when it does, may depend on what a lookup found or on whether that could be read.

mod database;
pub mod dns;
mod freshness;
pub mod http;
mod lookups;
mod recent;
mod warnings;

pub use database::Database;
pub use lookups::Lookups;
