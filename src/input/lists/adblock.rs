//! Adblock lists, after AdGuard's syntax for DNS filters: the rules that hold for whole hosts.

use std::{
    borrow::Cow,
    collections::HashMap,
    io::{BufRead, BufReader, BufWriter, Seek, Write},
};

use tempfile::SpooledTempFile;

use super::{
    hosts,
    line::{Line, LineRecords, ListState},
    sample::Sample,
};
use crate::{
    error::{Error, Hint, Result, error},
    input::{
        dialect::Dialect,
        reader::Reader,
        shape::{self, nearly_all},
    },
    records::{Tally, excerpt},
    table::{
        Fields, Match,
        keys::{
            Matching,
            rule::{Rule, in_force},
        },
    },
};

/// Rules wait in memory up to this size, and then in a temporary file.
const SPOOL_BYTES: usize = 32 << 20;

pub(super) fn recognizes(Sample { entries, is_table, .. }: &Sample) -> bool {
    let is_anchored =
        |rule: &&str| rule.trim_start_matches("@@").starts_with("||") && rule.contains('^');
    let is_rule = |rule: &&str| {
        rule.contains(['^', '#', '$', '/', '*'])
            || shape::is_domain(rule)
            || hosts::is_hosts_line(rule)
    };
    entries[0].starts_with("[Adblock")
        && entries.iter().any(|rule| rule.contains(['^', '#', '$', '/']))
        || entries.iter().any(is_anchored) && (!is_table || nearly_all(entries, is_rule))
}

/// Reads one line of an adblock list into `rows`. The plainest rule, `||name^`, is stored as its
/// domain, and any other as it is written.
pub(super) fn read(Line { entry, .. }: Line, state: &mut ListState, rows: &mut LineRecords) {
    let plainest = entry.strip_prefix("||").and_then(|rest| rest.strip_suffix('^'));
    let bare = entry.strip_prefix("@@").unwrap_or(entry);
    if let Some(name) = plainest.filter(|name| shape::is_name(name)) {
        rows.push(&[name]);
    } else if entry.starts_with("[Adblock") {
        state.has_paths = true;
        rows.is_frame = true;
    } else if hosts::is_hosts_line(entry) {
        hosts::address_and_names(entry).1.for_each(|name| rows.push(&[name]));
    } else {
        // In the lists of browsers, bare text is a piece of a URL.
        let is_host =
            !state.has_paths && bare.starts_with(char::is_alphanumeric) && bare.contains('.');
        if (is_host || bare.starts_with('|')) && rule(entry).is_some() {
            rows.push(&[entry]);
        }
    }
}

fn rule(text: &str) -> Option<Rule> {
    Matching::plain(Match::Domain).rule(text, "").ok()
}

/// The host of a stored rule.
fn host(text: &str) -> &str {
    if !text.starts_with(['@', '|']) {
        return text;
    }
    text.trim_start_matches(['@', '|']).split('^').next().unwrap_or_default()
}

/// The hosts that a list blocks, for a table that matches keys exactly and so can store no exception.
///
/// An exception may follow the rules that it lifts, so the whole list is read before the first host.
pub(super) struct Blocked<R> {
    rules: R,
    /// Whether the list has turned out to be for a table of rules, which takes it as it is.
    keeps_exceptions: bool,
    /// The rules that block, a line each, once all are read.
    spool: Option<BufReader<SpooledTempFile>>,
    /// Exceptions and `$badfilter` rules, by their hosts in ASCII. Each domain above those has an entry too.
    exceptions: HashMap<String, Vec<Rule>>,
    lifted: Tally,
    line: String,
}

impl<R: Reader> Blocked<R> {
    pub fn new(rules: R) -> Self {
        Self {
            rules,
            keeps_exceptions: false,
            spool: None,
            exceptions: HashMap::new(),
            lifted: Tally::default(),
            line: String::new(),
        }
    }

