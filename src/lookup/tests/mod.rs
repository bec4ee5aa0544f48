//! The core alone, among servers in memory and by a simulated clock. Lookups over sockets are
//! tested in `cli/tests`.

mod buckets;
mod clock;
mod election;
mod memory;
mod merging;
mod sides;
mod traps;
mod updates;
mod world;
