//! Tests of the built `pirx` command, which they run as a user would: as separate processes.
//!
//! They are one program, since each program would link the whole library again. So they share one
//! process and run beside each other. A test keeps its files in a [`support::Sandbox`], listens on
//! port 0, and gives variables, a folder or lower limits only to the commands that it starts.

mod client;
mod commands;
mod docs;
mod gate;
mod operations;
mod proxy;
mod publishing;
mod references;
mod support;
mod tables;
