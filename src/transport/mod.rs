//! Talking to servers, for lookups and for repair.
//!
//! One half has no I/O, and is all that the `lookup` feature compiles:
//!
//! - `machine` runs an `async` function as a [`Machine`], which gives out requests, takes in replies
//!   (both in `message`) and is told the time.
//! - `server` makes the requests to one server, with their timeouts and retries, and `gather` asks
//!   several at once. `fault` says what went wrong with one.
//! - `address` and `access` decide which servers may be asked at all.
//!
//! The other half, under the `client` feature, does the I/O:
//!
//! - `driver` runs a machine on Tokio, over the sockets of `connection`, `pool` and `ahead`.
//! - `connector` sets up TLS, `resolver` finds hosts, and `runtime` starts Tokio for callers that block.
//! - `site` downloads a share's files from a static web server.

mod access;
mod address;
#[cfg(feature = "client")]
mod ahead;
#[cfg(feature = "client")]
mod connection;
#[cfg(feature = "client")]
mod connector;
#[cfg(feature = "client")]
mod driver;
mod fault;
mod gather;
mod machine;
mod message;
#[cfg(feature = "client")]
mod pool;
#[cfg(feature = "client")]
mod resolver;
#[cfg(feature = "client")]
mod runtime;
mod server;
#[cfg(all(feature = "client", feature = "shares"))]
mod site;
#[cfg(all(test, feature = "client"))]
mod tests;

pub(crate) use access::Access;
pub(crate) use address::Address;
#[cfg(feature = "client")]
pub use connector::Connector;
#[cfg(feature = "client")]
pub(crate) use driver::Driver;
pub use fault::Fault;
pub(crate) use gather::gather;
pub(crate) use machine::Io;
pub use machine::{Action, Machine, Step};
#[cfg(test)]
pub(crate) use message::Outcome;
pub use message::{Failure, Reply, Request, TlsMistake};
#[cfg(feature = "client")]
pub(crate) use pool::ConnectionPool;
#[cfg(feature = "client")]
pub use resolver::NameService;
#[cfg(all(feature = "client", any(test, feature = "shares")))]
pub(crate) use runtime::block_on;
#[cfg(feature = "client")]
pub(crate) use runtime::{OwnedRuntime, RuntimePool};
pub(crate) use server::{Described, Post, Server};
#[cfg(all(feature = "client", feature = "shares"))]
pub use site::asked_wait;
#[cfg(all(feature = "client", feature = "shares"))]
pub(crate) use site::{Refusal, Site};
