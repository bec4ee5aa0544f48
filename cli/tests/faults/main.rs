//! The client against servers that watch it, fail it or lie to it.

#[path = "../common/mod.rs"]
mod common;
mod limits;
mod mock;
mod privacy;
mod tolerance;
