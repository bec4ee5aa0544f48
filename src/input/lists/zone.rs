//! Parses a DNS zone file a line at a time, as a response policy zone: each record's owner, less the
//! zone's own name, is a listed name.

use std::collections::BTreeSet;

use crate::input::shape;

/// The last labels of owners that match addresses or name servers, and not the name that was asked.
const OTHER_TRIGGERS: [&str; 4] = ["rpz-ip", "rpz-client-ip", "rpz-nsip", "rpz-nsdname"];
pub(super) const PASSTHRU: &str = "rpz-passthru.";

/// What earlier lines have set. Names are held without their final dot.
#[derive(Default)]
pub(super) struct Zone {
    origin: String,
    /// The zone's own name, once the first `$ORIGIN` or the SOA record has told it.
    apex: Option<String>,
    /// The zones of the table that these lines change. A few lines may well not tell their own.
    known: Vec<String>,
    owner: String,
    /// Whether the owner was written with its final dot.
    is_absolute: bool,
    /// Whether any origin has had its final dot. Each later one is absolute too, or lies below it.
    is_origin_absolute: bool,
    is_in_parentheses: bool,
    /// Whether any record so far was of another owner than the zone itself.
    has_policy: bool,
}

/// What one line holds.
pub(super) enum ZoneLine<'a> {
    /// Nothing but a comment, a setting, or a record of the zone itself.
    Frame,
    Policy(Policy<'a>),
    Other,
}

/// A name, and the record that a resolver gives in its place.
pub(super) struct Policy<'a> {
    pub name: &'a str,
    pub kind: &'a str,
    pub data: &'a str,
    /// Whether the owner is a whole name that does not end in the zone's own, as far as that is known.
    pub is_outside: bool,
}

impl Policy<'_> {
    /// Whether it lets its name through. The old way to say so is a CNAME to that name itself.
    pub fn passes(&self) -> bool {
        let is_itself =
            self.data.strip_suffix('.').is_some_and(|to| to.eq_ignore_ascii_case(self.name));
        self.is_cname() && (self.data.eq_ignore_ascii_case(PASSTHRU) || is_itself)
    }

    /// Whether its data means something only in a policy zone.
    pub fn is_action(&self) -> bool {
        self.is_cname() && (matches!(self.data, "." | "*.") || self.data.starts_with("rpz-"))
    }

    /// Whether it sends its name to an address or to another name.
    pub fn redirects(&self) -> bool {
        ["A", "AAAA", "CNAME"].iter().any(|kind| self.kind.eq_ignore_ascii_case(kind))
    }

    fn is_cname(&self) -> bool {
        self.kind.eq_ignore_ascii_case("CNAME")
    }
}

impl Zone {
    /// A zone whose lines may belong to one of those called `known`.
    pub fn among(known: &BTreeSet<String>) -> Self {
        Self { known: known.iter().cloned().collect(), ..Self::default() }
    }

    /// The zone's own name, if the lines so far have told it.
    pub fn apex(&self) -> Option<&str> {
        self.apex.as_deref()
    }

