//! Talking to servers, for lookups and for repair.
//!
//! Whatever decides anything is a [`Machine`]: it gives out requests, takes in replies and is told
//! the time. Only `network` and `driver` touch a socket, a thread or a clock.

mod address;
mod driver;
mod machine;
mod message;
mod network;
mod server;

pub(crate) use address::Address;
pub(crate) use driver::{Driver, block_on};
pub(crate) use machine::Io;
pub(crate) use message::Reply;
pub use network::Network;
pub use server::Fault;
pub(crate) use server::{Post, Server, gather};
#[cfg(test)]
pub(crate) use {
    machine::{Action, Machine, Step},
    message::{Failure, Outcome, Request},
};
