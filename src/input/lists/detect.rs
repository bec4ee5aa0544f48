//! Which kind of list some text is, if any.

use super::{Comments, address_and_names, blocked_domain, hash_and_count};
use crate::{
    error::{Result, ensure},
    input::{
        Options,
        shape::{self, Shape, is_blank, nearly_all},
        text::Text,
    },
    table::Format,
};

const SAMPLE_ENTRIES: usize = 2000;

/// The lines in the window that are whole and not blank.
fn lines(text: &Text) -> impl Iterator<Item = &str> + Clone {
    let window = text.window();
    let end = if window.is_last { None } else { window.text.rfind(['\n', '\r']) };
    let lines = window.text[..end.unwrap_or(window.text.len())].split(['\n', '\r']);
    lines.map(|line| line.trim_matches(is_blank)).filter(|line| !line.is_empty())
}

fn entries<'a>(text: &'a Text, comments: &Comments) -> Vec<&'a str> {
    let entries = lines(text).map(|line| comments.entry(line));
    entries.filter(|entry| !entry.is_empty()).take(SAMPLE_ENTRIES).collect()
}

fn are_shaped(entries: &[&str]) -> bool {
    nearly_all(entries, |entry| Shape::of(entry).is_some())
}

/// What counts as a comment in this list, and its first entries.
///
/// No host, address or hash begins with a comment's mark. Other entries may, so they need more of one.
pub(super) fn sample<'a>(
    text: &'a Text,
    format: Format,
    options: &Options,
) -> (Comments, Vec<&'a str>) {
    let mut comments = Comments::new(options);
    if format == Format::List && options.comment.is_none() && !are_shaped(&entries(text, &comments))
    {
        comments.are_spaced = true;
        let are_words =
            nearly_all(entries(text, &comments), |entry| !entry.contains(char::is_whitespace));
        comments.may_follow_entries = are_words || options.format.is_some();
    }
    let entries = entries(text, &comments);
    (comments, entries)
}

/// `is_table` says whether it would pass for one, and `is_named_table` whether its name says so.
pub(in crate::input) fn detect(
    text: &Text,
    options: &Options,
    is_table: bool,
    is_named_table: bool,
) -> Result<Option<Format>> {
    let plain = entries(text, &Comments::new(options));
    let Some(&first) = plain.first() else { return Ok(None) };
    let is_hosts_line = |entry| {
        let (address, names) = address_and_names(entry);
        let names: Vec<_> = names.collect();
        let is_sink = ["0", "0.0.0.0", "127.0.0.1", "::", "::1"].contains(&address);
        !address.is_empty()
            && names.iter().all(|name| shape::is_name(name))
            && names
                .first()
                .is_some_and(|name| is_sink || shape::is_domain(name) || name.contains("local"))
    };
    let rules = plain
        .iter()
        .filter(|rule| rule.trim_start_matches("@@").starts_with("||") && rule.contains('^'));
    let is_rule =
        |rule: &&str| blocked_domain(rule).is_some() || rule.contains(['^', '#', '$', '/', '*']);
    let hosts_lines = plain.iter().filter(|entry| is_hosts_line(entry)).count();
    match () {
        () if first.starts_with("[Adblock")
            && plain.iter().any(|rule| rule.contains(['^', '#', '$', '/'])) =>
        {
            return Ok(Some(Format::Adblock));
        }
        () if rules.count() > 0 && (nearly_all(&plain, is_rule) || !is_table) => {
            return Ok(Some(Format::Adblock));
        }
        () if first.contains(':')
            && nearly_all(&plain, |entry| hash_and_count(entry).is_some()) =>
        {
            return Ok(Some(Format::Hashes));
        }
        () if !is_named_table
            && is_hosts_line(first)
            && (2 * hosts_lines > plain.len()
                || nearly_all(&plain, |e| is_hosts_line(e) || shape::is_domain(e))) =>
        {
            return Ok(Some(Format::Hosts));
        }
        () => {}
    }

    let (comments, entries) = sample(text, Format::List, options);
    let has_comment = |line: &str| comments.entry(line) != line;
    let opens_with_comment = lines(text).next().is_some_and(|line| comments.entry(line).is_empty());
    // `a ; b` with no comment above is a row.
    if options.comment.as_deref() == Some("")
        || is_table
            && !opens_with_comment
            && lines(text).all(|line| line.contains(';'))
            && !first.contains(';')
    {
        return Ok(None);
    }
    let shared_mark = [',', ';', '|', '\t']
        .into_iter()
        .find(|&mark| entries.iter().all(|entry| entry.contains(mark)));
    if !are_shaped(&entries) {
        let has_comments =
            opens_with_comment || comments.may_follow_entries && lines(text).any(has_comment);
        let is_list = has_comments
            && !is_named_table
            && (!is_table || !entries.iter().any(|e| e.contains([',', ';', '|', '\t'])));
        return Ok(is_list.then_some(Format::List));
    }
    if is_named_table {
        return Ok((Shape::of(first).is_some()
            && shared_mark.is_none()
            && lines(text).any(has_comment))
        .then_some(Format::List));
    }
    if let Some(mark) = shared_mark.filter(|_| entries.len() > 1) {
        ensure!(
            Shape::of(first).is_none(),
            Invalid,
            "cannot tell whether {mark:?} separates cells or is part of each URL: give --format csv or --format list"
        );
        return Ok(None);
    }
    Ok(Some(Format::List))
}
