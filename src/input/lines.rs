//! Reads a record from each line, as in a blocklist or a file of keys.

use super::{
    ledger::Ledger,
    options::Options,
    reader::{Opened, Reader},
    text::{LineLength, Text},
};
use crate::{
    error::{Hint, Result},
    records::Tally,
    table::{Fields, Schema},
};

struct Lines {
    text: Text,
    /// Any line may be a key, so only the user can say what a comment is.
    comment: Option<String>,
    expects_blanks: bool,
    comments: Tally,
    blanks: Tally,
    /// The lines that begin with `#`, and were kept.
    hashed: Tally,
}

pub(super) fn open(text: Text, options: &Options) -> Opened {
    let lines = Lines {
        text,
        comment: options.comment.clone(),
        expects_blanks: options.expects_blanks,
        comments: Tally::default(),
        blanks: Tally::default(),
        hashed: Tally::default(),
    };
    Opened::new(lines, Schema::Lines { ignore_case: options.ignore_case })
}

impl Reader for Lines {
    fn next(&mut self, record: &mut Fields) -> Result<bool> {
        record.clear();
        while record.bytes() == 0
            && let Some(LineLength { bare, with_ending }) = self.text.next_line()?
        {
            let line = &self.text.window().text[..bare];
            let place = || self.text.place(0);
            match self.comment.as_deref() {
                _ if line.trim().is_empty() => self.blanks.add(place),
                Some(prefix) if !prefix.is_empty() && line.starts_with(prefix) => {
                    self.comments.add(place);
                }
                comment => {
                    if comment.is_none() && line.starts_with('#') {
                        self.hashed.add(place);
                    }
                    record.push(line.as_bytes());
                }
            }
            self.text.consume_line(with_ending);
        }
        Ok(record.bytes() > 0)
    }

    fn line(&self) -> Option<usize> {
        Some(self.text.lines_read())
    }

    fn ledger(&self) -> Ledger {
        let mut ledger = self.text.ledger();
        ledger.passed_over(&self.comments, "comment lines skipped", "");
        if self.expects_blanks {
            ledger.plain(&self.blanks, "blank lines");
        } else {
            ledger.passed_over(&self.blanks, "blank lines skipped", "");
        }
        ledger
    }

    fn warnings(&self) -> Vec<String> {
        let warnings = [
            self.text.decoding().warning(),
            self.hashed.report(
                "lines that begin with #, kept",
                &format!("{} skips them", Hint::Comment.text("#")),
            ),
        ];
        warnings.into_iter().flatten().collect()
    }
}
