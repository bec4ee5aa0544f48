//! Blocklists as they are published: an entry a line, among comments.

mod detect;
pub(super) mod zone;

use std::net::IpAddr;

pub(super) use detect::detect;
use serde::{Deserialize, Serialize};
use zone::{Line, Zone};

use super::{
    Dialect, Opened, Options, Reader, csv, rules,
    shape::{self, is_blank},
    tally::Tally,
    text::{Text, Window},
};
use crate::{
    error::{Result, ensure},
    table::{Fields, Format, Match, Schema, keys::Matching},
};

const MAX_NAMES: usize = 1 << 16;

/// What begins a comment, at the start of a line or after a blank.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Comments {
    marks: Vec<String>,
    alone: Rule,
    after_entries: Rule,
    /// Whether a mark needs no blank before it after a host, an address or a hash.
    may_touch: bool,
}

/// When a mark begins a comment.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Rule {
    Always,
    /// If a blank follows too, since an entry may be any text, such as `#tag`.
    Spaced,
    Never,
}

impl Comments {
    fn new(options: &Options) -> Self {
        let marks = options
            .comment
            .clone()
            .map_or_else(|| ["#", ";", "!"].map(String::from).into(), |mark| vec![mark]);
        Self {
            marks: marks.into_iter().filter(|mark| !mark.is_empty()).collect(),
            alone: Rule::Always,
            after_entries: Rule::Always,
            may_touch: false,
        }
    }

    fn begins(&self, text: &str, rule: Rule) -> bool {
        self.marks.iter().any(|mark| {
            let is_spaced = |rest: &str| {
                rest.chars().next().is_none_or(char::is_whitespace) || rest.starts_with(mark)
            };
            text.strip_prefix(mark).is_some_and(|rest| match rule {
                Rule::Always => true,
                Rule::Spaced => is_spaced(rest),
                Rule::Never => false,
            })
        })
    }

    /// What a line holds besides its comment and the blanks around it.
    fn entry<'a>(&self, line: &'a str) -> &'a str {
        let line = line.trim_matches(is_blank);
        if self.begins(line, self.alone) {
            return "";
        }
        let mut blanks = memchr::memchr2_iter(b' ', b'\t', line.as_bytes());
        let start = blanks.find(|&at| self.begins(&line[at + 1..], self.after_entries));
        let entry = start.map_or(line, |start| line[..start].trim_end_matches(is_blank));
        if self.may_touch { self.before_touching(entry).unwrap_or(entry) } else { entry }
    }

    fn before_touching<'a>(&self, entry: &'a str) -> Option<&'a str> {
        let start = self.marks.iter().filter_map(|mark| entry.find(mark)).min()?;
        let (bare, comment) = entry.split_at(start);
        // `a.test##.ad` and `a.test#@#.ad` are adblock rules, which do not block the host.
        (shape::is_bare(bare) && comment.matches('#').count() < 2).then_some(bare)
    }
}

fn hash_and_count(entry: &str) -> Option<(&str, &str)> {
    let (hash, count) = entry.split_once(':').unwrap_or((entry, ""));
    let (hash, count) = (hash.trim_end(), count.trim_start());
    let is_count = count.bytes().all(|byte| byte.is_ascii_digit() || byte == b',')
        && count.split(',').skip(1).all(|thousands| thousands.len() == 3);
    (shape::is_hash(hash) && is_count).then_some((hash, count))
}

/// The same for the window's first line, with its length, if it is a hash of so many `digits`, a
/// colon and a count, and nothing else. Nearly all are, and they need no search.
fn bare_hash_line(window: Window<'_>, digits: usize) -> Option<(&str, &str, usize)> {
    let (hash, rest) = window.text.split_at_checked(digits)?;
    let rest = rest.strip_prefix(':').filter(|_| shape::is_hash(hash))?;
    let (count, rest) = rest.split_at(rest.bytes().take(20).take_while(u8::is_ascii_digit).count());
    let end = rest.starts_with(['\n', '\r']).then_some(digits + 1 + count.len())?;
    Some((hash, count, window.past_line_ending(end)?))
}

