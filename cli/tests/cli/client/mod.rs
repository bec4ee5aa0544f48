//! The client against servers that watch it, fail it or lie to it.
//!
//! Most tests here call the library's client in this process. Its servers are [`mock::Mock`]s.

mod deployment;
mod limits;
pub mod mock;
mod privacy;
mod tolerance;
