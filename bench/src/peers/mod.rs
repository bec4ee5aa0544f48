//! Other libraries' products, to compare with.

#![allow(unsafe_code)]

pub(crate) mod isal;
pub(crate) mod m4ri;

use std::fmt::Debug;

use anyhow::{Context, Result};
use itertools::Itertools;

/// The fastest of these settings, judged by the better of two runs each.
fn fastest<S: Copy + Debug>(
    settings: impl IntoIterator<Item = S>,
    mut seconds: impl FnMut(S) -> Result<f64>,
) -> Result<S> {
    let trial = |setting| anyhow::Ok((seconds(setting)?.min(seconds(setting)?), setting));
    let trials: Vec<_> = settings.into_iter().map(trial).try_collect()?;
    let best = trials.into_iter().min_by(|a, b| a.0.total_cmp(&b.0));
    let (_, setting) = best.context("there is no setting to try")?;
    Ok(setting)
}
