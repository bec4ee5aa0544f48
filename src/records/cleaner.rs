//! Takes invisible marks off the ends of keys, and counts the keys that seem damaged.
//!
//! A client takes such marks off the key that it asks for. So a stored key that kept them would be
//! found by no lookup.

use super::tally::{Tally, excerpt};
use crate::{
    error::Result,
    table::{
        Fields,
        keys::{is_blank, member},
    },
};

/// Cleans keys, and remembers what it saw for its warnings.
#[derive(Default)]
pub(crate) struct KeyCleaner {
    cleaned: Tally,
    rounded: Tally,
}

impl KeyCleaner {
    /// Cleans the key in `column` of `record`. Also counts keys that a spreadsheet seems to have rounded.
    pub fn clean_cell(&mut self, column: usize, record: &mut Fields) {
        let key = record.get(column);
        if is_rounded(key) {
            self.rounded.add(|| excerpt(&String::from_utf8_lossy(key)));
        }
        if !key.is_ascii()
            && let Ok(key) = str::from_utf8(key)
            && let Some(clean) = self.clean(key)
        {
            let cell = |(index, cell)| if index == column { clean.as_bytes() } else { cell };
            *record = record.iter().enumerate().map(cell).collect();
        }
    }

    /// Cleans the key in the member `name` of the JSON object that `record` holds.
    pub fn clean_member(&mut self, name: &str, record: &mut Fields) -> Result<()> {
        let object = record.text(0)?;
        let Some((before, after)) = member::around(object, name) else { return Ok(()) };
        let Some(before) = before.strip_suffix('"') else { return Ok(()) };
        let after = &after[1..];

        if let Some(clean) = self.clean_json(&object[before.len()..object.len() - after.len()]) {
            let object = [before, &clean, after].concat();
            *record = Fields::from_iter([object.as_bytes()]);
        }
        Ok(())
    }

    /// The JSON text of the string `value` once it is cleaned. `None` if it is clean, or is no string.
    pub fn clean_json(&mut self, value: &str) -> Option<String> {
        let key: String = serde_json::from_str(value).ok()?;
        let clean = self.clean(&key)?;
        Some(serde_json::Value::from(clean).to_string())
    }

    /// `key` without the invisible marks at its ends, or `None` if it has none.
    pub fn clean<'a>(&mut self, key: &'a str) -> Option<&'a str> {
        let clean = key.trim_matches(is_blank);
        if clean == key.trim() {
            return None;
        }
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

/// Whether `key` is a long number as a spreadsheet shows it, such as `4.11E+15`.
fn is_rounded(key: &[u8]) -> bool {
    let [b'1'..=b'9', b'.' | b',', digits @ .., b'E', b'+', b'1'..=b'9', b'0'..=b'9'] = key else {
        return false;
    };
    digits.iter().all(u8::is_ascii_digit)
}
