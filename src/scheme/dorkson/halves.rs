//! Rate 1/2 in one round on a `[2k, k]` code, against single servers.
//!
//! Dorkson, Construction 9 (Theorem 7.2). Half the servers get a mask, and their answers give the
//! interference. The other half get the mask plus the selector. The code need not be MDS, so long
//! as each half determines the message.

use super::ensure_no_collusion;
use crate::{
    error::{Result, ensure},
    scheme::{Masks, Plan, Round, Selector, Setting},
};

pub(super) fn plan(setting: &Setting) -> Result<Plan> {
    setting.require_scalar()?;
    let code = setting.code;
    let (n, k) = (code.servers(), code.dimension());
    ensure!(n == 2 * k, Unsupported, "it needs a [2k, k] code, such as rs:n=4,k=2");
    ensure_no_collusion(setting)?;
    let (_, masked) = code.generator().echelon();
    let selected = (0..n).filter(|server| !masked.contains(server));
    let masks = Masks::repetition(code.field(), n);
    let selectors = selected.map(|server| Selector::unit(server, 0)).collect();
    Ok(Plan::new(1, vec![Round { masks, selectors }]))
}
