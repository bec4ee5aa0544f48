//! A share of zeros in the shape of a real one. On it the null card's answers are right, and pass the server's check.

use std::{fs, path::Path};

use anyhow::{Context, Result};
use serde_json::Value;

/// A node file's header ends with the digest of its data: see `docs/formats.md`.
const HEADER_BYTES: usize = 64;

/// Copies the first share of an unsigned compact table, `from`, with zeros for all its rows.
pub(super) fn copy(from: &Path, to: &Path) -> Result<()> {
    fs::create_dir_all(to)?;
    let mut share: Value = serde_json::from_slice(&fs::read(from.join("share.json"))?)?;
    let parts =
        share["manifest"]["base"]["parts"].as_array_mut().context("the table is not compact")?;
    for part in parts {
        let digest = &mut part["nodes"][0][0][0];
        let mut node =
            fs::read(from.join(node_name(digest.as_str().context("a node has no digest")?)))?;
        let (header, rows) = node.split_at_mut(HEADER_BYTES);
        rows.fill(0);
        let new = blake3::hash(rows);
        header[HEADER_BYTES - blake3::OUT_LEN..].copy_from_slice(new.as_bytes());
        *digest = new.to_hex().as_str().into();
        fs::write(to.join(node_name(&new.to_hex())), node)?;
    }
    renew_checksum(&mut share["manifest"]);
    renew_checksum(&mut share);
    Ok(fs::write(to.join("share.json"), share.to_string())?)
}

fn node_name(digest: &str) -> String {
    format!("node-0-{}", &digest[..16])
}

fn renew_checksum(document: &mut Value) {
    if let Some(members) = document.as_object_mut() {
        members.remove("checksum");
    }
    document.sort_all_objects();
    document["checksum"] = blake3::hash(document.to_string().as_bytes()).to_hex().as_str().into();
}
