//! Plotkin's (U|U+V) construction on two codes of one length. V is the repetition code by default.

use super::reed_solomon;
use crate::{
    code::{Code, Family, Parameters, check_size},
    error::{Result, ensure},
    field::Field,
    matrix::Matrix,
};

pub(super) const UUV: Family = Family { name: "uuv", example: "uuv:u=hamming,u.m=3", build: uuv };

fn uuv(field: &Field, parameters: &mut Parameters) -> Result<Code> {
    let u = scalar("u", field, parameters)?;
    let half = u.servers();
    check_size(2 * half, 2 * half)?;
    let v = if parameters.has("v") {
        scalar("v", field, parameters)?
    } else {
        reed_solomon::repetition(field, half)?
    };
    ensure!(
        v.servers() == half,
        Invalid,
        "u has length {half}, so v must too, not {}",
        v.servers()
    );

    let zero = Matrix::zero(field, v.dimension(), half);
    let generator = u.generator().beside(u.generator()).above(&zero.beside(v.generator()));
    let code = Code::from_generator(generator.echelon().0)?;
    Ok(match u.proven_distance().zip(v.proven_distance()) {
        Some((u, v)) => code.with_distance(v.min(2 * u)),
        None => code,
    })
}

/// Codes of many symbols are slow to build, so the first one ends a description's work.
fn scalar(name: &str, field: &Field, parameters: &mut Parameters) -> Result<Code> {
    let code = parameters.code(name, field)?;
    ensure!(code.is_scalar(), Invalid, "{name} must have one symbol on each server");
    Ok(code)
}
