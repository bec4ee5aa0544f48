//! Finds the version whose content a revert brings back. Its layers are still in the shares, so the
//! new version is only a new manifest for them.

use std::cmp::Reverse;

use itertools::Itertools;

use crate::{
    error::{Hint, Result, ensure, error},
    store::{Part, build::output::Output, share},
    table::{Layout, Manifest},
};

/// The newest version in `output` whose layers are not those of `current`. Versions that only renewed
/// a signature or brought a new base are passed over, since going back to one would change nothing.
pub(super) fn previous_content(output: &Output, current: &Manifest) -> Result<Manifest> {
    let parts = share::readable_parts(&output.share(0))?;
    let is_earlier = |version: &&Manifest| {
        version.name() == current.name()
            && (current.oldest()..current.sequence()).contains(&version.sequence())
    };
    let earlier = parts.iter().map(Part::manifest).filter(is_earlier);
    let upkeep = output.upkeep();
    let mut alike = current;
    let mut differing = None;
    for version in earlier.sorted_by_key(|version| Reverse(version.sequence())).dedup() {
        let was_rebased = upkeep.is_rebase(alike) && version.sequence() + 1 == alike.sequence();
        if !was_rebased && !has_same_layers(version, alike) {
            differing = Some(version);
            break;
        }
        alike = version;
    }

    let previous = differing.ok_or_else(|| {
        error!(
            Invalid,
            hint = Hint::Replace,
            "the shares keep no version before {} with other content: give the old input to {hint}",
            current.version()
        )
    })?;
    ensure!(
        previous.layout() == Layout::Compact,
        Unsupported,
        hint = Hint::Build,
        "the version before, {}, is a classic table: give its input to {hint}",
        previous.version()
    );
    let secret_of = |version: &Manifest| version.body().hidden.as_ref().map(|hidden| hidden.key);
    ensure!(
        secret_of(previous) == secret_of(current),
        Unsupported,
        hint = Hint::Replace,
        "the version before, {}, is hidden under another secret, which the gate may have lost: give its input to {hint}",
        previous.version()
    );
    Ok(previous.clone())
}

fn has_same_layers(a: &Manifest, b: &Manifest) -> bool {
    a.layers().map(|(layer, _)| &layer.parts).eq(b.layers().map(|(layer, _)| &layer.parts))
}
