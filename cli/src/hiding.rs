//! The flags of every command that changes a hidden table's records.

use std::path::PathBuf;

use pirx::store::Hiding;

#[derive(clap::Args)]
pub struct HidingArgs {
    /// Hide the keys and records under the secret in this file, which `pirx gate` then needs. It must lie
    /// outside the published folder.
    #[arg(long, value_name = "SECRETFILE")]
    pub hide: Option<PathBuf>,
    /// Pad each key's records to the least of these lengths that holds them, and refuse longer ones
    /// [default: one length that holds the longest].
    #[arg(long, value_name = "BYTES,…", value_delimiter = ',', requires = "hide")]
    pad: Vec<usize>,
}

impl HidingArgs {
    /// Reads the secrets as they are now, if `--hide` is given.
    pub fn open(&self) -> pirx::Result<Option<Hiding>> {
        let Some(path) = &self.hide else { return Ok(None) };
        let hiding = Hiding::open(path)?;
        if self.pad.is_empty() { Ok(Some(hiding)) } else { hiding.pad(self.pad.clone()).map(Some) }
    }
}
