//! Notices an input that was read without fault, but whose keys nobody would look up.
//!
//! A format that is not known often gives keys that are all the same, or that hold a host, an address or
//! a hash among other text.

use std::collections::HashSet;

use itertools::Itertools;
use regex::Regex;

use super::{
    hidden_key::{Quotes, hidden_key, pattern_for},
    json,
    options::Options,
    shape,
};
use crate::{
    error::Hint,
    records::{Tally, columns, excerpt},
    table::{Fields, Format, Keying, Match, Schema},
};

/// The most records by which the input is judged.
const SAMPLE_RECORDS: usize = 1000;
/// The sample ends early once it has this many bytes.
const SAMPLE_BYTES: usize = 4 << 20;
/// Fewer records than this may well all have one key.
const FEW_RECORDS: u64 = 8;
/// The most columns of a row that are offered as keys.
const MAX_OFFERED_COLUMNS: usize = 64;

/// Samples the first records, and from them chooses what to count in the rest.
pub(super) struct Guard {
    schema: Schema,
    /// What separated the cells of a table.
    delimiter: Option<String>,
    /// Whether the keys are lines or cells that neither a format nor the user has picked.
    are_guessed: bool,
    is_new_table: bool,
    /// Whether keys are rules for domains, among which any word passes for one.
    has_domains: bool,
    sample: Vec<Sampled>,
    sample_bytes: usize,
    /// What the sample showed, once it is full.
    watch: Option<Watch>,
    records: u64,
}

struct Sampled {
    key: String,
    record: Fields,
}

/// What to count in the records past the sample.
enum Watch {
    /// The records that have the key which nearly all of the sample has.
    Shared {
        key: String,
        count: u64,
    },
    /// Keys that are more than a word, among bare hosts or the like.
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
        if is_meant || matches!(format, Format::Files | Format::Raw) {
            return None;
        }
        let are_guessed = matches!(format, Format::Lines | Format::List | Format::Csv)
            && options.key.is_none()
            && options.matching != Some(Match::Prefix);
        Some(Self {
            schema: schema.clone(),
            delimiter,
            are_guessed,
            is_new_table: options.table.is_none(),
            has_domains: options.matching == Some(Match::Domain),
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
            Some(Watch::Shared { key, count }) => {
                *count += u64::from(keying.key(record).is_ok_and(|own| own == *key))
            }
            Some(Watch::Wordy(tally)) => {
                if memchr::memchr2(b' ', b'\t', record.get(0)).is_some()
                    && let Ok(key) = keying.key(record)
                    && is_wordy(&key)
                {
                    tally.add(|| excerpt(&key));
                }
            }
            None => {
                let key = keying.key(record).unwrap_or_default().into();
                self.sample.push(Sampled { key, record: record.clone() });
                self.sample_bytes += record.bytes();
                if self.sample.len() == SAMPLE_RECORDS || self.sample_bytes > SAMPLE_BYTES {
                    self.watch = Some(self.choose_watch());
                }
            }
        }
    }

    fn keys(&self) -> impl Iterator<Item = &str> + Clone {
        self.sample.iter().map(|sampled| sampled.key.as_str())
    }

    fn choose_watch(&self) -> Watch {
        let commonest = self.keys().counts().into_iter().max_by_key(|&(_, count)| count);
        match commonest {
            // A build has a warning of its own for empty keys.
            Some((key, count))
                if self.is_new_table && !key.is_empty() && 10 * count >= 9 * self.sample.len() =>
            {
                Watch::Shared { key: key.into(), count: count as u64 }
            }
            _ if self.are_guessed && shape::most(self.keys(), shape::is_bare) => {
                let mut wordy = Tally::default();
                for key in self.keys().filter(|key| is_wordy(key)) {
                    wordy.add(|| excerpt(key));
                }
                Watch::Wordy(wordy)
            }
            _ => Watch::Nothing,
        }
    }

    pub fn warning(&self) -> Option<String> {
        match self.watch.as_ref().unwrap_or(&self.choose_watch()) {
            Watch::Shared { key, count }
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
            _ => self.hidden_keys().or_else(|| self.hosts_elsewhere()),
        }
    }

