//! Lists of hashes: with a count each, or with the file that each is the checksum of.

use super::{
    line::{LineRecords, ListLine, ListState},
    sample::ListSample,
};
use crate::input::{shape, text::TextWindow};

pub(super) fn recognizes_counts(ListSample { entries, is_named_table, .. }: &ListSample) -> bool {
    let mut hashes = entries.iter().filter(|entry| hash_and_count(entry).is_some());
    // In a file that is named as a table, a first line without a hash is the header.
    (!is_named_table || hash_and_count(entries[0]).is_some())
        && 2 * hashes.clone().count() >= entries.len()
        && hashes.any(|entry| entry.contains(':'))
}

pub(super) fn read_count(line: ListLine, _: &mut ListState, rows: &mut LineRecords) {
    if let Some((hash, count)) = hash_and_count(line.entry) {
        rows.push(&[hash, count]);
    }
}

/// The two parts of `hash:count`. The count may be missing, or have commas between its thousands.
pub(super) fn hash_and_count(entry: &str) -> Option<(&str, &str)> {
    let (hash, count) = entry.split_once(':').unwrap_or((entry, ""));
    let hash = hash.trim_end();
    let count = count.trim_start();
    let is_count = count.bytes().all(|byte| byte.is_ascii_digit() || byte == b',')
        && count.split(',').skip(1).all(|thousands| thousands.len() == 3);
    (shape::is_hash(hash) && is_count).then_some((hash, count))
}

/// A line that holds a hash, a colon and a count, and nothing else.
pub(super) struct BareLine<'a> {
    pub hash: &'a str,
    pub count: &'a str,
    /// The bytes in the line, with its ending.
    pub length: usize,
}

/// The first line in `window`, if it is bare and its hash has `digits` digits. Nearly all lines are so,
/// and this reads them with no search for their end or for a comment.
pub(super) fn bare_line(window: TextWindow<'_>, digits: usize) -> Option<BareLine<'_>> {
    let (hash, rest) = window.text.split_at_checked(digits)?;
    let rest = rest.strip_prefix(':').filter(|_| shape::is_hash(hash))?;
    let (count, rest) = rest.split_at(rest.bytes().take(20).take_while(u8::is_ascii_digit).count());
    let end = rest.starts_with(['\n', '\r']).then_some(digits + 1 + count.len())?;
    Some(BareLine { hash, count, length: window.past_line_ending(end)? })
}

pub(super) fn read_checksum(line: ListLine, _: &mut ListState, rows: &mut LineRecords) {
    let Some((hash, file)) = hash_and_file(line.entry) else { return };
    // As GNU coreutils has it, a line that begins with a backslash has escapes in its file's name.
    if line.entry.starts_with('\\') {
        let pieces = file.split(r"\\").map(|piece| piece.replace(r"\n", "\n").replace(r"\r", "\r"));
        rows.push(&[hash, &itertools::join(pieces, r"\")]);
    } else {
        rows.push(&[hash, file]);
    }
}

/// The hash and the file name in `line`, which is `hash  file` or `hash *file`, or has a tag as on BSD
/// and by OpenSSL: `SHA256 (file) = hash`.
pub(super) fn hash_and_file(line: &str) -> Option<(&str, &str)> {
    let line = line.strip_prefix('\\').unwrap_or(line);
    let (hash, rest) = line.split_at(memchr::memchr(b' ', line.as_bytes())?);
    if shape::is_hash(hash) {
        return Some((hash, rest[1..].strip_prefix([' ', '*'])?));
    }
    let (_, rest) = line.split_once('(')?;
    let (_, hash) = line.rsplit_once("= ")?;
    let file = rest.strip_suffix(hash)?.strip_suffix("= ")?.trim_end().strip_suffix(')')?;
    shape::is_hash(hash).then_some((hash, file))
}
