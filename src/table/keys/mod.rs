//! How a table's keys are found in its records and compared, apart from the records' format.
//!
//! A key is normalized before it is hashed or compared. In a table of rules, `matching` parses each
//! stored key as a `rule`, by way of `domain`, `network` or `rbldnsd`. `fingerprint` stores a hash in a key's
//! place, and `asked` prepares the key of a lookup, in which `host` finds the name or the address.

mod asked;
mod domain;
mod fingerprint;
mod host;
mod matching;
pub(crate) mod member;
mod network;
pub(crate) mod rbldnsd;
pub(crate) mod rule;
#[cfg(test)]
mod tests;

use std::borrow::Cow;

pub(crate) use asked::Key;
use caseless::Caseless;
pub(crate) use fingerprint::Fingerprints;
use icu_normalizer::{ComposingNormalizerBorrowed, DecomposingNormalizerBorrowed};
#[cfg(feature = "shares")]
pub(crate) use matching::Extent;
pub use matching::Match;
pub(crate) use matching::{Column, Matching};
#[cfg(feature = "store")]
pub(crate) use network::{address, is_all_of_ipv4, mask_length, whole_number};
use rule::{Flaw, Rule, Span};

use super::{Fields, Schema};
use crate::error::{Result, error};

/// Where each record of a layer has its key, and when two keys are the same.
#[derive(Debug, Clone)]
pub(crate) struct Keying {
    pub place: Place,
    ignore_case: bool,
    /// How the rules are written, if keys are rules.
    pub matching: Option<Matching>,
    /// How keys are hashed, if records are stored with a fingerprint in place of their key.
    pub fingerprints: Option<Fingerprints>,
    /// Whether the stored records are a hidden table's entries, which begin with a tag.
    pub is_hidden: bool,
    /// Whether stored keys may have invisible marks at their ends, as in the first release's tables.
    pub keeps_marks: bool,
}

/// Where a record has its key.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Place {
    /// A field of text, by its number.
    Cell(usize),
    /// A member of the JSON object that is the only field.
    Member(String),
    /// The first field, whose white space counts.
    Path,
    /// Nowhere: records of this size go by their numbers.
    Position(usize),
    /// The first field of a patch's entry, which is canonical already.
    Entry,
}

impl Keying {
    pub fn new(schema: &Schema, matching: Option<Matching>) -> Self {
        let place = match schema {
            Schema::Csv { key, .. } => Place::Cell(*key),
            Schema::Jsonl { key, .. } => Place::Member(key.clone()),
            Schema::Lines { .. } => Place::Cell(0),
            Schema::Files { .. } => Place::Path,
            Schema::Raw { record_size } => Place::Position(*record_size),
        };
        let ignore_case = schema.ignores_case();
        Self {
            place,
            ignore_case,
            matching,
            fingerprints: None,
            is_hidden: false,
            keeps_marks: false,
        }
    }

    /// The keying of the entries in this table's patch.
    pub fn of_entries(&self) -> Self {
        Self { place: Place::Entry, ..self.clone() }
    }

    pub fn kind(&self) -> Match {
        self.matching.as_ref().map_or(Match::Exact, |matching| matching.kind)
    }

