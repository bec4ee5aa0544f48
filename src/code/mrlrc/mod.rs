//! Maximally recoverable locally repairable codes: a server is one local group of nodes.
//!
//! Martínez-Peñas, "Private information retrieval from locally repairable databases with colluding
//! servers", Construction 1 and sections 5.1 and 5.2. A linearized Reed-Solomon code over GF(q^r)
//! fills the first nodes of each group, and a local code over GF(q) adds the group's parities. The
//! generator is written over GF(q), so a node is r symbols: its coordinates in the basis.

mod linearized;
mod local;
#[cfg(test)]
mod tests;

pub(crate) use linearized::Linearized;

use super::{Code, Family, Holding, Parameters, check_size};
use crate::{
    error::{Result, ensure},
    extension::{Extension, MAX_DEGREE},
    field::{Element, Field},
    matrix::Matrix,
};

pub(super) const FAMILIES: &[Family] =
    &[Family { name: "mrlrc", example: "mrlrc:groups=4,r=2,delta=2,k=3", build }];

/// Builds the code of a description. Its `r`, `delta` and `local` each have one value for all groups,
/// or one for each group, as in `2/3/3`.
fn build(field: &Field, parameters: &mut Parameters) -> Result<Code> {
    let groups = parameters.count("groups")?;
    check_size(groups, groups)?;
    ensure!(groups > 0, Invalid, "groups must be at least 1");
    ensure!(
        field.order() as usize > groups,
        Invalid,
        "{groups} groups need a field of more than {groups} elements; choose a larger one"
    );

    let localities = per_group("r", parameters.counts("r")?, groups)?;
    for r in &localities {
        ensure!(
            (1..=MAX_DEGREE).contains(r),
            Invalid,
            "r must be from 1 to the limit of {MAX_DEGREE}, not {r}"
        );
    }
    let degree = localities.iter().copied().fold(1, usize::max);

    let locals = if parameters.has("local") {
        listed_locals(field, parameters, &localities)?
    } else {
        mds_locals(field, parameters, &localities, degree)?
    };
    construct(Extension::new(field, degree)?, &locals, parameters.count("k")?)
}

/// Each group's local generator, from the parities that the parameter `local` lists.
fn listed_locals(
    field: &Field,
    parameters: &mut Parameters,
    localities: &[usize],
) -> Result<Vec<Matrix>> {
    ensure!(!parameters.has("delta"), Invalid, "give delta or local, not both");
    let texts = parameters.text("local")?.split('/').collect();
    let texts = per_group("local", texts, localities.len())?;
    localities.iter().zip(texts).map(|(&r, text)| local::parse(field, r, text)).collect()
}

/// Each group's local generator: the MDS code whose distance the parameter `delta` gives.
fn mds_locals(
    field: &Field,
    parameters: &mut Parameters,
    localities: &[usize],
    symbols_per_node: usize,
) -> Result<Vec<Matrix>> {
    let groups = localities.len();
    let distances = per_group("delta", parameters.counts("delta")?, groups)?;
    let nodes = localities.iter().zip(&distances).map(|(r, delta)| r + delta - 1);
    check_size(groups, symbols_per_node.saturating_mul(nodes.sum()))?;
    localities.iter().zip(distances).map(|(&r, delta)| local::mds(field, r, delta)).collect()
}

/// One of the `values` of the parameter `name` for each of the `groups`. A single value serves all.
fn per_group<T: Clone>(name: &str, values: Vec<T>, groups: usize) -> Result<Vec<T>> {
    ensure!(
        values.len() == 1 || values.len() == groups,
        Invalid,
        "{name} has {} values: give one, or one for each of the {groups} groups",
        values.len()
    );
    Ok(values.into_iter().cycle().take(groups).collect())
}

/// The code of dimension `k` over `extension`, where `locals` holds each group's systematic local
/// generator. Its first `k` served nodes are the message.
pub(crate) fn construct(extension: Extension, locals: &[Matrix], k: usize) -> Result<Code> {
    let field = extension.base().clone();
    let r = extension.degree();
    let groups = locals.len();
    let symbols = r * locals.iter().map(Matrix::columns).sum::<usize>();
    check_size(groups, symbols)?;

    let outer = Linearized::new(extension, locals.iter().map(Matrix::rows).collect());
    let length = outer.length();
    ensure!(
        (1..=length).contains(&k),
        Invalid,
        "k must be from 1 to {length}, the sum of r over the groups, not {k}"
    );

    let mut generator = Matrix::zero(&field, 0, symbols);
    for form in outer.span_over_base(k) {
        generator.push_row(&add_local_parities(&form, locals));
    }

    let holding = |local: &Matrix| Holding {
        nodes: local.columns(),
        served_nodes: local.rows(),
        symbols_per_node: r,
    };
    let code = Code::with_holdings(generator.reduced(), locals.iter().map(holding).collect())?;

    // Any `k` served nodes determine the message, so data is lost only when too few groups are left
    // to hold that many.
    let distance = groups + 1 - outer.groups_holding(k);
    Ok(code.with_distance(distance).with_structure(outer))
}

/// The stored symbols, node after node, of the outer code's word whose matrix form is `form`.
fn add_local_parities(form: &Matrix, locals: &[Matrix]) -> Vec<Element> {
    let r = form.rows();
    let mut word = Vec::new();
    for (group, local) in locals.iter().enumerate() {
        let served = form.select_columns(group * r..group * r + local.rows());
        let nodes = (&served * local).transpose();
        word.extend(nodes.iter_rows().flatten());
    }
    word
}