    /// A warning if most sampled keys hold a host, an address or a hash among other text.
    fn hidden_keys(&self) -> Option<String> {
        if !self.are_guessed || !shape::most(self.keys(), |key| hidden_key(key).is_some()) {
            return None;
        }
        let (key, hidden) = self.keys().find_map(|key| Some((key, hidden_key(key)?)))?;
        let meant = match self.schema {
            Schema::Csv { key, .. } => Hint::Key.number(key + 1),
            _ => Hint::Format.choice(Format::Lines),
        };
        Some(format!(
            "most keys hold a host, an address or a hash among other text, as {} does, so a lookup of {} finds nothing: {}; or give {meant} if the keys are meant whole",
            excerpt(key),
            excerpt(hidden),
            self.pattern().unwrap_or_else(|| self.first_word_or_pattern())
        ))
    }

    /// A warning if the keys are to be domains and are mostly single words, while another column has hosts.
    fn hosts_elsewhere(&self) -> Option<String> {
        let Schema::Csv { columns, .. } = &self.schema else { return None };
        if !self.has_domains
            || !self.are_guessed
            || shape::most(self.keys(), |key| key.contains('.'))
        {
            return None;
        }
        let has_hosts = |&column: &usize| {
            shape::most(&self.sample, |row| {
                row.record.text(column).is_ok_and(|cell| shape::is_domain(cell.trim()))
            })
        };
        let name = columns::designate(columns, (0..MAX_OFFERED_COLUMNS).find(has_hosts)?);
        Some(format!(
            "most keys have no dot, and the column {} holds host names: give {}, or {} if the keys are meant",
            excerpt(&name),
            Hint::Key.text(name.clone()),
            Hint::Key.number(1)
        ))
    }

    /// Advice for lines in which no pattern finds a bare key.
    fn first_word_or_pattern(&self) -> String {
        if shape::most(self.keys(), |key| key.contains([' ', '\t'])) {
            let keyed = Hint::Format.choice(Format::Keyed);
            format!("give {keyed} to find each line by its first word, or else {}", Hint::Pattern)
        } else {
            format!("give {}", Hint::Pattern)
        }
    }

    /// Advice that names the columns or fields which every record has, and in which most differ.
    fn other_keys(&self) -> Option<String> {
        let all = self
            .sample
            .iter()
            .flat_map(|sampled| self.named_values(&sampled.record))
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

    /// The name and the text of each cell or field of `record` that could be its key.
    fn named_values(&self, record: &Fields) -> Vec<(String, String)> {
        match &self.schema {
            Schema::Csv { columns, .. } => {
                let named = |(at, cell)| {
                    (columns::designate(columns, at), String::from_utf8_lossy(cell).into())
                };
                record.iter().enumerate().take(MAX_OFFERED_COLUMNS).map(named).collect()
            }
            Schema::Jsonl { .. } => json::scalars(record.text(0).unwrap_or_default()),
            _ => Vec::new(),
        }
    }

    /// Advice to give the pattern that suits the most sampled lines, if it finds a bare key in most.
    fn pattern(&self) -> Option<String> {
        let lines = self.lines_from_key()?;
        let quotes = if self.delimiter.is_some() { Quotes::Possible } else { Quotes::Absent };
        let patterns = lines.iter().filter_map(|line| pattern_for(line, quotes)).counts();
        let (_, pattern) = patterns.into_iter().map(|(pattern, count)| (count, pattern)).max()?;

        let regex = Regex::new(&pattern).ok()?;
        let finds_key = |line: &String| {
            regex.captures(line).is_some_and(|groups| shape::is_bare(&groups["key"]))
        };
        shape::most(&lines, finds_key).then(|| format!("give {}", Hint::Pattern.text(pattern)))
    }

    /// The sample as the lines that it was read from, each from its key on. `None` unless the input
    /// was lines or a table of text.
    fn lines_from_key(&self) -> Option<Vec<String>> {
        let (key, delimiter) = match (&self.schema, self.delimiter.as_deref()) {
            (Schema::Lines { .. }, _) => (0, ""),
            (&Schema::Csv { key, .. }, Some("none")) => (key, ""),
            (&Schema::Csv { key, .. }, Some(mark)) => (key, mark),
            _ => return None,
        };
        let line = |sampled: &Sampled| {
            sampled.record.iter().skip(key).map(String::from_utf8_lossy).join(delimiter)
        };
        Some(self.sample.iter().map(line).collect())
    }
}

/// Whether `key` is several words, of which one is a host, an address or a hash.
fn is_wordy(key: &str) -> bool {
    key.contains([' ', '\t']) && hidden_key(key).is_some()
}
