//! A key that a lookup asks for.

use super::{Keying, canonical};

/// A key in every form that any table may compare.
///
/// How long a form takes to make depends on the key's script. So a lookup makes them all before its
/// first request, when it does not yet know the table, and no server can time it.
pub(crate) struct Key {
    cased: Box<str>,
    /// Only where it differs.
    folded: Option<Box<str>>,
}

impl Key {
    pub fn new(text: &str) -> Self {
        let [cased, folded] = [false, true].map(|ignore_case| canonical(text, ignore_case));
        Self { folded: (folded != cased).then(|| folded.into()), cased: cased.into() }
    }
}

impl Keying {
    /// The form of `key` that this table compares.
    pub fn text<'a>(&self, key: &'a Key) -> &'a str {
        self.trim(key.folded.as_ref().filter(|_| self.ignore_case).unwrap_or(&key.cased))
    }
}
