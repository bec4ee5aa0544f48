//! The service over real sockets, in this process.

mod answers;
mod batching;
mod connections;
mod encodings;
mod faults;
mod golden;
mod harness;
mod refusals;
mod versions;