/// The address of a line of a hosts file, and its names. Lists in the wild also hold bare names.
fn address_and_names(entry: &str) -> (&str, impl DoubleEndedIterator<Item = &str>) {
    let entry = entry.split('#').next().unwrap_or_default();
    let first = entry.split(is_blank).next().unwrap_or_default();
    let is_address =
        first == "0" || first.split('%').next().is_some_and(|ip| ip.parse::<IpAddr>().is_ok());
    let (address, names) = entry.split_at(if is_address { first.len() } else { 0 });
    let words = names.split(is_blank).filter(|name| !name.is_empty());
    let is_title = !is_address
        && !first.starts_with(|c: char| c.is_ascii_digit())
        && first != entry.trim_end_matches(is_blank)
        && !words.clone().all(shape::is_domain);
    (address, words.filter(move |_| !is_title))
}

/// The domain of a rule that blocks all of it, whatever the page or the request.
fn blocked_domain(rule: &str) -> Option<&str> {
    let rule =
        ["$important", "$all"].iter().fold(rule, |rule, option| rule.trim_end_matches(option));
    match rule.strip_prefix("||") {
        Some(rest) => {
            rest.trim_end_matches('|').strip_suffix('^').filter(|name| shape::is_name(name))
        }
        None => Some(rule)
            .filter(|rule| shape::is_domain(rule) && rule.starts_with(char::is_alphanumeric)),
    }
}

/// An adblock rule as a table of domains stores it, if it holds for every page and request. The
/// plainest is stored as its domain, and any other as it is written.
///
/// Where `has_paths`, as in the lists of browsers, bare text is a piece of a URL.
fn domain_rule(rule: &str, has_paths: bool) -> Option<&str> {
    let bare = rule.strip_prefix("@@").unwrap_or(rule);
    let is_host = !has_paths && bare.starts_with(char::is_alphanumeric) && bare.contains('.');
    let is_rule =
        (is_host || bare.starts_with('|')) && Matching::plain(Match::Domain).rule(rule, "").is_ok();
    is_rule.then(|| rule.strip_prefix("||").and_then(|rest| rest.strip_suffix('^')).unwrap_or(rule))
}

/// The range of a line of a P2P list, and its name, which may hold any mark.
fn range_and_name(entry: &str) -> Option<(&str, &str)> {
    let (name, range) = entry.rsplit_once(':')?;
    let is_range = range.contains('-') && rules::is_plainly_rule(Match::Network, range.trim());
    is_range.then(|| (range.trim(), name.trim_end()))
}

struct List {
    text: Text,
    format: Format,
    /// Whether keys are rules for hosts or addresses, so that exceptions can be kept.
    has_rules: bool,
    /// Whether an adblock list has opened as those of browsers do.
    has_paths: bool,
    zone: Zone,
    comments: Comments,
    /// The length of the first hash, in a list of them where no comment begins as one does.
    hash_digits: Option<usize>,
    /// The records that are left of a line with several names, last first.
    pending: Vec<Fields>,
    skipped_comments: Tally,
    others: Tally,
}

pub(super) fn open(
    text: Text,
    format: Format,
    options: &Options,
    detected: &mut Vec<String>,
) -> Result<Opened> {
    let (comments, entries) = detect::sample(&text, format, options);
    // A few changes tell less of what a comment is than the table's whole list did.
    let own = options.dialect().filter(|own| own.format() == Some(format));
    let own = own.and_then(|own| own.comments.clone()).filter(|own| own.marks == comments.marks);
    let (comments, has_rules) = (own.unwrap_or(comments), options.has_host_rules());
    let is_caseless = !has_rules && (format != Format::List || shape::are_caseless(&entries));
    let ignore_case = options.ignores_case(is_caseless);
    let (what, columns) = match format {
        Format::Hashes => ("a hash and its count a line", &["hash", "count"][..]),
        Format::Hosts => ("each name on a line is a key", &["name", "address"][..]),
        Format::Rpz => ("each owner is a key", &["name", "type", "data"][..]),
        Format::P2p => ("a named range of addresses a line", &["range", "name"][..]),
        Format::Adblock => ("the domains that are blocked whole", &[][..]),
        _ => ("an entry a line, among comments", &[][..]),
    };
    detected.push(format!("{what}{}", if ignore_case { ", matched in either case" } else { "" }));
    let columns: Vec<_> = columns.iter().map(ToString::to_string).collect();
    let schema = match columns.len() {
        0 => Schema::Lines { ignore_case },
        count => {
            Schema::Csv { key: csv::key_column(&columns, count, options)?, columns, ignore_case }
        }
    };
    let first_hash = entries.iter().find_map(|entry| hash_and_count(entry));
    let hash_digits = first_hash
        .filter(|_| format == Format::Hashes && options.comment.is_none())
        .map(|(hash, _)| hash.len());
    let (has_paths, zone, pending, skipped_comments, others) = Default::default();
    let list = List {
        text,
        format,
        has_rules,
        has_paths,
        zone,
        comments,
        hash_digits,
        pending,
        skipped_comments,
        others,
    };
    Ok((Box::new(list), schema))
}

