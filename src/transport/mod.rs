//! Talking to servers, for lookups and for repair.
//!
//! Whatever decides anything is a [`Machine`]: it gives out requests, takes in replies and is told
//! the time. Only `connection`, `pool`, `driver` and `site` touch a socket, a thread or a clock.

mod access;
mod address;
#[cfg(feature = "client")]
mod connection;
#[cfg(feature = "client")]
mod connector;
#[cfg(feature = "client")]
mod driver;
mod machine;
mod message;
#[cfg(feature = "client")]
mod pool;
mod server;
#[cfg(all(feature = "client", feature = "store"))]
mod site;
#[cfg(all(test, feature = "client"))]
mod tests;

pub(crate) use access::Access;
pub(crate) use address::Address;
#[cfg(feature = "client")]
pub use connector::Connector;
#[cfg(feature = "client")]
pub(crate) use driver::{Driver, block_on};
pub(crate) use machine::Io;
pub use machine::{Action, Machine, Step};
#[cfg(test)]
pub(crate) use message::Outcome;
pub use message::{Failure, Reply, Request, TlsMistake};
#[cfg(feature = "client")]
pub(crate) use pool::Pool;
pub use server::Fault;
pub(crate) use server::{Post, Server, gather};
#[cfg(all(feature = "client", feature = "store"))]
pub(crate) use site::Site;
