//! What the tests share: a folder to run `pirx` in, its processes, and the programs around it.

mod admitted;
mod nginx;
mod outside;
mod plan;
mod run;
mod sandbox;
mod server;
mod tables;
mod waiting;

pub use admitted::Admitted;
pub use nginx::Nginx;
pub use outside::{
    Daemon, free_address, has_gpu, has_program, is_sweep, repository, skip, skip_for_good,
};
pub use plan::{default_offer, offered_bytes};
pub use run::{Run, repeated_flag, run, server_flags};
pub use sandbox::{PIRX, Sandbox};
pub use server::Server;
pub use tables::{PUBLISHED_KEYS, publish, published, two_rows};
pub use waiting::{next_lookup, wait_until, while_repeating};
