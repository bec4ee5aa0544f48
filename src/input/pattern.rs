//! Lines of any format, cut into cells by the user's regular expression.

use regex::{CaptureLocations, Regex};

use super::{
    ledger::Ledger,
    options::Options,
    reader::{Opened, Reader},
    shape,
    text::{LineLength, Text},
};
use crate::{
    error::{Hint, Result, ensure, error},
    records::{Tally, columns, too_large},
    table::{Fields, MAX_RECORD_BYTES, Schema},
};

/// The lines by which to judge whether keys mean the same in either case.
const SAMPLE_LINES: usize = 1000;

struct PatternReader {
    text: Text,
    regex: Regex,
    groups: CaptureLocations,
    comment: Option<String>,
    comments: Tally,
    blanks: Tally,
    misses: Tally,
    has_matched: bool,
}

pub(super) fn open(text: Text, options: &Options, detected: &mut Vec<String>) -> Result<Opened> {
    let pattern = options
        .pattern
        .as_deref()
        .ok_or_else(|| error!(Invalid, hint = Hint::Pattern, "the format pattern needs {hint}"))?;
    let regex = Regex::new(pattern).map_err(|cause| {
        error!(Invalid, hint = Hint::Pattern, "{hint} is not usable: {cause}").with_source(cause)
    })?;
    let names = regex.capture_names().enumerate().skip(1);
    let columns: Vec<_> =
        names.map(|(number, name)| name.map_or(number.to_string(), Into::into)).collect();
    ensure!(
        !columns.is_empty(),
        Invalid,
        hint = Hint::Pattern,
        "{hint} has no group: put the key's part in parentheses"
    );
    let key = match &options.key {
        Some(key) => columns::index(&columns, columns.len(), key)?,
        None => columns.iter().position(|name| name == "key").unwrap_or(0),
    };
    let matches = text.whole_lines().take(SAMPLE_LINES).filter_map(|line| regex.captures(line));
    let keys: Vec<_> = matches.filter_map(|groups| Some(groups.get(key + 1)?.as_str())).collect();
    let key_case = if options.has_host_rules() {
        shape::KeyCase::Significant
    } else {
        shape::KeyCase::of(&keys)
    };
    let ignore_case = options.ignores_case(key_case);
    detected.push(format!(
        "groups {}; the key is {:?}{}",
        columns::list(&columns),
        columns[key],
        if ignore_case { ", matched in either case" } else { "" }
    ));

    let reader = PatternReader {
        text,
        groups: regex.capture_locations(),
        regex,
        comment: options.comment.clone().filter(|mark| !mark.is_empty()),
        comments: Tally::default(),
        blanks: Tally::default(),
        misses: Tally::default(),
        has_matched: false,
    };
    Ok(Opened::new(reader, Schema::Csv { columns, key, ignore_case }))
}

impl PatternReader {
    /// Adds to `record` the groups of the line of `length` bytes that the window begins with, unless
    /// that line is skipped.
    fn read_line(&mut self, length: usize, record: &mut Fields) -> Result<()> {
        let line = &self.text.window().text[..length];
        if self.comment.as_ref().is_some_and(|mark| line.starts_with(mark)) {
            self.comments.add(|| self.text.place(0));
            return Ok(());
        }
        if line.chars().all(shape::is_blank) {
            self.blanks.add(|| self.text.place(0));
            return Ok(());
        }
        if self.regex.captures_read(&mut self.groups, line).is_none() {
            self.misses.add(|| self.text.place(0));
            return Ok(());
        }

        for group in 1..self.groups.len() {
            let (start, end) = self.groups.get(group).unwrap_or_default();
            record.push(&line.as_bytes()[start..end]);
            // Groups within groups copy the line many times.
            if record.bytes() > MAX_RECORD_BYTES {
                return Err(self.text.locate(0, too_large("the record")));
            }
        }
        Ok(())
    }
}

fn describe_misses() -> String {
    format!("lines that do not match {}, skipped", Hint::Pattern)
}

impl Reader for PatternReader {
    fn next(&mut self, record: &mut Fields) -> Result<bool> {
        record.clear();
        while record.len() == 0
            && let Some(LineLength { bare, with_ending }) = self.text.next_line()?
        {
            self.read_line(bare, record)?;
            self.text.consume_line(with_ending);
        }

        self.has_matched |= record.len() > 0;
        if !self.has_matched
            && let Some(misses) = self.misses.report(&describe_misses(), "")
        {
            return Err(error!(Invalid, "no line matches: {misses}").with_hint(Hint::Pattern));
        }
        Ok(record.len() > 0)
    }

    fn line(&self) -> Option<usize> {
        Some(self.text.lines_read())
    }

    fn ledger(&self) -> Ledger {
        let mut ledger = self.text.ledger();
        ledger.passed_over(&self.comments, "comment lines skipped", "");
        ledger.plain(&self.blanks, "blank lines");
        ledger.skipped(&self.misses, &describe_misses(), "");
        ledger
    }

    fn warnings(&self) -> Vec<String> {
        self.text.decoding().warning().into_iter().collect()
    }
}
