//! Domain matching: where a host lies on the line of points, and which interval a domain's rule covers.
//!
//! `a.example.com` lies at `com.example.a.`. Each label ends in a dot, so the names below a domain
//! are just those that begin with it: `com.example.` begins neither `com.badexample.` nor `com.example-x.`.

use std::borrow::Cow;

use icu_normalizer::uts46::Uts46MapperBorrowed;
use itertools::Itertools;

use super::{
    network,
    rule::{Flaw, Rule, Span},
};

const MAX_LABEL_BYTES: usize = 63;
const MAX_NAME_BYTES: usize = 253;

/// The options of an adblock rule that hold for every page and request, with their marks.
const OPTIONS: [(&str, u8); 3] =
    [("important", Rule::IMPORTANT), ("all", Rule::ALL), ("badfilter", Rule::BADFILTER)];

/// The point of `host`, which is an IP address or a name, perhaps after `.` or `*.`.
pub(super) fn point(host: &str) -> Option<Vec<u8>> {
    if let Some(address) = network::address(host).or_else(|| network::numbered(host)) {
        return Some(network::point(address.to_canonical()));
    }
    let name = host.strip_prefix('.').unwrap_or(host);
    match name.strip_prefix("*.") {
        Some(parent) => Some([&reversed(parent)?[..], b"*."].concat()),
        None => reversed(name),
    }
}

/// The point of a `host` that need not be a valid name. DNS and browsers take labels that no rule can
/// have, as in `a$b.example`, and the rules of `example` must cover those. So the point is just below
/// the longest valid name that `host` ends in.
pub(super) fn nearest_point(host: &str) -> Option<Vec<u8>> {
    let mapped = mapped(host);
    if let Some(point) = point(&mapped) {
        return Some(point);
    }
    let mut nearest = Vec::new();
    for label in mapped.strip_suffix('.').unwrap_or(&mapped).rsplit('.') {
        let ascii =
            label_to_ascii(label).filter(|label| nearest.len() + label.len() <= MAX_NAME_BYTES);
        if ascii.and_then(|label| push_label(label.as_bytes(), &mut nearest)).is_none() {
            return (!nearest.is_empty()).then(|| [&nearest[..], b"!."].concat());
        }
    }
    Some(nearest)
}

/// The labels of a name in ASCII and in lower case, the last first, each with its dot.
fn reversed(name: &str) -> Option<Vec<u8>> {
    // No label shrinks by more than this, unless it is stuffed with characters that IDNA ignores.
    if name.len() > 16 * MAX_NAME_BYTES {
        return None;
    }
    let name = if name.is_ascii() { Cow::from(name) } else { to_ascii(name)?.into() };
    let name = name.strip_suffix('.').unwrap_or(&name);
    let mut point = Vec::with_capacity(name.len() + 2);
    for label in name.as_bytes().rsplit(|&byte| byte == b'.') {
        push_label(label, &mut point)?;
    }
    (name.len() <= MAX_NAME_BYTES).then_some(point)
}

/// Appends `label` and its dot to `point`. `None` if no name could have that label there.
fn push_label(label: &[u8], point: &mut Vec<u8>) -> Option<()> {
    let is_label = (1..=MAX_LABEL_BYTES).contains(&label.len())
        && label.iter().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(byte));
    // What ends in a number is an address, or a mistyped one.
    if !is_label || point.is_empty() && label.iter().all(u8::is_ascii_digit) {
        return None;
    }
    point.extend(label.iter().map(u8::to_ascii_lowercase).chain([b'.']));
    Some(())
}

/// `name` in ASCII.
fn to_ascii(name: &str) -> Option<String> {
    let mapped = mapped(name);
    let labels: Option<Vec<_>> = mapped.split('.').map(label_to_ascii).collect();
    Some(labels?.join("."))
}

/// `name`, mapped by UTS 46 without its rules of validity: lists hold labels that those would refuse,
/// and DNS does not.
fn mapped(name: &str) -> Cow<'_, str> {
    if name.is_ascii() {
        return name.into();
    }
    Uts46MapperBorrowed::new().map_normalize(name.chars()).collect()
}

/// A mapped `label`, in Punycode unless it is ASCII already.
fn label_to_ascii(label: &str) -> Option<Cow<'_, str>> {
    if label.is_ascii() {
        return Some(label.into());
    }
    // The mapping puts the replacement character in place of one that is not allowed.
    if label.contains(char::REPLACEMENT_CHARACTER) || label.chars().count() > MAX_LABEL_BYTES {
        return None;
    }
    Some(format!("xn--{}", idna::punycode::encode_str(label)?).into())
}

