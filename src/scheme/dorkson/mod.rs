//! Retrieval from regenerating codes: the constructions of Dorkson, "Private Information Retrieval
//! Using Regenerating Codes", and plans past them, for collusion and for better rates.
//!
//! Here `n`, `k`, `d`, `α`, `M`, `ψ` and `φ` are those of the product-matrix construction. The thesis
//! writes `r` for `d`.
//!
//! The thesis's constructions are in `mixed` (1), `separate` (2 to 7), `halves` (9) and `averaging`
//! (8 and 10). `star` withstands collusion, and `shared` has better rates against single servers.

mod averaging;
mod halves;
mod masks;
mod mixed;
mod separate;
mod shared;
mod star;
#[cfg(test)]
mod tests;

use separate::Schedule::{Level, Staggered};
use star::Aim::{BestRate, OneStripe};

use super::{Design, Scheme, Setting};
use crate::{
    code::regenerating::{
        ProductMatrix,
        Tradeoff::{self, Mbr, Msr},
    },
    error::{Result, ensure, error},
};

pub(super) const SCHEMES: &[Scheme] = &[
    Scheme {
        name: "shah",
        source: "Shah, Rashmi, Ramchandran (Dorkson, section 4.1)",
        design: |setting| mixed::design(setting, Mbr),
    },
    Scheme {
        name: "dorkson-1",
        source: "Dorkson, Construction 1",
        design: |setting| mixed::design(setting, Msr),
    },
    Scheme {
        name: "dorkson-2",
        source: "Dorkson, Construction 2",
        design: |setting| separate::one(setting, Mbr, Level).map(Design::Plan),
    },
    Scheme {
        name: "dorkson-3",
        source: "Dorkson, Construction 3",
        design: |setting| separate::one(setting, Msr, Level).map(Design::Plan),
    },
    Scheme {
        name: "dorkson-4",
        source: "Dorkson, Construction 4",
        design: |setting| separate::one(setting, Msr, Staggered).map(Design::Plan),
    },
    Scheme {
        name: "dorkson-5",
        source: "Dorkson, Construction 5",
        design: |setting| separate::several(setting, Mbr, Level).map(Design::Plan),
    },
    Scheme {
        name: "dorkson-6",
        source: "Dorkson, Construction 6",
        design: |setting| separate::several(setting, Msr, Level).map(Design::Plan),
    },
    Scheme {
        name: "dorkson-7",
        source: "Dorkson, Construction 7",
        design: |setting| separate::several(setting, Msr, Staggered).map(Design::Plan),
    },
    Scheme {
        name: "dorkson-8",
        source: "Dorkson, Construction 8",
        design: |setting| averaging::design(separate::several(setting, Mbr, Level)?, setting),
    },
    Scheme {
        name: "dorkson-9",
        source: "Dorkson, Construction 9",
        design: |setting| halves::plan(setting).map(Design::Plan),
    },
    Scheme {
        name: "dorkson-10",
        source: "Dorkson, Construction 10",
        design: |setting| averaging::design(halves::plan(setting)?, setting),
    },
    Scheme {
        name: "pm-star",
        source: "the star product, on each column of a product-matrix code",
        design: |setting| star::plan(setting, BestRate).map(Design::Plan),
    },
    Scheme {
        name: "pm-lean",
        source: "pm-star on whole rows, for the least upload",
        design: |setting| star::plan(setting, OneStripe).map(Design::Plan),
    },
    Scheme {
        name: "pm-shared",
        source: "the star product, with one mask for all columns of a product-matrix code",
        design: |setting| shared::plan(setting).map(Design::Plan),
    },
];

/// The setting's code, if it is a product-matrix code with one block in a word.
fn product_matrix<'a>(setting: &Setting<'a>) -> Result<&'a ProductMatrix> {
    let code = setting.code.structure::<ProductMatrix>();
    let code = code.ok_or_else(|| error!(Unsupported, "it needs an mbr or msr code"))?;
    ensure!(code.homes.is_empty(), Unsupported, "the code mixes several blocks in a word");
    Ok(code)
}

/// The setting's code, if it is a product-matrix code of this kind.
fn of_kind<'a>(setting: &Setting<'a>, kind: Tradeoff) -> Result<&'a ProductMatrix> {
    let code = setting.code.structure::<ProductMatrix>().filter(|code| code.kind == kind);
    code.ok_or_else(|| error!(Unsupported, "it needs an {kind} code"))
}

/// Refuses a plan whose certificate would keep a lookup waiting: `systems` eliminations, each of
/// `rows` rows and `columns` columns.
fn ensure_quick(systems: usize, rows: usize, columns: usize) -> Result<()> {
    const MAX_WORK: u64 = 1 << 27;
    let work = systems as u64 * (rows as u64).pow(2) * columns as u64;
    ensure!(
        work <= MAX_WORK,
        Unsupported,
        "certifying it on so large a code takes about {work} steps, and the limit is {MAX_WORK}"
    );
    Ok(())
}
