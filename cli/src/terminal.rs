//! Writing to people: notes, sizes and progress.

use std::{
    fmt::Display,
    io::{self, Write},
};

use indicatif::{BinaryBytes, ProgressBar, ProgressFinish, ProgressStyle};

/// Writes `message` to standard error, with unprintable characters escaped. A failed write is ignored.
pub fn note(message: impl Display) {
    let lines: Vec<_> = message.to_string().split('\n').map(printable).collect();
    writeln!(io::stderr(), "{}", lines.join("\n")).ok();
}

/// Writes each of `warnings` as a [`note`] of its own.
pub fn warn_of(warnings: impl IntoIterator<Item = impl Display>) {
    for warning in warnings {
        note(format_args!("warning: {warning}"));
    }
}

/// Whether `c` could drive a terminal, or reorder, break or hide the text around it. Joiners cannot,
/// and words need them.
pub fn is_unprintable(c: char) -> bool {
    let turns_direction = matches!(c, '\u{61C}' | '\u{200E}' | '\u{200F}' | '\u{202A}'..='\u{202E}' | '\u{2066}'..='\u{206F}');
    let breaks_line = matches!(c, '\u{2028}' | '\u{2029}');
    let is_invisible =
        matches!(c, '\u{200B}' | '\u{2060}'..='\u{2064}' | '\u{FEFF}' | '\u{FFF9}'..='\u{FFFB}');
    c.is_control() || turns_direction || breaks_line || is_invisible
}

/// `text` with its [unprintable](is_unprintable) characters escaped.
pub fn printable(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        if is_unprintable(c) { safe.extend(c.escape_default()) } else { safe.push(c) }
    }
    safe
}

/// Quotes `word` if a POSIX shell would not take it literally as it is.
pub fn quote(word: &str) -> String {
    let is_plain = |c: char| c.is_alphanumeric() || "_-.,/".contains(c);
    if !word.is_empty() && word.chars().all(is_plain) {
        return word.into();
    }
    format!("'{}'", word.replace('\'', r"'\''"))
}

/// A byte count, such as `1.50 MiB`.
pub fn size(bytes: u64) -> impl Display {
    BinaryBytes(bytes)
}

/// `number` and `noun` in the singular or the plural, such as `1 record` or `2 records`.
pub fn count(number: impl Display, noun: &str) -> String {
    let number = number.to_string();
    format!("{number} {noun}{}", if number == "1" { "" } else { "s" })
}

/// A bar on standard error that shows only on a terminal, and clears itself when dropped.
pub fn progress_bar() -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {percent:>3}% {elapsed}")
        .expect("the template is valid");
    ProgressBar::no_length().with_style(style).with_finish(ProgressFinish::AndClear)
}

/// Shows a long job's stages on a [`progress_bar`].
pub fn progress() -> impl FnMut(pirx::store::Progress) + Send + 'static {
    let bar = progress_bar();
    move |progress| {
        bar.set_message(progress.stage);
        match progress.total {
            Some(total) => bar.set_length(total),
            None => bar.unset_length(),
        }
        bar.set_position(progress.done);
    }
}

/// Whether the reader of our output has gone, as `head` does.
pub fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|e| e.kind() == io::ErrorKind::BrokenPipe)
}
