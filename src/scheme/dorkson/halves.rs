//! Rate 1/2 in one round on a `[2k, k]` code, against single servers.
//!
//! Dorkson, Construction 9 (Theorem 7.2). Half the servers get a mask, and their answers give the
//! interference. The other half get the mask plus the selector. The code need not be MDS, so long
//! as its servers split into two halves that each determine the message.

use crate::{
    error::{Result, ensure},
    scheme::{Masks, Plan, Setting},
};

pub(super) fn plan(setting: &Setting) -> Result<Plan> {
    setting.require_scalar()?;
    let code = setting.code;
    let n = code.servers();
    ensure!(n == 2 * code.dimension(), Unsupported, "it needs a [2k, k] code, such as rs:n=4,k=2");
    setting.require_no_collusion()?;

    let cover = code.cover()?;
    ensure!(
        cover.information_sets.len() == 1 && cover.patterns.len() == 1,
        Unsupported,
        "the servers do not split into two halves that each determine the message"
    );
    Ok(Plan::from_cover(cover, &Masks::repetition(code.field(), n)))
}
