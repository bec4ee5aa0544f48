//! Which kind of list some text is, if any.

use itertools::Itertools;

use super::{
    Comments, Rule, address_and_names, blocked_domain, hash_and_count, range_and_name, zone,
};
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

/// The lines in the window that are whole.
fn whole_lines(text: &Text) -> impl Iterator<Item = &str> + Clone {
    let window = text.window();
    let end = if window.is_last { None } else { window.text.rfind(['\n', '\r']) };
    window.text[..end.unwrap_or(window.text.len())].split(['\n', '\r'])
}

/// Those that are not blank, trimmed.
fn lines(text: &Text) -> impl Iterator<Item = &str> + Clone {
    whole_lines(text).map(|line| line.trim_matches(is_blank)).filter(|line| !line.is_empty())
}

fn entries<'a>(text: &'a Text, comments: &Comments) -> Vec<&'a str> {
    let entries = lines(text).map(|line| comments.entry(line));
    entries.filter(|entry| !entry.is_empty()).take(SAMPLE_ENTRIES).collect()
}

fn opens_with_comment(text: &Text, comments: &Comments) -> bool {
    lines(text).next().is_some_and(|line| comments.entry(line).is_empty())
}

fn are_shaped(entries: &[&str]) -> bool {
    nearly_all(entries, |entry| Shape::of(entry).is_some())
}

fn are_counted_hashes(entries: &[&str]) -> bool {
    let hashes = entries.iter().filter(|entry| hash_and_count(entry).is_some()).collect_vec();
    2 * hashes.len() >= entries.len() && hashes.iter().any(|entry| entry.contains(':'))
}

fn are_hosts_lines(entries: &[&str]) -> bool {
    let is_hosts_line = |entry: &&str| {
        let (address, names) = address_and_names(entry);
        let names: Vec<_> = names.collect();
        let is_sink = ["0", "0.0.0.0", "127.0.0.1", "::", "::1"].contains(&address);
        !address.is_empty()
            && names.iter().all(|name| shape::is_name(name))
            && names
                .first()
                .is_some_and(|name| is_sink || shape::is_domain(name) || name.contains("local"))
    };
    let mut above = entries.iter().take_while(|entry| address_and_names(entry).0.is_empty());
    let has_header = above.any(|entry| entry.contains('\t'));
    let count = entries.iter().copied().filter(is_hosts_line).count();
    !has_header
        && (2 * count >= entries.len()
            || count > 0 && nearly_all(entries, |e| is_hosts_line(e) || shape::is_domain(e)))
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
    if format == Format::P2p && options.comment.is_none() {
        comments = Comments { marks: vec!["#".into()], after_entries: Rule::Never, ..comments };
    }
    if format == Format::List {
        // Among bare hosts `a.test#why` has a comment, but a list of `page.html#top` has none.
        let plain = entries(text, &comments);
        comments.may_touch = options.has_host_rules()
            || 2 * plain.iter().filter(|e| shape::is_bare(e)).count() > plain.len();
    }
    if format == Format::List
        && options.comment.is_none()
        && !options.has_host_rules()
        && !are_shaped(&entries(text, &comments))
    {
        let are_words =
            |entries: &[&str]| nearly_all(entries, |entry| !entry.contains(char::is_whitespace));
        comments.alone = Rule::Spaced;
        // `AS1 #seen` has a comment, but `Room #1` and `Room #2` have none.
        let cut = entries(text, &comments);
        let is_commented = options.format.is_some() || opens_with_comment(text, &comments);
        if !(is_commented && are_words(&cut) && 10 * cut.iter().unique().count() > 9 * cut.len()) {
            comments.after_entries = Rule::Spaced;
            if options.format.is_none() && !are_words(&entries(text, &comments)) {
                comments.after_entries = Rule::Never;
            }
        }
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
    let rules = plain
        .iter()
        .filter(|rule| rule.trim_start_matches("@@").starts_with("||") && rule.contains('^'));
    let is_rule =
        |rule: &&str| blocked_domain(rule).is_some() || rule.contains(['^', '#', '$', '/', '*']);
    // Changes to a table of lines are lines, whatever they look like.
    let may_be_rows = !is_named_table && options.table_format() != Some(Format::Lines);
    // The name of a range may hold what looks like a comment.
    let ranges = lines(text).take(SAMPLE_ENTRIES).filter(|line| !line.starts_with('#'));
    match () {
        () if may_be_rows && zone::is_policy_zone(whole_lines(text)) => {
            return Ok(Some(Format::Rpz));
        }
        () if may_be_rows
            && 2 * ranges.clone().filter_map(range_and_name).count() > ranges.count() =>
        {
            return Ok(Some(Format::P2p));
        }
        () if first.starts_with("[Adblock")
            && plain.iter().any(|rule| rule.contains(['^', '#', '$', '/'])) =>
        {
            return Ok(Some(Format::Adblock));
        }
        () if rules.count() > 0 && (nearly_all(&plain, is_rule) || !is_table) => {
            return Ok(Some(Format::Adblock));
        }
        // Any other first line of a table is its header.
        () if (!is_named_table || hash_and_count(first).is_some())
            && are_counted_hashes(&plain) =>
        {
            return Ok(Some(Format::Hashes));
        }
        () if !is_named_table && are_hosts_lines(&plain) => return Ok(Some(Format::Hosts)),
        () => {}
    }

    let (comments, entries) = sample(text, Format::List, options);
    let has_comment = |line: &str| comments.entry(line) != line;
    let opens_with_comment = opens_with_comment(text, &comments);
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
        let has_comments = opens_with_comment || lines(text).any(has_comment);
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
