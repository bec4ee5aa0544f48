//! A key that a lookup asks for.

use super::{Keying, Match, Place, case_folded, composed, host::Host, is_blank, network};

/// A key in every form that any table may compare.
///
/// How long a form takes to make depends on the key's script. So a lookup makes them all before its
/// first request, when it does not yet know the table, and no server can time it.
pub(crate) struct Key {
    /// The key in NFC.
    cased: Box<str>,
    /// The key case-folded, if that differs.
    folded: Option<Box<str>>,
    host: Option<Host>,
}

impl Key {
    pub fn new(text: &str) -> Self {
        let cased = composed(text);
        let folded = case_folded(text);
        let host = Host::of(text.trim_matches(is_blank));
        Self { folded: (folded != cased).then(|| folded.into()), cased: cased.into(), host }
    }
}

impl Keying {
    /// `key` as [`Self::normalize`] would give it, less any invisible marks around it.
    pub fn text<'a>(&self, key: &'a Key) -> &'a str {
        self.strip(key.folded.as_ref().filter(|_| self.ignore_case).unwrap_or(&key.cased))
    }

    /// `key` in its own case, but trimmed and in NFC.
    pub fn as_asked<'a>(&self, key: &'a Key) -> &'a str {
        self.strip(&key.cased)
    }

    /// `key` without the invisible marks that pasting leaves at its ends, wherever the build took
    /// those off the stored keys.
    pub(super) fn strip<'a>(&self, key: &'a str) -> &'a str {
        if self.place == Place::Path || self.keeps_marks {
            self.trim(key)
        } else {
            key.trim_matches(is_blank)
        }
    }

    /// The point of `key`: the bytes that stand for it in this table. `None` if it is malformed, so
    /// that no rule could cover it.
    pub fn point<'a>(&self, key: &'a Key) -> Option<&'a [u8]> {
        let host = key.host.as_ref().map(|host| &*host.point);
        match self.kind() {
            Match::Exact | Match::Prefix => Some(self.text(key).as_bytes()),
            Match::Domain => host,
            Match::Network => host.filter(|at| network::address_at(at).is_some()),
        }
    }

    /// Whether `key` is absent if it finds no record. It is malformed instead if it has no point, or if
    /// its host was a guess.
    pub fn may_be_absent(&self, key: &Key) -> bool {
        let is_guess =
            self.kind().is_of_hosts() && key.host.as_ref().is_some_and(|host| host.is_guess);
        self.point(key).is_some() && !is_guess
    }
}
