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
    let u = parameters.code("u", field)?;
    let half = u.servers();
    check_size(2 * half, 2 * half)?;
    let v = if parameters.has("v") {
        parameters.code("v", field)?
    } else {
        reed_solomon::repetition(field, half)?
    };
    ensure!(u.is_scalar() && v.is_scalar(), Invalid, "u and v must have one symbol on each server");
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
