//! `pirx keygen`: makes the key pair with which a publisher signs versions.

use std::{
    io::{self, Write},
    path::PathBuf,
};

use pirx::store::SecretKey;

/// Make a publisher's key: write the secret half, and print the public half.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  pirx keygen --out publisher.key > publisher.pub")]
pub struct Args {
    /// A new file for the secret key, which only you will be able to read.
    #[arg(long, value_name = "KEYFILE")]
    out: PathBuf,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let key = SecretKey::generate()?;
    key.write(&args.out)?;
    Ok(writeln!(io::stdout(), "{}", key.public())?)
}
