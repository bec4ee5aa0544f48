//! Notices an input that was read without fault, but whose keys nobody would look up.
//!
//! A format that is not known often gives keys that are all the same, or that hold a host, an address or
//! a hash among other text.

use std::collections::HashSet;

use itertools::Itertools;
use regex::Regex;

use super::{
    json,
    options::Options,
    rules::is_plainly_rule,
    shape::{self, Shape, nearly_all},
};
use crate::{
    error::Hint,
    records::{Tally, columns, excerpt},
    table::{Fields, Format, Keying, Match, Schema},
};

/// The first records, by which the input is judged.
const SAMPLE_RECORDS: usize = 1000;
const SAMPLE_BYTES: usize = 4 << 20;
/// Fewer records may well have one key.
const FEW_RECORDS: u64 = 8;
/// The bytes at the start of a key that are searched for a host, an address or a hash.
const SEARCHED_BYTES: usize = 512;

pub(super) struct Guard {
    schema: Schema,
    /// What separated the cells of a table.
    delimiter: Option<String>,
    /// Whether the keys are lines or cells that neither a format nor the user has picked.
    are_guessed: bool,
    is_new_table: bool,
    /// Each record with its key.
    sample: Vec<(String, Fields)>,
    sample_bytes: usize,
    /// What the sample showed, once it is full.
    watch: Option<Watch>,
    records: u64,
}

/// What to count in the records past the sample.
enum Watch {
    /// Those with this key.
    Shared(String, u64),
    /// Keys that are more than a word, in a list of bare hosts or the like.
    Wordy(Tally),
    Nothing,
}

impl Guard {
    /// A guard for an input in `format`. `None` where the user has said that keys are whole lines, or
    /// where the format leaves no choice of key.
    pub fn new(
        format: Format,
        schema: &Schema,
        delimiter: Option<String>,
        options: &Options,
    ) -> Option<Self> {
        let is_meant =
            format == Format::Lines && (options.format.is_some() || options.table.is_some());
        let are_guessed = matches!(format, Format::Lines | Format::List | Format::Csv)
            && options.key.is_none()
            && options.matching != Some(Match::Prefix);
        (!is_meant && !matches!(format, Format::Files | Format::Raw)).then(|| Self {
            schema: schema.clone(),
            delimiter,
            are_guessed,
            is_new_table: options.table.is_none(),
            sample: Vec::new(),
            sample_bytes: 0,
            watch: None,
            records: 0,
        })
    }

    pub fn add(&mut self, keying: &Keying, record: &Fields) {
        self.records += 1;
        match &mut self.watch {
            Some(Watch::Nothing) => {}
            Some(Watch::Shared(key, count)) => {
                *count += u64::from(keying.key(record).is_ok_and(|own| own == *key))
            }
            Some(Watch::Wordy(tally)) => {
                if memchr::memchr2(b' ', b'\t', record.get(0)).is_some()
                    && let Ok(key) = keying.key(record)
                    && hidden_key(&key).is_some()
                {
                    tally.add(|| excerpt(&key));
                }
            }
            None => {
                self.sample.push((keying.key(record).unwrap_or_default().into(), record.clone()));
                self.sample_bytes += record.bytes();
                if self.sample.len() == SAMPLE_RECORDS || self.sample_bytes > SAMPLE_BYTES {
                    self.watch = Some(self.choose_watch());
                }
            }
        }
    }

    fn keys(&self) -> impl Iterator<Item = &str> + Clone {
        self.sample.iter().map(|(key, _)| key.as_str())
    }

    fn choose_watch(&self) -> Watch {
        let commonest = self.keys().counts().into_iter().max_by_key(|&(_, count)| count);
        let is_list = self.are_guessed && matches!(self.schema, Schema::Lines { .. });
        match commonest {
            // A build has a warning of its own for empty keys.
            Some((key, count))
                if self.is_new_table && !key.is_empty() && 10 * count >= 9 * self.sample.len() =>
            {
                Watch::Shared(key.into(), count as u64)
            }
            _ if is_list && nearly_all(self.keys(), shape::is_bare) => {
                Watch::Wordy(Tally::default())
            }
            _ => Watch::Nothing,
        }
    }

    pub fn warning(&self) -> Option<String> {
        match self.watch.as_ref().unwrap_or(&self.choose_watch()) {
            Watch::Shared(key, count)
                if *count >= FEW_RECORDS && 10 * count >= 9 * self.records =>
            {
                Some(format!(
                    "{count} of the {} records have the one key {}, so a lookup of any other finds nothing: {}",
                    self.records,
                    excerpt(key),
                    self.other_keys()
                        .or_else(|| self.pattern())
                        .unwrap_or("check the input".into())
                ))
            }
            Watch::Wordy(tally) => tally.report(
                "lines with more than a host, an address or a hash, which are found only whole",
                &format!(
                    "{} finds each line by its first word",
                    Hint::Format.choice(Format::Keyed)
                ),
            ),
            _ => self.hidden_keys(),
        }
    }

