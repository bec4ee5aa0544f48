//! Domain matching: where a host lies on the line of points, and which interval a domain's rule covers.
//!
//! `a.example.com` lies at `com.example.a.`. Each label ends in a dot, so the names below a domain
//! are just those that begin with it: `com.example.` begins neither `com.badexample.` nor `com.example-x.`.

use std::borrow::Cow;

use icu_normalizer::uts46::Uts46MapperBorrowed;
use itertools::Itertools;
use percent_encoding::percent_decode_str;
use url::{ParseError, Url};

use super::{
    network,
    rule::{Flaw, Rule, Span},
};

const MAX_LABEL_BYTES: usize = 63;
const MAX_NAME_BYTES: usize = 253;

/// The point of `key`, which is a name, an IP address, or a URL or a socket address with such a host.
pub(super) fn point(key: &str) -> Option<Vec<u8>> {
    host_point(key).or_else(|| match Url::parse(key).as_ref().map(Url::host_str) {
        Ok(Some(host)) => url_host_point(host),
        // The WebAssembly's parser has no tables of Unicode, and every client must find the same host.
        Err(ParseError::IdnaError) => url_host_point(&unicode_host(key)?),
        _ => host_point(host_without_scheme(key)?),
    })
}

/// The point of `host`, which is an IP address or a name, perhaps after `.` or `*.`.
fn host_point(host: &str) -> Option<Vec<u8>> {
    if let Some(address) = network::address(host).or_else(|| network::numbered(host)) {
        return Some(network::point(address.to_canonical()));
    }
    let name = host.strip_prefix('.').unwrap_or(host);
    match name.strip_prefix("*.") {
        Some(parent) => Some([&reversed(parent)?[..], b"*."].concat()),
        None => reversed(name),
    }
}

/// The point of a URL's `host`, which need not be a valid name.
fn url_host_point(host: &str) -> Option<Vec<u8>> {
    host_point(host).or_else(|| below_a_name(host))
}

/// The host of `url`, turned into ASCII. `None` if it was ASCII already.
fn unicode_host(url: &str) -> Option<String> {
    let rest = url.split_once(':')?.1.replace(['\t', '\n', '\r'], "");
    let host = percent_decode_str(host_without_scheme(rest.trim_start_matches(['/', '\\']))?);
    to_ascii(&host.decode_utf8().ok().filter(|host| !host.is_ascii())?)
}

/// A point just below the longest valid name that `host` ends in. A browser takes labels that no rule
/// can have, as in `a$b.example`, and the rules of `example` must cover those.
fn below_a_name(host: &str) -> Option<Vec<u8>> {
    let tail = host.get(host.len().saturating_sub(MAX_NAME_BYTES + 2)..)?;
    let parent = tail.match_indices('.').find_map(|(at, _)| reversed(&tail[at + 1..]))?;
    Some([&parent[..], b"!."].concat())
}

/// The host of `user@host:port/path`, with any of the others left out.
fn host_without_scheme(url: &str) -> Option<&str> {
    let is_number = |text: &str| !text.is_empty() && text.bytes().all(|b| b.is_ascii_digit());
    let url = url.strip_prefix("//").unwrap_or(url);
    let (authority, rest) = url.split_once(['/', '\\', '?', '#']).unwrap_or((url, ""));
    let socket = authority.rsplit('@').next()?;
    let host = match socket.rsplit_once(':') {
        Some((host, port)) if is_number(port) && (host.ends_with(']') || !host.contains(':')) => {
            host
        }
        _ => socket,
    };
    // A network is many addresses, and its first does not answer for them.
    let is_network = network::address(authority).is_some()
        && (is_number(rest) || network::address(rest).is_some());
    (!is_network && !is_number(host)).then_some(host)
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
        let is_label = (1..=MAX_LABEL_BYTES).contains(&label.len())
            && label.iter().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(byte));
        // What ends in a number is an address, or a mistyped one.
        if !is_label || point.is_empty() && label.iter().all(u8::is_ascii_digit) {
            return None;
        }
        point.extend(label.iter().map(u8::to_ascii_lowercase).chain([b'.']));
    }
    (name.len() <= MAX_NAME_BYTES).then_some(point)
}

/// `name` in ASCII, mapped by UTS 46 without its rules of validity:
/// lists hold labels that those would refuse, and DNS does not.
fn to_ascii(name: &str) -> Option<String> {
    let mapped: String = Uts46MapperBorrowed::new().map_normalize(name.chars()).collect();
    let labels: Option<Vec<_>> = mapped.split('.').map(label_to_ascii).collect();
    Some(labels?.join("."))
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
enum Coverage {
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
    let marks = options.split_terminator(',').try_fold(0, |marks, option| match option {
        "important" => Some(marks | Rule::IMPORTANT),
        "all" => Some(marks | Rule::ALL),
        "badfilter" => Some(marks | Rule::BADFILTER),
        _ => None,
    })?;
    Some(Rule { marks, ..span.into() })
}

/// The span that a rule of this `coverage` covers at `host`. Lists of hosts hold addresses too, which
/// have nothing below them.
fn span(host: &str, coverage: Coverage) -> Option<Span> {
    let Some(name) = reversed(host) else {
        let point = network::point(network::address(host)?.to_canonical());
        return Some(Span::through(point.clone(), point));
    };
    Some(match coverage {
        Coverage::Itself => Span::through(name.clone(), name),
        Coverage::Below => Span::of_prefixes([&name[..], &[0]].concat(), name),
        Coverage::Both => Span::of_prefixes(name.clone(), name),
    })
}
