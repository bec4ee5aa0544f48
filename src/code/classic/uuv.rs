//! Plotkin's (U|U+V) construction on two codes of one length. V is the repetition code by default.
//!
//! For a word `u` of U and a word `v` of V, half the servers hold `u` and the others `u + v`.

use super::reed_solomon;
use crate::{
    code::{Code, Family, Parameters, check_size},
    error::{Result, ensure},
    field::Field,
    matrix::Matrix,
};

pub(super) const UUV: Family = Family { name: "uuv", example: "uuv:u=hamming,u.m=3", build: uuv };

fn uuv(field: &Field, parameters: &mut Parameters) -> Result<Code> {
    let u = scalar_code("u", field, parameters)?;
    let half = u.servers();
    check_size(2 * half, 2 * half)?;
    let v = if parameters.has("v") {
        scalar_code("v", field, parameters)?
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
    let u_twice = u.generator().beside(u.generator());
    let v_once = zero.beside(v.generator());
    let code = Code::from_generator(u_twice.above(&v_once).reduced())?;
    Ok(match u.proven_distance().zip(v.proven_distance()) {
        Some((of_u, of_v)) => code.with_distance(of_v.min(2 * of_u)),
        None => code,
    })
}

/// Takes the inner code `name`, which must have one symbol on each server. Other codes are slow to
/// build, so each is checked at once, before the description can ask for another.
fn scalar_code(name: &str, field: &Field, parameters: &mut Parameters) -> Result<Code> {
    let code = parameters.code(name, field)?;
    ensure!(code.is_scalar(), Invalid, "{name} must have one symbol on each server");
    Ok(code)
}
