//! The client against servers that watch it, fail it or lie to it.

mod limits;
mod mock;
mod privacy;
mod tolerance;
