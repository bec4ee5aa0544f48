//! `pirx status`.

use std::{
    io::{self, Write},
    process::ExitCode,
};

use itertools::Itertools;
use pirx::{
    internal::ClientExt,
    internal::ManifestExt,
    internal::{FaultExt, Held, Status},
    table::Manifest,
};
use serde_json::{Value, json};

use crate::{servers::ServerArgs, terminal::printable};

/// Show what each server holds, the version that a lookup would read, and what is wrong.
///
/// It sends no query.
#[derive(clap::Args)]
#[command(
    after_help = "Exit status: 0 if a lookup would read the newest version with every server answering; 1 if a
server is down or behind, or that version has expired; 2 on any other error.

Example:
  pirx status --config servers.json"
)]
pub struct Args {
    /// Print one JSON object.
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    servers: ServerArgs,
}

/// What is wrong, after the exit status that it calls for.
type Problem = (u8, String);

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let mut status = args.servers.builder()?.build_blocking()?.status()?;
    if let Ok(agreed) = &status.agreed {
        let servers = status.servers.iter_mut().flat_map(|(_, databases)| databases);
        servers.for_each(|databases| databases.retain(|held| held.name == agreed.name()));
    }
    let problems = problems(&status);
    let out = &mut io::stdout().lock();
    let reads = status.agreed.as_ref().ok().filter(|_| status.obstacle.is_none());
    let lines = match args.json {
        true => vec![to_json(&status, reads, &problems).to_string()],
        false => to_lines(&status, reads, &problems),
    };
    // The exit status must tell of a problem even when nobody reads this.
    writeln!(out, "{}", lines.iter().map(|line| printable(line)).join("\n")).ok();
    Ok(problems.iter().map(|&(status, _)| status).max().unwrap_or(0).into())
}

fn problems(Status { servers, agreed, obstacle }: &Status) -> Vec<Problem> {
    let all = || servers.iter().flat_map(|(_, databases)| databases).flatten();
    let newest = |name: &str| {
        let manifests = all().filter(|held| held.name == name).flat_map(|held| &held.manifest);
        manifests.max_by_key(|manifest| manifest.sequence())
    };
    let mut problems = Vec::new();
    for (address, databases) in servers {
        problems.extend(
            databases
                .as_ref()
                .err()
                .map(|fault| (if fault.is_down() { 1 } else { 2 }, fault.to_string())),
        );
        problems.extend(
            databases
                .as_ref()
                .is_ok_and(Vec::is_empty)
                .then(|| (2, format!("{address} does not hold the database"))),
        );
        for Held { name, manifest, .. } in databases.iter().flatten() {
            problems.extend(manifest.as_ref().zip(newest(name)).map_or(
                Some((2, format!("{address} has a manifest of {name:?} that this pirx cannot read"))),
                |(own, newest)| match newest.sequence() - own.sequence() {
                    0 if own == newest => None,
                    0 => Some((2, format!("{address} is of another build: it has version {}, and another server {}", own.version(), newest.version()))),
                    _ => Some((1, format!("{address} is behind: it has version {}, and the newest is {}", own.version(), newest.version()))),
                },
            ));
        }
    }
    let read = agreed.iter().chain(all().flat_map(|held| newest(&held.name)));
    problems.extend(read.filter_map(Manifest::expiry_warning).unique().map(|warning| (1, warning)));
    // A lookup that fails for one of those causes is no further error.
    let failure = agreed.as_ref().err().or(obstacle.as_ref());
    let is_explained = |cause: &pirx::Error| {
        let has_expired = agreed.as_ref().is_ok_and(|agreed| agreed.expiry_warning().is_some());
        has_expired || !problems.is_empty() && cause.kind() == pirx::ErrorKind::Server
    };
    let failure = failure.map(|cause| {
        (
            if is_explained(cause) { 1 } else { 2 },
            format!("a lookup would fail: {}", cause.to_string().split_whitespace().join(" ")),
        )
    });
    problems.into_iter().chain(failure).collect()
}

fn expiry(manifest: Option<&Manifest>) -> Option<String> {
    Some(humantime::format_rfc3339_seconds(manifest?.expires()?).to_string())
}

fn to_json(status: &Status, reads: Option<&Manifest>, problems: &[Problem]) -> Value {
    let held = |Held { name, share, versions, backend, manifest }: &Held| json!({"name": name, "share": share, "versions": versions, "backend": backend, "expires": expiry(manifest.as_ref())});
    let servers = status.servers.iter().map(|(address, databases)| {
        let error = databases.as_ref().err().map(ToString::to_string);
        json!({"server": address, "error": error, "databases": databases.iter().flatten().map(held).collect_vec()})
    });
    json!({
        "servers": servers.collect_vec(),
        "database": reads.map(Manifest::name),
        "version": reads.map(Manifest::version),
        "expires": expiry(reads),
        "problems": problems.iter().map(|(_, text)| text).collect_vec(),
    })
}

fn to_lines(status: &Status, reads: Option<&Manifest>, problems: &[Problem]) -> Vec<String> {
    let until =
        |manifest| expiry(manifest).map(|time| format!(", until {time}")).unwrap_or_default();
    let mut lines = Vec::new();
    for (address, databases) in &status.servers {
        lines.push(format!("{address}{}", if databases.is_err() { ": no answer" } else { "" }));
        for Held { name, share, versions, backend, manifest } in databases.iter().flatten() {
            let backend =
                backend.iter().map(|backend| format!(" on the {backend:.20} backend")).join("");
            lines.push(format!(
                "  share {share} of {name:.255}{backend}, version {:.40}{}",
                versions[0],
                until(manifest.as_ref())
            ));
            let older = versions[1..]
                .iter()
                .map(|version| format!("{:.20}", version.split('-').next().unwrap_or_default()))
                .join(", ");
            lines.extend((!older.is_empty()).then(|| format!("  also holds {older}")));
        }
    }
    lines.push(String::new());
    lines.extend(reads.map(|read| {
        format!("A lookup reads version {} of {}{}.", read.version(), read.name(), until(reads))
    }));
    lines.extend(problems.iter().map(|(_, text)| format!("Problem: {text}")));
    lines.extend(problems.is_empty().then(|| "Nothing is wrong.".into()));
    lines
}
