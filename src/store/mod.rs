//! Shares on disk: building and updating them, opening them, and keeping them whole.
//!
//! A publisher runs a [`Build`] or an [`Update`], on [`Records`] or on a file, which writes one share
//! for each server. A [`Feed`] takes a stream of changes, and [`Hiding`] encrypts a table. An operator
//! copies its own with an [`Install`], and a server opens it as a [`Share`]. [`check`] finds damage,
//! [`Repair`] mends it from other shares, and [`Recover`] and `export` get a publisher's folder or
//! its records back.

pub(crate) mod build;
mod files;
mod folders;
pub(crate) mod hidden;
pub(crate) mod install;
mod load;
mod maintain;
mod node;
pub(crate) mod secret;
pub(crate) mod share;
mod side;
#[cfg(all(test, feature = "store"))]
mod tests;

pub use build::{Build, Built, Feed, Tune, Update, Updated};
pub use hidden::{Hiding, Secrets};
pub use install::{Install, Installed, install};
#[cfg(feature = "store")]
pub(crate) use maintain::write_export;
pub use maintain::{Checked, Recover, Recovered, Repair, Repaired, check};
pub use secret::SecretKey;
pub use share::{Part, Share};

// An export returns the options that read it back, so it is declared with the readers.
#[cfg(feature = "store")]
pub use crate::input::export::{Exported, export};
pub use crate::records::Records;

/// How far a long job has come.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Progress {
    /// What is being done, such as `reading`.
    pub stage: &'static str,
    /// The work done in this stage.
    pub done: u64,
    /// The work in this stage, if that is known.
    pub total: Option<u64>,
}