    /// Reads the next line, as RFC 1035 has it: `[owner] [TTL] [class] type data`.
    pub fn read<'a>(&'a mut self, line: &'a str) -> ZoneLine<'a> {
        let continues = self.is_in_parentheses;
        let text = self.without_comment(line).trim_matches(shape::is_blank);
        if continues || text.is_empty() || text.starts_with('#') {
            return ZoneLine::Frame;
        }

        let (first, mut rest) = split_word(text);
        match first {
            "$TTL" => return ZoneLine::Frame,
            "$ORIGIN" => {
                let (name, _) = split_word(rest);
                self.origin = absolute(name, &self.origin).concat();
                self.is_origin_absolute |= name.ends_with('.') && !self.origin.is_empty();
                // An SOA record at `@`, with no origin above it, has told no name. An origin that
                // follows some of the zone's records may lie deep within it.
                let may_tell_name = self.is_origin_absolute && !self.has_policy;
                if self.apex().is_none_or(|apex| apex.is_empty() && may_tell_name) {
                    self.apex = Some(self.known_above(&self.origin).unwrap_or(&self.origin).into());
                }
                return ZoneLine::Frame;
            }
            _ if first.starts_with('$') => return ZoneLine::Other,
            // No TTL, class or type has a dot, so an owner that was indented is still one.
            _ if line.starts_with([' ', '\t']) && !first.contains(['.', '@']) => rest = text,
            _ => {
                self.is_absolute = first.ends_with('.');
                self.owner.clear();
                self.owner.extend(absolute(first, &self.origin));
            }
        }

        let (kind, data) = type_and_data(rest);
        if kind.eq_ignore_ascii_case("SOA") {
            self.apex = Some(self.owner.clone());
        }
        self.has_policy = self.has_policy || self.apex() != Some(&self.owner);
        let name = self.listed_name();
        let is_trigger = OTHER_TRIGGERS.iter().any(|last| {
            name.strip_suffix(last).is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
        });
        let is_well_formed = !data.is_empty() && kind.bytes().all(|b| b.is_ascii_alphanumeric());
        if name.is_empty() {
            ZoneLine::Frame
        } else if is_trigger || !is_well_formed || self.is_in_parentheses {
            // Within parentheses, the rest of a record's data is on lines that are not read.
            ZoneLine::Other
        } else {
            let is_whole = self.is_absolute || self.is_origin_absolute;
            let is_outside = is_whole && self.apex.is_some() && name.len() == self.owner.len();
            ZoneLine::Policy(Policy { name, kind, data, is_outside })
        }
    }

    /// The part of `line` before any `;` outside quotes. This also notes the parentheses that join lines.
    fn without_comment<'a>(&mut self, line: &'a str) -> &'a str {
        if !line.bytes().fold(false, |any, byte| any | matches!(byte, b';' | b'#' | b'(' | b')')) {
            return line;
        }
        let mut is_quoted = false;
        let mut bytes = line.bytes().enumerate();
        while let Some((at, byte)) = bytes.next() {
            match byte {
                b'\\' => _ = bytes.next(),
                b'"' => is_quoted = !is_quoted,
                b';' if !is_quoted => return &line[..at],
                b'#' if at == 0 => return "",
                b'(' | b')' if !is_quoted => self.is_in_parentheses = byte == b'(',
                _ => {}
            }
        }
        line
    }

    /// The owner without the zone's own name.
    fn listed_name(&self) -> &str {
        let known = || self.known_above(&self.owner).filter(|_| self.is_absolute);
        self.apex().or_else(known).and_then(|apex| within(&self.owner, apex)).unwrap_or(&self.owner)
    }

    /// The narrowest of the known zones that `name` lies in.
    fn known_above(&self, name: &str) -> Option<&str> {
        let above = self.known.iter().filter(|zone| within(name, zone).is_some());
        above.map(String::as_str).max_by_key(|zone| zone.len())
    }
}

/// `name` without the name of `zone`, if it lies in that.
fn within<'a>(name: &'a str, zone: &str) -> Option<&'a str> {
    let (own, end) = name.split_at_checked(name.len().checked_sub(zone.len())?)?;
    let own = if own.is_empty() { own } else { own.strip_suffix('.')? };
    end.eq_ignore_ascii_case(zone).then_some(own)
}

/// The pieces of a whole name, for a `name` that may be relative to `origin`.
fn absolute<'a>(name: &'a str, origin: &'a str) -> [&'a str; 3] {
    match (name, name.strip_suffix('.')) {
        ("@", _) => [origin, "", ""],
        (_, Some(whole)) => [whole, "", ""],
        _ => [name, if origin.is_empty() { "" } else { "." }, origin],
    }
}

/// The type and the data of a record, from what follows its owner. Any TTL and class come first.
pub(super) fn type_and_data(text: &str) -> (&str, &str) {
    let (mut kind, mut data) = split_word(text);
    while kind.starts_with(|c: char| c.is_ascii_digit()) || kind.eq_ignore_ascii_case("IN") {
        (kind, data) = split_word(data);
    }
    (kind, data)
}

/// The first word of `text`, and what follows the blanks after it.
pub(super) fn split_word(text: &str) -> (&str, &str) {
    let (word, rest) =
        text.split_at(memchr::memchr2(b' ', b'\t', text.as_bytes()).unwrap_or(text.len()));
    (word, rest.trim_start())
}
