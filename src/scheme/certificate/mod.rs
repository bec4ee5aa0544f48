//! The certificate: rank computations that show a plan to be correct and private.

mod decoding;
mod privacy;
#[cfg(test)]
mod tests;

use itertools::Itertools;

pub(super) use decoding::decoder;

use super::{Decoder, Plan, Setting};
use crate::error::{Result, ensure};

/// The field operations that trying every set of servers may take. Past it a proof must stand in.
const MAX_WORK: usize = 1 << 28;

/// The plan's decoder, if the plan is private and survives the faults that the setting allows.
pub(super) fn certify(plan: &Plan, setting: &Setting) -> Result<Decoder> {
    let code = setting.code;
    ensure!(code.blocks_per_word() == 1, Unsupported, "the code mixes several blocks in a word");
    privacy::check(plan, code, setting.collude)?;
    let whole = decoder(plan, code, &[])?;

    let (servers, faults) = (code.servers(), setting.tolerate.min(code.servers()));
    let queries: usize = plan.rounds.iter().map(|round| round.masks.servers.len()).sum();
    if faults == 0 {
    } else if sets(servers, faults).saturating_mul(queries.saturating_pow(3)) <= MAX_WORK {
        (0..servers)
            .combinations(faults)
            .try_for_each(|absent| decoder(plan, code, &absent).map(drop))?;
    } else {
        ensure!(
            faults <= plan.proven_tolerance,
            Unsupported,
            "there are too many sets of {faults} faulty servers to try, and no proof that it survives them"
        );
    }
    Ok(whole)
}

/// `n` choose `k`, or `usize::MAX` if that is too large to matter.
fn sets(n: usize, k: usize) -> usize {
    (0..k.min(n - k))
        .try_fold(1usize, |count, i| Some(count.checked_mul(n - i)? / (i + 1)))
        .unwrap_or(usize::MAX)
}
