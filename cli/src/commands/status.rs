//! `pirx status`: asks each server what it holds, lists what is wrong, and prints both.

use std::{
    io::{self, Write},
    process::ExitCode,
    thread,
    time::Duration,
};

use itertools::Itertools;
use pirx::{
    ErrorKind,
    internal::{ClientExt, FaultExt, Held, ManifestExt, Status, wire::MAX_ANNOUNCED},
    table::Manifest,
};
use serde_json::{Value, json};

use crate::{
    servers::ServerArgs,
    terminal::{count, printable},
};

/// Show what each server holds, the version that a lookup would read, and what is wrong.
///
/// It sends no query.
#[derive(clap::Args)]
#[command(
    after_help = "Exit status: 0 if a lookup would read the newest version with every server answering; 1 if a
server is down, behind or refusing a version, or if that version has expired; 2 on any other error.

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

/// Something that is wrong with the servers.
struct Finding {
    severity: Severity,
    text: String,
}

/// How bad a finding is. Its number is the exit status that it calls for.
#[derive(Clone, Copy)]
enum Severity {
    /// A server is down or behind, or a version has expired.
    Degraded = 1,
    /// Anything else.
    Broken = 2,
}

impl Finding {
    fn degraded(text: String) -> Self {
        Self { severity: Severity::Degraded, text }
    }

    fn broken(text: String) -> Self {
        Self { severity: Severity::Broken, text }
    }
}

/// If a table changes often, some server is nearly always a version behind. It counts as behind only if
/// it has not reached the `sequence` that was the newest once this `time` has passed.
#[derive(Clone, Copy)]
struct CatchingUp {
    sequence: u64,
    time: Duration,
}

impl CatchingUp {
    /// The longest that `status` waits.
    const MOST_TIME: Duration = Duration::from_secs(10);

    /// `None` unless the table of `status` changes often, and some server lacks its newest version.
    fn of(status: &Status) -> Option<Self> {
        let newest = newest(status, status.agreed.as_ref().ok()?.name())?;
        let pace = newest.pace().filter(|_| newest.changes_often())?;
        let are_abreast = all_held(status).all(|held| held.manifest.as_ref() == Some(newest));
        let time = (2 * pace + Duration::from_secs(1)).min(Self::MOST_TIME);
        (!are_abreast).then_some(Self { sequence: newest.sequence(), time })
    }
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let client = args.servers.builder()?.build_blocking()?;
    let look = || -> pirx::Result<Status> {
        let mut status = client.status()?;
        forget_other_databases(&mut status);
        Ok(status)
    };
    let mut status = look()?;
    let catching_up = CatchingUp::of(&status);
    if let Some(CatchingUp { time, .. }) = catching_up {
        thread::sleep(time);
        status = look()?;
    }
    let findings = diagnose(&status, catching_up);

    let lines = if args.json {
        vec![to_json(&status, &findings).to_string()]
    } else {
        to_lines(&status, &findings)
    };
    // A failed write is ignored, since the exit status must tell of a problem even after `| head`.
    writeln!(io::stdout(), "{}", lines.iter().map(|line| printable(line)).join("\n")).ok();

    let worst = findings.iter().map(|finding| finding.severity as u8).max();
    Ok(worst.unwrap_or(0).into())
}

/// Keeps only the database that the servers agree on, if there is one.
fn forget_other_databases(status: &mut Status) {
    let Ok(agreed) = &status.agreed else { return };
    for (_, answer) in &mut status.servers {
        if let Ok(databases) = answer {
            databases.retain(|held| held.name == agreed.name());
        }
    }
}

/// All that is wrong: with each server in turn, with the versions' expiry, and then with a lookup.
fn diagnose(status: &Status, catching_up: Option<CatchingUp>) -> Vec<Finding> {
    let mut findings = Vec::new();
    for (address, answer) in &status.servers {
        match answer {
            Err(fault) if fault.is_down() => findings.push(Finding::degraded(fault.to_string())),
            Err(fault) => findings.push(Finding::broken(fault.to_string())),
            Ok(databases) if databases.is_empty() => {
                findings.push(Finding::broken(format!("{address} does not hold the database")));
            }
            Ok(databases) => {
                for held in databases {
                    findings.extend(lag(status, address, held, catching_up));
                    findings.extend(refusals(address, held));
                }
            }
        }
    }

    let newest_versions = all_held(status).filter_map(|held| newest(status, &held.name));
    let versions = status.agreed.iter().chain(newest_versions);
    findings.extend(versions.filter_map(Manifest::expiry_warning).unique().map(Finding::degraded));

    if let Some(failure) = lookup_failure(status, &findings) {
        findings.push(failure);
    }
    findings
}

/// Every share that any server says it holds.
fn all_held(status: &Status) -> impl Iterator<Item = &Held> {
    status.servers.iter().filter_map(|(_, answer)| answer.as_ref().ok()).flatten()
}

/// The newest manifest that any server has of the database `name`.
fn newest<'a>(status: &'a Status, name: &str) -> Option<&'a Manifest> {
    let shares = all_held(status).filter(|held| held.name == name);
    shares.filter_map(|held| held.manifest.as_ref()).max_by_key(|manifest| manifest.sequence())
}