impl Reader for List {
    fn next(&mut self, record: &mut Fields) -> Result<bool> {
        record.clear();
        if let Some(pending) = self.pending.pop() {
            *record = pending;
        } else if let Some(digits) = self.hash_digits
            && let Some((hash, count, length)) = bare_hash_line(self.text.window(), digits)
        {
            record.push(hash.as_bytes());
            record.push(count.as_bytes());
            self.text.consume(length);
        }
        while record.len() == 0
            && let Some((end, length)) = self.text.next_line()?
        {
            let line = &self.text.window().text[..end];
            let entry = self.comments.entry(line);
            let mut fill =
                |cells: &[&str]| cells.iter().for_each(|cell| record.push(cell.as_bytes()));
            let mut is_comment = entry.is_empty() || entry.starts_with("[Adblock");
            self.has_paths |= entry.starts_with("[Adblock");
            match self.format {
                Format::Rpz => match self.zone.read(line) {
                    Line::Policy(policy) if !policy.passes() => {
                        fill(&[policy.name, policy.kind, policy.data])
                    }
                    Line::Policy(policy) if self.has_rules => {
                        fill(&[&format!("@@{}", policy.name), policy.kind, policy.data]);
                    }
                    other => is_comment = matches!(other, Line::Frame),
                },
                _ if entry.is_empty() => {}
                Format::P2p => {
                    let unnamed =
                        || rules::is_plainly_rule(Match::Network, entry).then_some((entry, ""));
                    range_and_name(entry)
                        .or_else(unnamed)
                        .iter()
                        .for_each(|&(range, name)| fill(&[range, name]));
                }
                Format::Adblock if self.has_rules => {
                    fill(domain_rule(entry, self.has_paths).as_slice())
                }
                Format::Hashes => {
                    hash_and_count(entry).iter().for_each(|&(hash, count)| fill(&[hash, count]))
                }
                Format::Adblock => fill(blocked_domain(entry).as_slice()),
                Format::Hosts => {
                    let (address, mut names) = address_and_names(entry);
                    names.next().iter().for_each(|name| fill(&[name, address]));
                    let row = |name| [name, address].map(str::as_bytes).into_iter().collect();
                    self.pending.extend(names.rev().take(MAX_NAMES + 1).map(row));
                    ensure!(
                        self.pending.len() <= MAX_NAMES,
                        Invalid,
                        "{} has more names than the limit of {MAX_NAMES}",
                        self.text.place(0)
                    );
                }
                _ => fill(&[entry]),
            }
            if record.len() == 0 && !line.chars().all(is_blank) {
                if is_comment { &mut self.skipped_comments } else { &mut self.others }
                    .add(|| self.text.place(0));
            }
            self.text.consume(length);
        }
        Ok(record.len() > 0)
    }

    fn describe(&self, dialect: &mut Dialect) {
        dialect.comments = Some(self.comments.clone());
    }

    fn warnings(&self) -> Vec<String> {
        let others = match self.format {
            Format::Adblock => "rules that are not plain domains, skipped",
            Format::Hashes => "lines that hold no hash, skipped",
            Format::Rpz => "lines that list no name, skipped",
            Format::P2p => "lines that hold no range, skipped",
            _ => "lines that hold no name, skipped",
        };
        let warnings = [
            self.text.decoding().warning(),
            self.skipped_comments
                .report("comment lines skipped", "--format lines keeps every line whole"),
            self.others.report(others, ""),
        ];
        warnings.into_iter().flatten().collect()
    }
}
