//! Real `pirx serve` processes on loopback, and what drives them.

mod connection;
mod drive;
mod link;
mod server;
mod wiretap;

pub(crate) use connection::{Connection, Exchange, Outcome};
pub use drive::Traffic;
pub(crate) use drive::{Case, Latency, drive};
pub(crate) use link::Link;
pub(crate) use server::Server;
pub(crate) use wiretap::Wiretap;