/// How the share that is `held` at `address` differs from the newest of its database, if it does.
fn lag(
    status: &Status,
    address: &str,
    held: &Held,
    catching_up: Option<CatchingUp>,
) -> Option<Finding> {
    let name = &held.name;
    let Some(own) = &held.manifest else {
        let text = format!("{address} has a manifest of {name:?} that this pirx cannot read");
        return Some(Finding::broken(text));
    };
    let newest = newest(status, name)?;
    let has_caught_up =
        |goal: CatchingUp| (goal.sequence..newest.sequence()).contains(&own.sequence());
    if own == newest || catching_up.is_some_and(has_caught_up) {
        return None;
    }

    let own_version = own.version();
    let newest_version = newest.version();
    Some(if own.sequence() == newest.sequence() {
        Finding::broken(format!(
            "{address} is of another build: it has version {own_version}, and another server {newest_version}"
        ))
    } else {
        Finding::degraded(format!(
            "{address} is behind: it has version {own_version}, and the newest is {newest_version}"
        ))
    })
}

/// What the server at `address` says of versions that it has not taken. If all the servers refuse one,
/// nothing else shows it.
fn refusals(address: &str, held: &Held) -> Vec<Finding> {
    let mut findings = Vec::new();
    if held.follow_failures > 0 {
        findings.push(Finding::degraded(format!(
            "{address} has refused its publisher's newest version or cannot fetch it, after {}: its log says why",
            count(held.follow_failures, "attempt")
        )));
    }
    if held.is_behind {
        findings.push(Finding::degraded(format!(
            "{address} cannot load the newest version of {:.255} on its disk: its log says why",
            held.name
        )));
    }
    findings
}

/// Why a lookup would fail, if it would. A failure that follows from an expiry or from the
/// `earlier` findings does not raise the exit status.
fn lookup_failure(status: &Status, earlier: &[Finding]) -> Option<Finding> {
    let cause = status.agreed.as_ref().err().or(status.obstacle.as_ref())?;
    let text = format!("a lookup would fail: {}", cause.to_string().split_whitespace().join(" "));

    let has_expired = status.agreed.as_ref().is_ok_and(|agreed| agreed.expiry_warning().is_some());
    let is_explained = has_expired || (!earlier.is_empty() && cause.kind() == ErrorKind::Server);
    Some(if is_explained { Finding::degraded(text) } else { Finding::broken(text) })
}

/// The version that a lookup would read, unless it would fail.
fn readable(status: &Status) -> Option<&Manifest> {
    status.agreed.as_ref().ok().filter(|_| status.obstacle.is_none())
}

fn expiry(manifest: Option<&Manifest>) -> Option<String> {
    Some(humantime::format_rfc3339_seconds(manifest?.expires()?).to_string())
}

fn to_json(status: &Status, findings: &[Finding]) -> Value {
    let servers = status.servers.iter().map(|(address, answer)| {
        json!({
            "server": address,
            "error": answer.as_ref().err().map(ToString::to_string),
            "databases": answer.iter().flatten().map(held_to_json).collect_vec(),
        })
    });
    let read = readable(status);
    json!({
        "servers": servers.collect_vec(),
        "database": read.map(Manifest::name),
        "version": read.map(Manifest::version),
        "expires": expiry(read),
        "problems": findings.iter().map(|finding| &finding.text).collect_vec(),
    })
}

fn held_to_json(held: &Held) -> Value {
    json!({
        "name": held.name,
        "share": held.share,
        "versions": held.versions,
        "backend": held.backend,
        "behind": held.is_behind,
        "follow_failures": held.follow_failures,
        "expires": expiry(held.manifest.as_ref()),
    })
}

fn to_lines(status: &Status, findings: &[Finding]) -> Vec<String> {
    let mut lines = Vec::new();
    for (address, answer) in &status.servers {
        match answer {
            Ok(databases) => {
                lines.push(address.clone());
                lines.extend(databases.iter().flat_map(held_to_lines));
            }
            Err(_) => lines.push(format!("{address}: no answer")),
        }
    }

    lines.push(String::new());
    if let Some(read) = readable(status) {
        let until = until(Some(read));
        lines.push(format!("A lookup reads version {} of {}{until}.", read.version(), read.name()));
    }
    lines.extend(findings.iter().map(|finding| format!("Problem: {}", finding.text)));
    if findings.is_empty() {
        lines.push("Nothing is wrong.".into());
    }
    lines
}

/// The lines for one share. A server may say anything, so each of its strings is cut to a length.
fn held_to_lines(Held { name, share, versions, backend, manifest, .. }: &Held) -> Vec<String> {
    let backend = match backend {
        Some(backend) => format!(" on the {backend:.20} backend"),
        None => String::new(),
    };
    let version = &versions[0];
    let until = until(manifest.as_ref());
    let mut lines =
        vec![format!("  share {share} of {name:.255}{backend}, version {version:.40}{until}")];

    let sequences = versions[1..].iter().map(|older| older.split('-').next().unwrap_or_default());
    let sequences = sequences.map(|sequence| format!("{sequence:.20}")).collect_vec();
    let older = match &sequences[..] {
        [first, .., last] if sequences.len() > MAX_ANNOUNCED => {
            format!("{} versions, from {first} back to {last}", sequences.len())
        }
        few => few.join(", "),
    };
    if !older.is_empty() {
        lines.push(format!("  also holds {older}"));
    }
    lines
}

/// The end of a sentence that says when `manifest` expires, or nothing if it never does.
fn until(manifest: Option<&Manifest>) -> String {
    expiry(manifest).map(|time| format!(", until {time}")).unwrap_or_default()
}
