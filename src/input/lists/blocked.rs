//! Applies an adblock list's exceptions to its rules, for a table that has no way to store an exception.

use std::{
    borrow::Cow,
    collections::HashMap,
    io::{BufRead, BufReader, BufWriter, Seek, Write},
};

use tempfile::SpooledTempFile;

use super::adblock::rule;
use crate::{
    error::{Error, Hint, Result, error},
    input::{dialect::Dialect, reader::Reader},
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

    /// Reads the whole list. It keeps the exceptions, and returns the other rules, a line each.
    fn read_all(&mut self, record: &mut Fields) -> Result<BufReader<SpooledTempFile>> {
        let mut spool = BufWriter::new(SpooledTempFile::new(SPOOL_BYTES));
        while self.rules.next(record)? {
            let text = record.text(0)?;
            if text.starts_with(['@', '|'])
                && let Some(rule) = rule(text)
                && !rule.lists()
            {
                self.add_exception(&ascii_host(text), rule);
            } else {
                spool.write_all(text.as_bytes()).map_err(unspooled)?;
                spool.write_all(b"\n").map_err(unspooled)?;
            }
        }
        let mut spool = spool.into_inner().map_err(|cause| unspooled(cause.into_error()))?;
        spool.rewind().map_err(unspooled)?;
        Ok(BufReader::new(spool))
    }

    fn add_exception(&mut self, host: &str, rule: Rule) {
        // With an entry for each domain above, a search from the top can stop at the first that has none.
        for domain in domains(host) {
            self.exceptions.entry(domain.into()).or_default();
        }
        self.exceptions.entry(host.into()).or_default().push(rule);
    }

    /// Whether an exception overrides the rule in `text`.
    fn is_lifted(&self, text: &str) -> bool {
        if self.exceptions.is_empty() {
            return false;
        }
        let host = ascii_host(text);
        let mut near =
            domains(&host).map_while(|domain| self.exceptions.get(domain)).flatten().peekable();
        if near.peek().is_none() {
            return false;
        }
        let Some(own) = rule(text) else { return false };

        // Each rule is paired with whether it is the one in question.
        let over = near.filter(|other| other.span.covers(&own.span.start));
        let mut rules: Vec<_> = over.map(|other| (other.clone(), false)).collect();
        rules.push((own, true));
        !in_force(rules).any(|is_own| is_own)
    }
}

/// The host of a stored rule.
fn host(text: &str) -> &str {
    if !text.starts_with(['@', '|']) {
        return text;
    }
    text.trim_start_matches(['@', '|']).split('^').next().unwrap_or_default()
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
        while record.len() == 0
            && let Some(spool) = &mut self.spool
        {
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
