//! A private client behind plain protocols, for programs that cannot call a library.
//!
//! The proxy is trusted with the keys. No log line or metric tells a key, or whether one was found.

mod client;
pub mod dns;
mod freshness;
pub mod http;

pub use client::SharedClient;
