//! Formats that are not read, named so that the user knows what to convert.

use std::path::Path;

use crate::{
    error::{Hint, Result, error},
    table::Format,
};

const CONVERT: &str = "save it as CSV or JSON Lines";

/// Where each has what bytes, and what to do about it.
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

pub(super) fn refuse_binary(head: &[u8]) -> Result<()> {
    let is_it = |(at, magic, _): &&(usize, &[u8], _)| {
        head.get(*at..).is_some_and(|rest| rest.starts_with(magic))
    };
    BINARY.iter().find(is_it).map_or(Ok(()), |(.., what)| Err(error!(Invalid, "it is {what}")))
}

/// Fails if `text`, or the file's `name`, shows HTML, XML, YAML or the like, whose lines would
/// otherwise be stored as keys. An error page must not take the place of a list.
pub(super) fn refuse_markup(text: &str, name: &Path) -> Result<()> {
    let extension = name.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
    let start = text[..text.floor_char_boundary(4096)].trim_start().to_ascii_lowercase();
    let mut lines =
        start.lines().map(str::trim_end).filter(|line| !line.is_empty() && !line.starts_with('#'));
    let first = lines.next().unwrap_or_default();
    let second = lines.next().unwrap_or_default();
    let is_word = |word: &str| {
        !word.is_empty() && word.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
    };
    let is_pair = |line: &str| line.split_once(": ").is_some_and(|(name, _)| is_word(name));
    let opens = |ends: &[&str]| ends.iter().any(|end| first.strip_suffix(end).is_some_and(is_word));
    let has_tags = start.starts_with('<')
        && ["</", "/>", "<?xml", "<!doctype", "<html"].iter().any(|tag| start.contains(tag));
    let what = match extension.as_str() {
        _ if has_tags
            && ["<html", "<!doctype html", "<body", "<head"]
                .iter()
                .any(|tag| start.contains(tag)) =>
        {
            "HTML, perhaps an error page in place of a download"
        }
        _ if has_tags => "XML",
        "yaml" | "yml" => "YAML",
        "txtpb" | "textproto" | "pbtxt" => "Protocol Buffers text",
        "toml" => "TOML",
        // Unbound's settings are indented as YAML is.
        _ if first == "server:" && start.contains("local-") => return Ok(()),
        _ if opens(&[" {", ": {", ": [{"]) => "Protocol Buffers text",
        _ if first.strip_prefix("- ").is_some_and(is_pair)
            || opens(&[":"]) && second.starts_with([' ', '-']) =>
        {
            "YAML"
        }
        _ if first == "---"
            && (second.starts_with("- ") || second.ends_with(':') || is_pair(second)) =>
        {
            "YAML"
        }
        _ => return Ok(()),
    };
    Err(error!(
        Invalid,
        hint = Hint::Format.choice(Format::Lines),
        "it is {what}: {CONVERT}, or give {hint} to store its lines"
    ))
}