    fn hidden_keys(&self) -> Option<String> {
        let is_most = self.are_guessed && shape::most(self.keys(), |key| hidden_key(key).is_some());
        let (key, hidden) =
            self.keys().find_map(|key| Some((key, hidden_key(key)?))).filter(|_| is_most)?;
        let meant = match self.schema {
            Schema::Csv { key, .. } => Hint::Key.number(key + 1),
            _ => Hint::Format.choice(Format::Lines),
        };
        Some(format!(
            "most keys hold a host, an address or a hash among other text, as {} does, so a lookup of {} finds nothing: {}; or give {meant} if the keys are meant whole",
            excerpt(key),
            excerpt(hidden),
            self.pattern().unwrap_or_else(|| format!("give {}", Hint::Pattern))
        ))
    }

    /// Advice that names the columns or fields which every record has, and in which most differ.
    fn other_keys(&self) -> Option<String> {
        let fields = |(_, record): &(String, Fields)| match &self.schema {
            Schema::Csv { columns, .. } => {
                let cell = |(at, cell)| {
                    (columns::designate(columns, at), String::from_utf8_lossy(cell).into())
                };
                record.iter().enumerate().take(64).map(cell).collect()
            }
            Schema::Jsonl { .. } => json::scalars(record.text(0).unwrap_or_default()),
            _ => Vec::new(),
        };
        let all = self
            .sample
            .iter()
            .flat_map(fields)
            .filter(|(_, value)| !value.trim().is_empty())
            .collect_vec();
        let values = all.iter().map(|(name, value)| (name, value)).into_group_map();
        let tells_apart = |name: &&String| {
            let values = &values[name];
            values.len() >= self.sample.len()
                && 2 * values.iter().collect::<HashSet<_>>().len() > values.len()
        };
        let names =
            all.iter().map(|(name, _)| name).unique().filter(tells_apart).cloned().collect_vec();
        (!names.is_empty()).then(|| {
            format!(
                "give {} and a field that differs, such as {}",
                Hint::Key,
                columns::list(&names)
            )
        })
    }

    /// Advice of a pattern that finds the sample's hosts. It matches any line and keeps all of it.
    fn pattern(&self) -> Option<String> {
        let (key, delimiter) = match (&self.schema, self.delimiter.as_deref()) {
            (Schema::Lines { .. }, _) => (0, ""),
            (&Schema::Csv { key, .. }, Some(mark)) => (key, if mark == "none" { "" } else { mark }),
            _ => return None,
        };
        let lines = self
            .sample
            .iter()
            .map(|(_, record)| record.iter().skip(key).map(String::from_utf8_lossy).join(delimiter))
            .collect_vec();
        let patterns =
            lines.iter().filter_map(|line| pattern_for(line, self.delimiter.is_some())).counts();
        let (_, pattern) = patterns.into_iter().map(|(pattern, count)| (count, pattern)).max()?;
        let regex = Regex::new(&pattern).ok()?;
        let finds_key = |line: &String| {
            regex.captures(line).is_some_and(|groups| shape::is_bare(&groups["key"]))
        };
        shape::most(&lines, finds_key).then(|| format!("give {}", Hint::Pattern.text(pattern)))
    }
}

/// The first host, address or hash in a key that is more than that, and is no URL or rule either.
fn hidden_key(key: &str) -> Option<&str> {
    let is_whole = Shape::of(key).is_some()
        || [Match::Domain, Match::Network].iter().any(|&kind| is_plainly_rule(kind, key));
    let text = &key[..key.floor_char_boundary(SEARCHED_BYTES)];
    let words =
        |marks: &'static str| text.split(move |c: char| !c.is_alphanumeric() && !marks.contains(c));
    // The end of a path is a file, though it looks like a host.
    let is_file = |word: &str| {
        key.strip_suffix(word).is_some_and(|folder| folder.ends_with(['/', '\\']))
            && Shape::of(word) == Some(Shape::Host)
    };
    let address = words(".:/").find(|word| {
        word.len() > 4 && is_plainly_rule(Match::Network, word) && shape::is_bare(word)
    });
    let other = words(".-_").find(|word| shape::is_bare(word) && !is_file(word));
    address.into_iter().chain(other).min_by_key(|word| word.as_ptr()).filter(|_| !is_whole)
}

/// A pattern that finds the hidden key of `line` by the marks around it.
fn pattern_for(line: &str, may_be_quoted: bool) -> Option<String> {
    let key = hidden_key(line)?;
    let (before, rest) = line.split_at(key.as_ptr().addr() - line.as_ptr().addr());
    // The command puts the pattern between single quotes, for a shell.
    let escape = |mark: char| match mark {
        _ if mark.is_ascii_punctuation() && mark != '\'' => regex::escape(&mark.to_string()),
        _ => format!(r"\x{{{:x}}}", u32::from(mark)),
    };
    let quote = if may_be_quoted { "\"" } else { "" };
    let skipped = match before.chars().last() {
        None => String::new(),
        Some(mark) if mark.is_whitespace() => {
            format!(r"\s*(?:(?:\S+\s+){{{}}})?", before.split_whitespace().count())
        }
        Some(mark) => {
            format!("(?:(?:[^{0}]*{0}){{{1}}})?", escape(mark), before.matches(mark).count())
        }
    };
    let skipped = skipped + if may_be_quoted { "\"?" } else { "" };
    let end = rest[key.len()..]
        .chars()
        .next()
        .filter(|mark| !mark.is_whitespace())
        .map(escape)
        .unwrap_or_default();
    let before = if skipped.is_empty() { skipped } else { format!("(?<before>{skipped})") };
    Some(format!(r"^{before}(?<key>[^\s{end}{quote}]+|.+)(?<after>.*)"))
}