    /// `key` as it is compared: trimmed unless it is a path, case-folded if the table ignores case,
    /// and in NFC. A domain or a network is only trimmed, and a patch entry's key is left as it is.
    pub fn normalize<'a>(&self, key: &'a str) -> Cow<'a, str> {
        match (&self.place, self.kind()) {
            (Place::Entry, _) => key.into(),
            // IDNA folds case in its own way: it keeps ß apart from ss.
            (_, Match::Domain | Match::Network) => key.trim().into(),
            _ if self.ignore_case => case_folded(self.trim(key)),
            _ => composed(self.trim(key)),
        }
    }

    fn trim<'a>(&self, key: &'a str) -> &'a str {
        if self.place == Place::Path { key } else { key.trim() }
    }

    /// The normalized key of `record`, which must hold its key and not a fingerprint. Empty if
    /// there is none, as in a raw record. For a hidden table's entry, it is the tag in hexadecimal.
    pub fn key<'a>(&self, record: &'a Fields) -> Result<Cow<'a, str>> {
        if self.is_hidden {
            return Ok(self.label(record)?.into());
        }
        match &self.place {
            &Place::Cell(index) => Ok(self.normalize(record.text(index)?)),
            Place::Member(name) => self.member(record, name),
            Place::Path | Place::Entry => Ok(self.normalize(record.text(0)?)),
            Place::Position(_) => Ok("".into()),
        }
    }

    /// The normalized end of `record`'s range. Empty if the table has no column for that.
    pub fn last<'a>(&self, record: &'a Fields) -> Result<Cow<'a, str>> {
        match self.matching.as_ref().and_then(|matching| matching.last.as_ref()) {
            Some(&Column::Cell(index)) => Ok(self.normalize(record.text(index)?)),
            Some(Column::Member(name)) => self.member(record, name),
            None => Ok("".into()),
        }
    }

    fn member<'a>(&self, record: &'a Fields, name: &str) -> Result<Cow<'a, str>> {
        let object = record.text(0)?;
        match member::member(object, name) {
            Ok(Cow::Borrowed(text)) => Ok(self.normalize(text)),
            Ok(Cow::Owned(text)) => Ok(self.normalize(&text).into_owned().into()),
            Err(cause) => Err(error!(
                Invalid,
                "cannot read {name:?} from the record that begins {:?}: {cause}",
                format!("{object:.60}")
            )
            .with_source(cause)),
        }
    }

    /// The rule that `record` states. Fails if it states none.
    pub fn rule(&self, record: &Fields) -> Result<Rule> {
        let key = self.key(record)?;
        let last = self.last(record)?;
        let rule = self.matching.as_ref().and_then(|matching| matching.rule(&key, &last).ok());
        rule.ok_or_else(|| error!(Invalid, "{:?} is no {} rule", format!("{key:.60}"), self.kind()))
    }

    /// The interval of points that `record`, or a patch's entry, covers in a table of rules.
    pub fn span(&self, record: &Fields) -> Result<Span> {
        match self.place {
            Place::Entry => Span::of_identity(record.get(0)),
            _ => Ok(self.rule(record)?.span),
        }
    }

    /// The *identity* of the stored `record`: its key, its key's fingerprint, or its rule. An
    /// update replaces all the records of one identity together.
    pub fn identity<'a>(&self, record: &'a Fields) -> Result<Cow<'a, [u8]>> {
        if self.place == Place::Entry || self.fingerprint_bytes().is_some() {
            // During a build, a fingerprint is followed by more of its hash.
            let first = record.get(0);
            let most = self.fingerprint_bytes().unwrap_or(usize::MAX);
            return Ok(first[..first.len().min(most)].into());
        }
        if self.matching.is_some() {
            return Ok(self.rule(record)?.identity().into());
        }
        Ok(match self.key(record)? {
            Cow::Borrowed(key) => key.as_bytes().into(),
            Cow::Owned(key) => key.into_bytes().into(),
        })
    }

    /// The identity of the key or rule that a user wrote as `line`. A range of two columns is
    /// `first,last` or `first-last`.
    pub fn identity_of(&self, line: &str) -> Result<Vec<u8>, Flaw> {
        let line = self.strip(line);
        let Some(matching) = &self.matching else {
            let key = self.normalize(line);
            if key.is_empty() {
                return Ok(Vec::new());
            }
            return Ok(self.stored(key.as_bytes()).into());
        };
        let ends = if matching.last.is_some() { split_range(line, matching.kind) } else { None };
        let (first, last) = ends.unwrap_or((line, ""));
        Ok(matching.rule(&self.normalize(first), &self.normalize(last))?.identity())
    }

    /// A point whose blocks hold all the records of `identity`.
    pub fn home<'a>(&self, identity: &'a [u8]) -> Result<Cow<'a, [u8]>> {
        Ok(match self.matching {
            Some(_) => Span::of_identity(identity)?.start.into(),
            None => identity.into(),
        })
    }

    /// How to show the stored `record`'s key: as text, or as its fingerprint in hexadecimal.
    pub fn label(&self, record: &Fields) -> Result<String> {
        Ok(match self.fingerprint_bytes() {
            Some(_) => self.identity(record)?.iter().map(|byte| format!("{byte:02x}")).collect(),
            None => self.key(record)?.into(),
        })
    }

    /// A key that finds `record`. Empty if none does.
    pub fn example(&self, record: &Fields) -> Result<String> {
        let Some(matching) = &self.matching else { return Ok(self.key(record)?.into()) };
        let rule = self.rule(record)?;
        Ok(if rule.lists() { matching.spell(&rule.span.start) } else { String::new() })
    }
}

/// The two ends of the range in `line`, which is `first,last` or `first-last`.
fn split_range(line: &str, kind: Match) -> Option<(&str, &str)> {
    if let Some(ends) = line.split_once(',') {
        return Some(ends);
    }
    if kind != Match::Prefix {
        return line.split_once('-');
    }
    // A prefix may hold a hyphen of its own, but both ends of its range have the same length.
    let (first, rest) = line.split_at_checked(line.len() / 2)?;
    Some((first, rest.strip_prefix('-')?))
}

/// Whether `c` is white space, or an invisible mark that copying leaves around text. Joiners are
/// not among those, since words need them.
pub(crate) fn is_blank(c: char) -> bool {
    c.is_whitespace()
        || matches!(c, '\u{FEFF}' | '\u{61C}' | '\u{200B}' | '\u{200E}' | '\u{200F}' | '\u{202A}'..='\u{202E}' | '\u{2060}' | '\u{2066}'..='\u{2069}')
}

/// `text` in NFC.
pub(super) fn composed(text: &str) -> Cow<'_, str> {
    if text.is_ascii() {
        return text.into();
    }
    ComposingNormalizerBorrowed::new_nfc().normalize_iter(text.chars()).collect()
}

/// `text` case-folded, and in NFC.
pub(super) fn case_folded(text: &str) -> Cow<'_, str> {
    if text.is_ascii() {
        // Without an early exit, the compiler can vectorise this search.
        let has_capitals = text.bytes().fold(false, |any, byte| any | byte.is_ascii_uppercase());
        return if has_capitals { text.to_ascii_lowercase().into() } else { text.into() };
    }
    let decomposed = DecomposingNormalizerBorrowed::new_nfd().normalize_iter(text.chars());
    ComposingNormalizerBorrowed::new_nfc().normalize_iter(decomposed.default_case_fold()).collect()
}
