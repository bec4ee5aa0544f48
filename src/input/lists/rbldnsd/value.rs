//! The address and the text that answer for an entry.

use std::{borrow::Cow, collections::BTreeMap, net::Ipv4Addr};

use super::entry::Prefix;
use crate::table::keys::rbldnsd::MAX_TEXT_BYTES;

/// A stored text this long fills a TXT record, even if it is all dollar signs, which take two bytes.
const MAX_TEMPLATE_BYTES: usize = 2 * MAX_TEXT_BYTES;

/// An entry's A record, and its TXT record as it is written.
#[derive(Clone)]
pub(super) struct Value<'a> {
    pub address: Cow<'a, str>,
    pub text: Cow<'a, str>,
}

impl Value<'static> {
    /// The value of an entry in a file that sets none.
    pub const USUAL: Self = Self { address: Cow::Borrowed("127.0.0.2"), text: Cow::Borrowed("") };
}

impl Value<'_> {
    /// Parses `:address:text`, `:address`, a text, a comment or nothing. Whatever that leaves out is
    /// as in this value.
    pub fn amended_by<'a>(&'a self, written: &'a str) -> Option<Value<'a>> {
        let Some(written) = written.strip_prefix(':') else {
            let is_text = !written.is_empty() && !written.starts_with(['#', ';']);
            let text = if is_text { written } else { &self.text };
            return Some(Value { address: self.address.as_ref().into(), text: text.into() });
        };
        let (prefix, rest) = Prefix::parse(written)?;
        let text = match rest.trim_start() {
            "" => &self.text,
            rest => rest.strip_prefix(':')?.trim_start(),
        };
        Some(Value { address: address(prefix)?.to_string().into(), text: text.into() })
    }

    pub fn into_owned(self) -> Value<'static> {
        Value { address: self.address.into_owned().into(), text: self.text.into_owned().into() }
    }
}

/// The address that `prefix` abbreviates: `3` and `127.3` are both 127.0.0.3.
fn address(prefix: Prefix) -> Option<Ipv4Addr> {
    let [a, b, c, d] = prefix.octets;
    let octets = match prefix.count {
        1 => [127, 0, 0, a],
        2 => [a, 0, 0, b],
        3 => [a, b, 0, c],
        _ => [a, b, c, d],
    };
    (prefix.octets != [0; 4]).then(|| octets.into())
}

/// The texts of `$0` to `$9`, and of `$=`, which is a template around every entry's text.
#[derive(Default)]
pub(super) struct Variables(BTreeMap<char, String>);

impl Variables {
    /// Sets the variable called `name`, if there is one and it has not been set.
    pub fn set(&mut self, name: &str, text: &str) {
        if let Ok(name @ ('0'..='9' | '=')) = name.parse()
            && !text.is_empty()
        {
            self.0.entry(name).or_insert_with(|| text.into());
        }
    }

    /// The lines that set these variables.
    pub fn lines(&self) -> impl Iterator<Item = String> {
        self.0.iter().map(|(name, text)| format!("${name} {text}"))
    }

    /// The template to store for an entry's `text`. `$` in it becomes `subject`, which is a template too.
    pub fn expand<'a>(&self, text: &'a str, subject: &str) -> Cow<'a, str> {
        let base = self.0.get(&'=').filter(|_| !text.starts_with('='));
        let text = text.strip_prefix('=').unwrap_or(text);
        if base.is_none() && !text.contains('$') {
            return text[..text.floor_char_boundary(MAX_TEMPLATE_BYTES)].into();
        }

        let mut stored = String::new();
        let mut written = base.map_or(text, String::as_str).chars().peekable();
        // Each step may add nothing, so the steps are bounded as well as the bytes.
        for _ in 0..MAX_TEMPLATE_BYTES {
            let Some(next) = written.next().filter(|_| stored.len() < MAX_TEMPLATE_BYTES) else {
                break;
            };
            if next != '$' {
                stored.push(next);
                continue;
            }
            match written.next_if(|name| matches!(name, '$' | '=' | '0'..='9')) {
                None => stored.push_str(subject),
                Some('$') => stored.push_str("$$"),
                Some('=') if text.is_empty() => stored.push_str(subject),
                Some('=') => push_literally(text, &mut stored),
                Some(digit) => match self.0.get(&digit) {
                    Some(variable) => push_literally(variable, &mut stored),
                    None => stored.extend(['$', '$', digit]),
                },
            }
        }
        stored.into()
    }
}

/// Appends to `template` what gives `text`, as far as a TXT record has room for it.
fn push_literally(text: &str, template: &mut String) {
    template.push_str(&text[..text.floor_char_boundary(MAX_TEXT_BYTES)].replace('$', "$$"));
}
