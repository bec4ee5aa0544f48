//! Talking to servers, for lookups and for repair.
//!
//! Whatever decides anything is a [`Machine`]: it gives out requests, takes in replies and is told
//! the time. Only `network` and `driver` touch a socket, a thread or a clock.

mod access;
mod address;
#[cfg(feature = "client")]
mod driver;
mod machine;
mod message;
#[cfg(feature = "client")]
mod network;
mod server;

pub(crate) use access::Access;
pub(crate) use address::Address;
#[cfg(feature = "client")]
pub(crate) use driver::{Driver, block_on};
pub(crate) use machine::Io;
pub use machine::{Action, Machine, Step};
#[cfg(test)]
pub(crate) use message::Outcome;
pub use message::{Failure, Reply, Request};
#[cfg(feature = "client")]
pub use network::Network;
pub use server::Fault;
pub(crate) use server::{Post, Server, gather};
