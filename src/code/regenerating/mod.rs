//! Regenerating codes: any `k` servers hold the message, and any `d` rebuild a lost one by sending
//! one symbol each.
//!
//! Rashmi, Shah and Kumar's product-matrix codes, as sections 2.2 and 5.1.1 of Dorkson, "Private
//! Information Retrieval Using Regenerating Codes", give them. `mbr` has the least repair traffic
//! that any code can have, and `msr` the least storage.

mod mixed;
mod product_matrix;
#[cfg(test)]
pub(crate) mod testing;
#[cfg(test)]
mod tests;

pub(crate) use mixed::BlockPosition;
pub(crate) use product_matrix::{ProductMatrix, Tradeoff};

use super::{Code, Family, Parameters};
use crate::{
    error::{Result, ensure, error},
    field::Field,
};

pub(super) const FAMILIES: &[Family] = &[
    Family { name: "mbr", example: "mbr:n=6,k=3,d=3", build: mbr },
    Family { name: "msr", example: "msr:n=6,k=3", build: msr },
];

fn mbr(field: &Field, parameters: &mut Parameters) -> Result<Code> {
    let n = parameters.count("n")?;
    let k = parameters.count("k")?;
    let d = parameters.count("d")?;
    ensure!((1..=d).contains(&k), Invalid, "k must be from 1 to d = {d}, not {k}");
    in_form(ProductMatrix::new(field, Tradeoff::Mbr, n, k, d)?, parameters)
}

fn msr(field: &Field, parameters: &mut Parameters) -> Result<Code> {
    let n = parameters.count("n")?;
    let k = parameters.count("k")?;
    ensure!(k >= 2, Invalid, "k must be at least 2, not {k}");
    let d = 2 * k - 2;
    let given = parameters.count_or("d", d)?;
    ensure!(given == d, Invalid, "d must be 2k − 2 = {d}, not {given}");
    in_form(ProductMatrix::new(field, Tradeoff::Msr, n, k, d)?, parameters)
}

/// Builds `code` in the form that the parameter `form` names. The forms have the same words, and
/// differ in which message each word stands for.
fn in_form(code: ProductMatrix, parameters: &mut Parameters) -> Result<Code> {
    match parameters.text_or("form", "plain")? {
        "plain" => code.plain(),
        "systematic" => code.systematic(),
        "mixed" => code.mixed(),
        form => Err(error!(Invalid, "form is {form:?}, but must be plain, systematic or mixed")),
    }
}
