//! Retrieval from maximally recoverable locally repairable codes, against `t` colluding groups.
//!
//! Martínez-Peñas, "Private information retrieval from locally repairable databases with colluding
//! servers". The served nodes form a linearized Reed-Solomon code of length `N` and dimension `k`
//! over GF(q^r). Servers multiply its skew polynomials by random ones, so the interference is a
//! skew polynomial of known degree, and the answers beyond that degree carry the wanted block.
//!
//! Each of the `g` servers is one local group, of at most `r` served nodes. `nodes` writes the products as
//! ordinary queries. `folded` has the paper's schemes, `groups` a variant with cheaper masks, and `network`
//! runs the folded scheme through networks that mix packets.

mod folded;
mod groups;
mod network;
mod nodes;
#[cfg(test)]
mod tests;

pub use network::CodedNetwork;
use nodes::AskedNodes;

use super::{Design, Scheme};

pub(super) const SCHEMES: &[Scheme] = &[
    Scheme {
        name: "lrc-unfolded",
        source: "Martínez-Peñas, section 4.1",
        design: |setting| {
            folded::unfolded(&AskedNodes::served(setting.code)?, setting.collude).map(Design::Plan)
        },
    },
    Scheme {
        name: "lrc-folded",
        source: "Martínez-Peñas, section 4.2",
        design: |setting| {
            folded::plan(&AskedNodes::served(setting.code)?, setting.collude).map(Design::Plan)
        },
    },
    Scheme {
        name: "lrc-groups",
        source: "Martínez-Peñas, with central masks",
        design: |setting| groups::plan(setting.code, setting.collude).map(Design::Plan),
    },
];
