//! Plans with answers to spare, which decode without any F servers, where F is the number
//! of faults to tolerate.
//!
//! A block is authenticated, so the client can try leaving servers out until it holds. A liar then
//! costs what a dead server does: one erasure, where an error would cost two.
//!
//! `monomial` has the best rate on Reed-Solomon codes, and `covering` serves any code. `audit` tells which
//! servers lied, once the block is known.

#[cfg(any(test, feature = "lookup"))]
mod audit;
mod covering;
mod monomial;
#[cfg(test)]
mod tests;

#[cfg(any(test, feature = "lookup"))]
pub(crate) use audit::Audit;

use super::{Design, Plan, Scheme, Setting};
use crate::error::{Result, ensure};

pub(super) const SCHEMES: &[Scheme] = &[
    Scheme {
        name: "robust-rs",
        source: "Tajeddine, Gnilke, Karpuk, Freij-Hollanti, Hollanti",
        design: |setting| design(setting, monomial::plan),
    },
    Scheme {
        name: "robust",
        source: "a star product with answers to spare",
        design: |setting| design(setting, covering::plan),
    },
];

/// Checks what both schemes need of `setting`, and then calls `plan`.
fn design(setting: &Setting, plan: fn(&Setting) -> Result<Plan>) -> Result<Design> {
    let n = setting.code.servers();
    let faults = setting.tolerate;
    ensure!(faults > 0, Unsupported, "it is for lookups that tolerate faulty servers");
    ensure!(
        faults.saturating_add(setting.collude) < n,
        Unsupported,
        "of {n} servers, more than t must be left when {faults} fail"
    );
    plan(setting).map(Design::Plan)
}
