//! Each subcommand: what it takes, what it prints, and how it fails.

mod bench;
mod build;

mod demo;
mod get;
mod maintain;
mod plan;
mod serve;
