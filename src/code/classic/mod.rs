//! The classic codes of coding theory and of storage systems, with one symbol on each server.
//!
//! Each file builds one construction's generator, and states its distance and its local repair
//! groups where it can prove them.

mod array;
mod cyclic;
mod pyramid;
pub(crate) mod reed_muller;
pub(crate) mod reed_solomon;
mod tamo_barg;
#[cfg(test)]
mod tests;
mod uuv;

use super::Family;
use crate::{
    error::{Result, ensure},
    field::Field,
};

pub(super) const FAMILIES: &[Family] = &[
    reed_solomon::RS,
    reed_solomon::REPLICA,
    reed_solomon::GRS,
    cyclic::CYCLIC,
    cyclic::HAMMING,
    cyclic::SIMPLEX,
    reed_muller::RM,
    pyramid::PYRAMID,
    tamo_barg::TAMO_BARG,
    uuv::UUV,
    array::ARRAY_LRC,
];

/// Refuses a field that does not contain GF(2). In every field that does, a binary matrix has the
/// same ranks, so a binary code keeps its distance.
fn check_binary(field: &Field) -> Result<()> {
    ensure!(
        field.characteristic() == 2,
        Invalid,
        "it is a binary code, so it needs a field whose order is a power of 2, such as gf256"
    );
    Ok(())
}
