//! Fetching a version's side files, each whole and from one server.
//!
//! The server is drawn at random, and nothing here sees a key. So a wrong file fails every key alike.

use std::sync::Mutex;

use futures_util::{StreamExt, stream::FuturesUnordered};
use rand::{TryRng, rngs::SysRng};

use super::{
    claimant::Claimant,
    lock,
    roster::{Agreement, Roster},
};
use crate::{
    error::Result,
    table::{Manifest, side::SideFile},
    transport::Io,
};

/// A cache of the last manifest read, with its side files. The next version reuses those of unchanged layers.
#[derive(Default)]
pub(super) struct SideFiles(Mutex<Option<Manifest>>);

impl SideFiles {
    /// Gives the manifest of `agreement` all its side files, and returns the number of bytes fetched.
    pub async fn complete(&self, io: &Io, agreement: &mut Agreement) -> Result<u64> {
        let Agreement { manifest, roster, .. } = agreement;
        if let Some(last) = &*lock(&self.0) {
            *manifest = manifest.with_sides_of(last)?;
        }

        let mut bytes = 0;
        for file in manifest.lacking() {
            let content = fetch(io, manifest, roster, file).await?;
            *manifest = manifest.with_side(&content)?;
            bytes += file.bytes as u64;
        }

        *lock(&self.0) = Some(manifest.clone());
        Ok(bytes)
    }
}

/// Fetches one side file. A server that fails leaves the roster. While faults can still be tolerated, the
/// next server is also asked when one is slow, and the first right file counts.
async fn fetch(
    io: &Io,
    manifest: &Manifest,
    roster: &mut Roster,
    file: SideFile,
) -> Result<Vec<u8>> {
    let mut claimants = roster.claimants.clone();
    let first = SysRng.try_next_u32().unwrap_or(0) as usize % claimants.len();
    claimants.rotate_left(first);
    let grace = claimants[0].server.grace();

    let mut untried = claimants.iter();
    let mut pending = FuturesUnordered::new();
    loop {
        // A session has more servers than it tolerates faults, so one is untried whenever this holds.
        if may_ask_another(roster, pending.len())
            && let Some(Claimant { server, peer, .. }) = untried.next()
        {
            pending
                .push(async move { (server, server.side_file(io, *peer, manifest, file).await) });
        }

        let reply = if may_ask_another(roster, pending.len()) {
            io.before(io.now() + grace, pending.next()).await.flatten()
        } else {
            pending.next().await
        };
        match reply {
            None => {}
            Some((_, Ok(content))) => return Ok(content),
            Some((server, Err(fault))) => {
                roster.claimants.retain(|claimant| claimant.server.address() != server.address());
                roster.keep::<()>([Err(fault)])?;
            }
        }
    }
}

/// Whether the lookup could go on even if all the `pending` requests failed.
fn may_ask_another(roster: &Roster, pending: usize) -> bool {
    roster.faults.len() + pending <= roster.tolerate
}
