//! `pirx plan`.

use std::{fs::File, io::Read};

use anyhow::Context;
use pirx::{code::Code, field::Field};

/// Not built yet.
#[derive(clap::Args)]
pub struct Args {}

pub fn run(_: Args) -> anyhow::Result<()> {
    anyhow::bail!("`pirx plan` is not built yet")
}

/// The code that `--code` and `--field` name.
pub fn read_code(description: &str, field: Option<&Field>) -> anyhow::Result<Code> {
    let Some(path) = description.trim_start().strip_prefix("matrix:") else {
        return Ok(Code::new(description, &field.cloned().unwrap_or_default())?);
    };
    let mut text = Vec::new();
    File::open(path)
        .and_then(|file| file.take(Code::MAX_JSON_BYTES as u64 + 1).read_to_end(&mut text))
        .with_context(|| format!("cannot read the code's matrix from {path:?}"))?;
    Code::from_json(text, field).with_context(|| path.to_owned())
}
