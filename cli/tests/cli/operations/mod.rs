//! What an operator meets: credentials, greedy clients, restarts, and the files in `deploy/`.

mod credentials;
mod failover;
mod gpu;
mod greed;
mod null_card;
mod restarts;
mod soak;
mod tools;
