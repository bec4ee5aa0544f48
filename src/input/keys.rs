//! Cleans keys in any format, and counts those that seem damaged.

use super::{shape, tally::Tally, text::excerpt};
use crate::table::{Fields, Schema};

#[derive(Default)]
pub(super) struct Keys {
    cleaned: Tally,
    rounded: Tally,
}

impl Keys {
    /// Takes invisible marks off the ends of the key of `record`, since released clients would not look
    /// past them. Also counts keys that a spreadsheet seems to have rounded.
    pub fn inspect(&mut self, schema: &Schema, record: &mut Fields) {
        let column = match *schema {
            Schema::Csv { key, .. } => key,
            Schema::Lines { .. } => 0,
            _ => return,
        };
        let key = record.get(column);
        if let [b'1'..=b'9', b'.' | b',', digits @ .., b'E', b'+', b'1'..=b'9', b'0'..=b'9'] = key
            && digits.iter().all(u8::is_ascii_digit)
        {
            self.rounded.add(|| excerpt(&String::from_utf8_lossy(key)));
        }
        if !key.is_ascii()
            && let Some(clean) = str::from_utf8(key).ok().and_then(|key| self.clean(key))
        {
            let cell = |(index, cell)| if index == column { clean.as_bytes() } else { cell };
            *record = record.iter().enumerate().map(cell).collect();
        }
    }

    /// `key` without the invisible marks at its ends, or `None` if it has none.
    pub fn clean<'a>(&mut self, key: &'a str) -> Option<&'a str> {
        let clean = Some(key.trim_matches(shape::is_blank)).filter(|&clean| clean != key.trim())?;
        self.cleaned.add(|| excerpt(key));
        Some(clean)
    }

    pub fn warnings(&self) -> impl Iterator<Item = String> {
        let advice = "their digits are lost, so export that column as text";
        let warnings = [
            self.cleaned.report("keys with invisible marks around them, which were taken off", ""),
            self.rounded.report("keys that a spreadsheet seems to have rounded", advice),
        ];
        warnings.into_iter().flatten()
    }
}
