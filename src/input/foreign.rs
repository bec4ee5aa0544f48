//! Recognizes formats that are not read, so that an error can tell the user what to convert.

use std::path::Path;

use crate::{
    error::{Hint, Result, error},
    table::Format,
};

pub(super) const HTML: &str = "HTML, perhaps an error page in place of a download";

/// For each binary format: the offset of its magic bytes, those bytes, and what to tell the user.
const BINARY: [(usize, &[u8], &str); 11] = [
    (0, b"```", "a Markdown code block: remove the lines of backticks"),
    (0, b"\xD0\xCF\x11\xE0", "an xls or encrypted spreadsheet: save it as xlsx or CSV"),
    (0, b"SQLite format 3\0", "an SQLite database: export a table as CSV"),
    (0, b"\xFF\xFE\0\0", "UTF-32: convert it to UTF-8"),
    (0, b"\0\0\xFE\xFF", "UTF-32: convert it to UTF-8"),
    (0, b"ARROW1\0", "an Arrow or Feather file: save it as Parquet or CSV"),
    (0, b"Obj\x01", "an Avro file: save it as Parquet or CSV"),
    (0, b"%PDF-", "a PDF document: save its table as CSV"),
    (0, b"7z\xBC\xAF\x27\x1C", "a 7z archive: unpack it"),
    (257, b"ustar\0", "a tar archive: unpack it, and give the file or the folder"),
    (257, b"ustar  \0", "a tar archive: unpack it, and give the file or the folder"),
];

/// Fails if `head` is the start of a binary format that is known.
pub(super) fn refuse_binary(head: &[u8]) -> Result<()> {
    for (offset, magic, what) in BINARY {
        if head.get(offset..).is_some_and(|rest| rest.starts_with(magic)) {
            return Err(error!(Invalid, "it is {what}"));
        }
    }
    Ok(())
}

/// Fails if `text`, or the file's `name`, shows HTML, XML, YAML or the like, whose lines would
/// otherwise be stored as keys. An error page must not take the place of a list.
pub(super) fn refuse_markup(text: &str, name: &Path) -> Result<()> {
    let start = lower_case_start(text);
    let markup = by_tags(&start).or_else(|| by_extension(name)).or_else(|| by_first_lines(&start));
    let Some(what) = markup else { return Ok(()) };
    Err(error!(
        Invalid,
        hint = Hint::Format.choice(Format::Lines),
        "it is {what}: save it as CSV or JSON Lines, or give {hint} to store its lines"
    ))
}

/// Whether `text` is HTML, as an error page is.
pub(super) fn is_html(text: &str) -> bool {
    by_tags(&lower_case_start(text)) == Some(HTML)
}

fn lower_case_start(text: &str) -> String {
    text[..text.floor_char_boundary(4096)].trim_start().to_ascii_lowercase()
}

/// The markup that the tags in the lower-case `start` of a text show.
fn by_tags(start: &str) -> Option<&'static str> {
    let has_any = |tags: &[&str]| tags.iter().any(|tag| start.contains(tag));
    if !start.starts_with('<') || !has_any(&["</", "/>", "<?xml", "<!doctype", "<html"]) {
        None
    } else if has_any(&["<html", "<!doctype html", "<body", "<head"]) {
        Some(HTML)
    } else {
        Some("XML")
    }
}

fn by_extension(name: &Path) -> Option<&'static str> {
    match name.extension()?.to_string_lossy().to_ascii_lowercase().as_str() {
        "yaml" | "yml" => Some("YAML"),
        "txtpb" | "textproto" | "pbtxt" => Some("Protocol Buffers text"),
        "toml" => Some("TOML"),
        _ => None,
    }
}

/// The markup that the first two lines of `start` show, apart from comments.
fn by_first_lines(start: &str) -> Option<&'static str> {
    let mut lines =
        start.lines().map(str::trim_end).filter(|line| !line.is_empty() && !line.starts_with('#'));
    let first = lines.next().unwrap_or_default();
    let second = lines.next().unwrap_or_default();
    let is_word_and = |end: &str| first.strip_suffix(end).is_some_and(is_word);

    // Unbound's settings are indented as YAML is.
    if first == "server:" && start.contains("local-") {
        return None;
    }
    if [" {", ": {", ": [{"].into_iter().any(is_word_and) {
        return Some("Protocol Buffers text");
    }
    let opens_list = first.strip_prefix("- ").is_some_and(is_pair);
    let opens_mapping = is_word_and(":") && second.starts_with([' ', '-']);
    let opens_document =
        first == "---" && (second.starts_with("- ") || second.ends_with(':') || is_pair(second));
    (opens_list || opens_mapping || opens_document).then_some("YAML")
}

fn is_word(text: &str) -> bool {
    !text.is_empty() && text.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
}

/// Whether `line` is `name: value`.
fn is_pair(line: &str) -> bool {
    line.split_once(": ").is_some_and(|(name, _)| is_word(name))
}