    fn read_all(&mut self, record: &mut Fields) -> Result<BufReader<SpooledTempFile>> {
        let mut spool = BufWriter::new(SpooledTempFile::new(SPOOL_BYTES));
        while self.rules.next(record)? {
            let text = record.text(0)?;
            let may_lift = text.starts_with(['@', '|']);
            match may_lift.then(|| rule(text)).flatten().filter(|rule| !rule.lists()) {
                Some(rule) => {
                    let host = ascii_host(text);
                    domains(&host)
                        .for_each(|domain| _ = self.exceptions.entry(domain.into()).or_default());
                    self.exceptions.entry(host.into()).or_default().push(rule);
                }
                None => spool
                    .write_all(text.as_bytes())
                    .and_then(|()| spool.write_all(b"\n"))
                    .map_err(unspooled)?,
            }
        }
        let mut spool = spool.into_inner().map_err(|cause| unspooled(cause.into_error()))?;
        spool.rewind().map_err(unspooled)?;
        Ok(BufReader::new(spool))
    }

    fn is_lifted(&self, text: &str) -> bool {
        if self.exceptions.is_empty() {
            return false;
        }
        let host = ascii_host(text);
        let mut near =
            domains(&host).map_while(|domain| self.exceptions.get(domain)).flatten().peekable();
        let Some(own) = near.peek().and_then(|_| rule(text)) else { return false };
        let over = near.filter(|other| other.span.covers(&own.span.start));
        let mut rules: Vec<_> = over.map(|other| (other.clone(), false)).collect();
        rules.push((own, true));
        !in_force(rules).any(|is_own| is_own)
    }
}

/// A rule's host as DNS spells it, without any wildcard.
fn ascii_host(text: &str) -> Cow<'_, str> {
    let plain = host(text).trim_start_matches(['*', '.']).trim_end_matches('.');
    if plain.bytes().fold(true, |all, byte| all & byte.is_ascii() & !byte.is_ascii_uppercase()) {
        return plain.into();
    }
    rule(plain)
        .map_or(plain.into(), |rule| Matching::plain(Match::Domain).spell(&rule.span.start).into())
}

/// The domains that `host` lies in, from the widest to itself.
fn domains(host: &str) -> impl Iterator<Item = &str> {
    let dots = host.bytes().enumerate().rev().filter(|&(_, byte)| byte == b'.');
    dots.map(|(at, _)| &host[at + 1..]).chain([host])
}

fn unspooled(cause: std::io::Error) -> Error {
    error!(
        Io,
        hint = Hint::Matching.choice(Match::Domain),
        "cannot keep its rules in a temporary file (set TMPDIR, or give {hint}): {cause}"
    )
    .with_source(cause)
}

impl<R: Reader> Reader for Blocked<R> {
    fn next(&mut self, record: &mut Fields) -> Result<bool> {
        if self.keeps_exceptions {
            return self.rules.next(record);
        }
        if self.spool.is_none() {
            self.spool = Some(self.read_all(record)?);
        }
        record.clear();
        while let (Some(spool), 0) = (&mut self.spool, record.len()) {
            self.line.clear();
            spool.read_line(&mut self.line).map_err(unspooled)?;
            match self.line.strip_suffix('\n') {
                None => break,
                Some(text) if self.is_lifted(text) => self.lifted.add(|| excerpt(host(text))),
                Some(text) => record.push(host(text).as_bytes()),
            }
        }
        Ok(record.len() > 0)
    }

    fn warnings(&self) -> Vec<String> {
        let lifted =
            self.lifted.report("domains that an exception or $badfilter lifts, left out", "");
        self.rules.warnings().into_iter().chain(lifted).collect()
    }

    fn describe(&self, dialect: &mut Dialect) {
        self.rules.describe(dialect);
    }

    fn keep_exceptions(&mut self) {
        self.keeps_exceptions = true;
        self.rules.keep_exceptions();
    }
}
