//! Applies adblock exceptions to the other entries, for a table that has no way to store an exception.

use std::{
    borrow::Cow,
    collections::HashMap,
    io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write},
    mem,
};

use tempfile::SpooledTempFile;

use crate::{
    error::{Error, Hint, Result, error},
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

/// How the key of a record is written. It is the record's first cell.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Spelling {
    Bare,
    Adblock,
}

/// Leaves out the hosts that exceptions lift, from a table that matches keys exactly.
///
/// An exception may follow the rules that it lifts, so every record is added before the first is taken.
pub(super) struct Lifter {
    spool: Spool,
    /// Exceptions and `$badfilter` rules, by their hosts in ASCII. Each domain above those has an entry too.
    exceptions: HashMap<String, Vec<Rule>>,
    lifted: Tally,
    /// Working space for an encoded record.
    encoded: Vec<u8>,
}

/// The records that are no exceptions. Each follows its length, and whether it is an adblock rule.
enum Spool {
    Filling(BufWriter<SpooledTempFile>),
    Draining(BufReader<SpooledTempFile>),
}

impl Lifter {
    pub fn new() -> Self {
        Self {
            spool: Spool::Filling(BufWriter::new(SpooledTempFile::new(SPOOL_BYTES))),
            exceptions: HashMap::new(),
            lifted: Tally::default(),
            encoded: Vec::new(),
        }
    }

    pub fn is_filling(&self) -> bool {
        matches!(self.spool, Spool::Filling(_))
    }

    pub fn add(&mut self, record: &Fields, spelling: Spelling) -> Result<()> {
        let is_adblock = spelling == Spelling::Adblock;
        if is_adblock && let Some(rule) = exception(record.get(0)) {
            self.add_exception(&ascii_host(record.text(0)?), rule);
            return Ok(());
        }
        let Spool::Filling(spool) = &mut self.spool else { unreachable!("all are added first") };
        self.encoded.clear();
        record.encode(&mut self.encoded);
        let [a, b, c, d] = (self.encoded.len() as u32).to_le_bytes();
        spool.write_all(&[a, b, c, d, is_adblock.into()]).map_err(unspooled)?;
        spool.write_all(&self.encoded).map_err(unspooled)
    }

    /// Replaces `record` with the next that is not lifted, and says whether there was one.
    pub fn next(&mut self, record: &mut Fields) -> Result<bool> {
        while let Some(spelling) = self.read_spooled().map_err(unspooled)? {
            record.decode(&mut &self.encoded[..])?;
            let text = record.text(0)?;
            if self.is_lifted(text) {
                self.lifted.add(|| excerpt(host(text)));
                continue;
            }
            if spelling == Spelling::Adblock {
                reduce_to_host(record)?;
            }
            return Ok(true);
        }
        Ok(false)
    }

    /// Reads the next record of the spool into `encoded`, and returns the spelling of its key.
    fn read_spooled(&mut self) -> io::Result<Option<Spelling>> {
        if let Spool::Filling(spool) = &mut self.spool {
            spool.flush()?;
            let mut file = mem::replace(spool.get_mut(), SpooledTempFile::new(0));
            file.rewind()?;
            self.spool = Spool::Draining(BufReader::new(file));
        }
        let Spool::Draining(spool) = &mut self.spool else { unreachable!("it was just rewound") };
        if spool.fill_buf()?.is_empty() {
            return Ok(None);
        }

        let mut head = [0; 5];
        spool.read_exact(&mut head)?;
        let [length @ .., is_adblock] = head;
        self.encoded.resize(u32::from_le_bytes(length) as usize, 0);
        spool.read_exact(&mut self.encoded)?;
        Ok(Some(if is_adblock == 1 { Spelling::Adblock } else { Spelling::Bare }))
    }

    pub fn has_exceptions(&self) -> bool {
        !self.exceptions.is_empty()
    }

    pub fn warning(&self) -> Option<String> {
        self.lifted.report("domains that an exception or $badfilter lifts, left out", "")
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

/// The exception or the `$badfilter` rule that an adblock list's `entry` states, if any.
pub(super) fn exception(entry: &[u8]) -> Option<Rule> {
    let [b'@' | b'|', ..] = entry else { return None };
    rule(str::from_utf8(entry).ok()?).filter(|rule| !rule.lists())
}

fn rule(text: &str) -> Option<Rule> {
    Matching::plain(Match::Domain).rule(text, "").ok()
}

/// Replaces the adblock rule in the first cell of `record` with its host.
pub(super) fn reduce_to_host(record: &mut Fields) -> Result<()> {
    let text = record.text(0)?;
    let host = host(text);
    if host != text {
        *record = [host.as_bytes()].into_iter().chain(record.iter().skip(1)).collect();
    }
    Ok(())
}

/// The host of a stored rule.
pub(super) fn host(text: &str) -> &str {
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

fn unspooled(cause: io::Error) -> Error {
    error!(
        Io,
        hint = Hint::Matching.choice(Match::Domain),
        "cannot keep its rules in a temporary file (set TMPDIR, or give {hint}): {cause}"
    )
    .with_source(cause)
}
