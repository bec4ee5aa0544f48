//! `pirx usage`: what a gate has charged, for billing.

use std::{
    collections::BTreeMap,
    io::{self, Write},
    path::PathBuf,
    time::SystemTime,
};

use anyhow::ensure;
use pirx_server::internal::read_usage;
use serde::Serialize;

/// Print the keys that a gate has charged to each name, as CSV. The gate may be running.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  pirx usage gate --from 2027-01-01 --to 2027-01-31")]
pub struct Args {
    /// The gate's --state folder.
    #[arg(value_name = "DIR")]
    state: PathBuf,
    /// The first day to count, in UTC.
    #[arg(long, value_name = "YYYY-MM-DD", value_parser = parse_day)]
    from: Option<SystemTime>,
    /// The last day to count.
    #[arg(long, value_name = "YYYY-MM-DD", value_parser = parse_day)]
    to: Option<SystemTime>,
    /// Print a line of JSON for each name.
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Total<'a> {
    name: &'a str,
    keys: u64,
    requests: u64,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let from = args.from.unwrap_or(SystemTime::UNIX_EPOCH);
    ensure!(args.to.is_none_or(|to| from <= to), "--from is after --to");
    let is_wanted = |day| from <= day && args.to.is_none_or(|to| day <= to);

    let days = read_usage(&args.state)?;
    let mut totals = BTreeMap::new();
    for usage in days.iter().filter(|usage| is_wanted(usage.day)) {
        let name = usage.name.as_str();
        let total = totals.entry(name).or_insert(Total { name, keys: 0, requests: 0 });
        total.keys += usage.keys;
        total.requests += usage.requests;
    }

    let mut output = io::stdout().lock();
    if !args.json {
        writeln!(output, "name,keys,requests")?;
    }
    for total in totals.values() {
        if args.json {
            writeln!(output, "{}", serde_json::to_string(total)?)?;
        } else {
            // No name has a character that CSV would quote.
            writeln!(output, "{},{},{}", total.name, total.keys, total.requests)?;
        }
    }
    Ok(())
}

/// Parses `text` as a date, and returns when that day begins in UTC.
fn parse_day(text: &str) -> Result<SystemTime, &'static str> {
    humantime::parse_rfc3339(&format!("{text}T00:00:00Z"))
        .map_err(|_| "give a date such as 2027-01-31")
}