/// The domain name at `point`, which must be where some rule starts.
pub(super) fn name_at(point: &[u8]) -> String {
    let labels = String::from_utf8_lossy(point).replace('\0', "*");
    labels.rsplit('.').filter(|label| !label.is_empty()).join(".")
}

/// Which of a name and the names below it a rule covers.
#[derive(Clone, Copy)]
pub(super) enum Coverage {
    Itself,
    Below,
    Both,
}

/// What a plain name and a wildcard mean in a table's rules.
#[derive(Clone, Copy)]
pub(super) enum Convention {
    /// As in a blocklist: `name` and `*.name` both cover the name and all below it.
    Blocklist,
    /// As in a DNS zone: `name` covers only itself, and `*.name` only the names below.
    Zone,
}

/// Parses `text` as `name`, `*.name` or `.name`, or an adblock rule such as `||name^`. Each may
/// follow `@@`.
pub(super) fn rule(text: &str, convention: Convention) -> Result<Rule, Flaw> {
    let is_exception = text.starts_with("@@");
    let text = text.strip_prefix("@@").unwrap_or(text);
    if let Some(anchored) = text.strip_prefix('|') {
        let rule = adblock_rule(anchored).ok_or(Flaw::NoRule)?;
        let exception = if is_exception { Rule::EXCEPTION } else { 0 };
        return Ok(Rule { marks: rule.marks | exception, ..rule });
    }

    let parent = text.strip_prefix("*.").or_else(|| text.strip_prefix('.'));
    let coverage = match (convention, parent) {
        (Convention::Zone, Some(_)) => Coverage::Below,
        (Convention::Zone, None) => Coverage::Itself,
        (Convention::Blocklist, _) => Coverage::Both,
    };
    let span = span(parent.unwrap_or(text), coverage);
    Ok(Rule { passes: is_exception, ..span.ok_or(Flaw::NoRule)?.into() })
}

/// Parses the `text` after an adblock rule's first bar. `None` unless the rule holds for every page
/// and request.
fn adblock_rule(text: &str) -> Option<Rule> {
    let (pattern, options) = text.split_once('$').unwrap_or((text, ""));
    let pattern = pattern.strip_suffix('|').unwrap_or(pattern).strip_suffix('^')?;
    let span = match pattern.strip_prefix('|') {
        Some(name) => match name.strip_prefix("*.") {
            Some(parent) => span(parent, Coverage::Below)?,
            None => span(name, Coverage::Both)?,
        },
        None => span(pattern, Coverage::Itself)?,
    };
    let marks = options.split_terminator(',').try_fold(0, |marks, option| {
        OPTIONS.iter().find(|(name, _)| *name == option).map(|(_, mark)| marks | mark)
    })?;
    Some(Rule { marks, ..span.into() })
}

/// The text that [`rule`] reads as the span and the marks of `rule`, in a blocklist.
pub(super) fn write(rule: &Rule) -> String {
    let Span { start, end } = &rule.span;
    let pattern = match network::address_at(start) {
        Some(address) if rule.marks == 0 => return address.to_string(),
        Some(address) => format!("|{address}^"),
        None if end.ends_with(&[0]) => format!("|{}^", name_at(start)),
        None if rule.marks == 0 && !start.ends_with(&[0]) => return name_at(start),
        None => format!("||{}^", name_at(start)),
    };
    let exception = if rule.has(Rule::EXCEPTION) { "@@" } else { "" };
    let options =
        OPTIONS.iter().filter(|(_, mark)| rule.has(*mark)).map(|(name, _)| name).join(",");
    let dollar = if options.is_empty() { "" } else { "$" };
    format!("{exception}{pattern}{dollar}{options}")
}

/// The span that a rule of this `coverage` covers at `host`. Lists of hosts hold addresses too, which
/// have nothing below them.
fn span(host: &str, coverage: Coverage) -> Option<Span> {
    name_span(host, coverage).or_else(|| {
        let point = network::point(network::address(host)?.to_canonical());
        Some(Span::through(point.clone(), point))
    })
}

/// The span that a rule of this `coverage` covers at `name`.
pub(super) fn name_span(name: &str, coverage: Coverage) -> Option<Span> {
    let name = reversed(name)?;
    Some(match coverage {
        Coverage::Itself => Span::through(name.clone(), name),
        Coverage::Below => Span::of_prefixes([&name[..], &[0]].concat(), name),
        Coverage::Both => Span::of_prefixes(name.clone(), name),
    })
}
