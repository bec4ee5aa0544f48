//! Codes with one symbol on each server.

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

/// A binary matrix has the same ranks, and so the same weights, over every field that holds GF(2).
fn check_binary(field: &Field) -> Result<()> {
    ensure!(
        field.characteristic() == 2,
        Invalid,
        "it is a binary code, so it needs a field whose order is a power of 2, such as gf256"
    );
    Ok(())
}
