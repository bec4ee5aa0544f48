//! The core alone, among servers in memory and by a simulated clock. Lookups over sockets are
//! tested in `cli/tests`.

mod buckets;
mod clock;
mod election;
mod freezing;
mod hidden;
mod memory;
mod merging;
mod pace;
mod sides;
mod simulation;
mod traps;
mod updates;
mod world;
