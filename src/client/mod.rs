//! Private lookups over HTTP.

mod address;
mod network;
pub(crate) mod transport;

pub use network::Network;
pub use transport::Fault;
