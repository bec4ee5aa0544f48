//! The publisher's secret key, and the secret that hides its table: where each may lie, and when one is made.

use std::path::{self, Component, Path, PathBuf};

use anyhow::{Context, ensure};
use itertools::Itertools;
use pirx::{
    internal::gate::state_folder,
    store::{SecretKey, Secrets},
    table::{Manifest, PublicKey},
};

use super::table::TableArgs;
use crate::terminal::note;

/// The key in the file at `path`, for the table in `folder`, whose last version `signer` signed.
///
/// It is made if there is none, unless the table is signed: no operator would take a new key's versions.
pub fn read_or_make(
    path: &Path,
    folder: &Path,
    signer: Option<PublicKey>,
) -> anyhow::Result<SecretKey> {
    ensure!(
        !lies_in(path, folder)?,
        "the secret key would lie in {}, which is published: give --sign a file outside it",
        folder.display()
    );
    // Given in place of its file, a key must be refused, and not become the name of a new one.
    let is_key_itself = path.to_string_lossy().contains(pirx::internal::SECRET_PREFIX);
    if !path.exists() && !is_key_itself && signer.is_none() {
        let key = SecretKey::generate()?;
        key.write(path)?;
        note(format_args!(
            "made the secret key {}: keep it, and show it to nobody",
            path.display()
        ));
        return Ok(key);
    }

    let Some(signer) = signer else { return Ok(SecretKey::read(path)?) };
    let needed = format!("the table is signed by {signer}");
    let key = SecretKey::read(path).with_context(|| format!("{needed}, and needs that key"))?;
    ensure!(
        key.public() == signer,
        "{needed}, and this is another key: change to it with `pirx update --new-key`"
    );
    Ok(key)
}

/// Checks that the secret at `path` can hide the table that `flags` describe, whose last version is
/// `current`.
///
/// It is made if there is none, unless the table is to be updated, which takes its own secret.
pub fn prepare_secret(
    path: &Path,
    flags: &TableArgs,
    current: Option<&Manifest>,
) -> anyhow::Result<()> {
    let folder = &flags.out;
    ensure!(
        !lies_in(path, folder)? && !lies_in(&state_folder(path), folder)?,
        "the secret would lie in {}, which is published: give --hide a file outside it",
        folder.display()
    );
    ensure!(
        current.is_none_or(Manifest::is_hidden),
        "{} holds a table that is not hidden, and its shares would keep that version: give --out a new folder",
        folder.display()
    );
    if !path.exists() && (current.is_none() || flags.rebuild) {
        Secrets::generate()?.write(path)?;
        note(format_args!(
            "made the secret {}: keep it, and give it to your gate alone",
            path.display()
        ));
    }
    Secrets::read(path)?;
    Ok(())
}

/// Whether a web server that shows `folder` would show the file at `path`. It follows links, so both
/// a link in the folder and a link into it count. Neither path need exist.
fn lies_in(path: &Path, folder: &Path) -> anyhow::Result<bool> {
    let folder = resolve(&path::absolute(folder)?);
    let path = path::absolute(path)?;
    // A path such as `db/../key` only passes through the folder.
    let mut last_steps = path.ancestors().take_while_inclusive(|step| !step.ends_with(".."));
    Ok(last_steps.any(|step| resolve(step).starts_with(&folder)))
}

/// The absolute `path` without links or `..`, as it will be once its missing folders are made.
fn resolve(path: &Path) -> PathBuf {
    let mut resolved = PathBuf::new();
    for component in path.components() {
        if component == Component::ParentDir {
            resolved.pop();
        } else {
            resolved.push(component);
            resolved = resolved.canonicalize().unwrap_or(resolved);
        }
    }
    resolved
}
