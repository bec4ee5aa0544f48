//! Finds the host in a key: a name, an address, a URL, a socket or a mail address.
//!
//! Whoever is listed often spells the key, and wants it to miss. So nothing around a host may hide it,
//! and where the host is a guess, finding no record never means that the key is absent.

use percent_encoding::percent_decode_str;
use url::Url;

use super::{domain, network};

/// What ends the host and the port of a URL.
const PATH_MARKS: [char; 4] = ['/', '\\', '?', '#'];

pub(super) struct Host {
    pub point: Box<[u8]>,
    /// Whether the key could as well mean another host, or none.
    pub is_guess: bool,
}

impl Host {
    pub fn of(key: &str) -> Option<Self> {
        if let Some(point) = domain::point(key) {
            return Some(Self::sure(point));
        }
        if let Some(recipient) = mailto_recipient(key) {
            return Self::of_mail(&percent_decode_str(recipient).decode_utf8_lossy());
        }
        match url_host(key) {
            Some(host) => domain::nearest_point(&host).map(Self::sure),
            None => Self::without_scheme(key),
        }
    }

    /// The host of a `key` that is a URL without its scheme, a mail address, or a name with odd labels.
    /// `a.example/b@c.example` is all three.
    fn without_scheme(key: &str) -> Option<Self> {
        let of_url = host_without_scheme(key).and_then(Self::of_name);
        // A mail address may begin with a word and a `/`, and few URLs have so short a host.
        let is_word = of_url.as_ref().is_some_and(|host| host.labels() == 1);

        let Some(of_mail) = Self::of_mail(key) else {
            return if is_word { Self::of_odd_name(key).or(of_url) } else { of_url };
        };
        let Some(of_url) = of_url.filter(|url| !is_word && url.point != of_mail.point) else {
            return Some(of_mail);
        };
        let is_mail =
            of_url.is_guess || key.starts_with('"') || key.matches(PATH_MARKS).next() == Some("#");
        Some(Self { is_guess: true, ..if is_mail { of_mail } else { of_url } })
    }

    /// The domain of a mail address, which follows its last `@`. RFC 5321 lets any mark come before.
    fn of_mail(key: &str) -> Option<Self> {
        let (_, domain) = key.rsplit_once('@')?;
        let domain = domain.strip_suffix('>').unwrap_or(domain);
        match domain.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
            Some(literal) => {
                let address = strip_prefix_in_any_case(literal, "IPv6:").unwrap_or(literal);
                Some(Self::sure(network::point(network::address(address)?.to_canonical())))
            }
            None if domain.contains(PATH_MARKS) || is_number(domain) => None,
            None => Self::of_name(domain),
        }
    }

    /// The host that `text` is. With an odd label it is a guess, since `text` may be two names or a sentence.
    fn of_name(text: &str) -> Option<Self> {
        domain::point(text).map(Self::sure).or_else(|| domain::nearest_point(text).map(Self::guess))
    }

    /// The host of a `key` such as `a/b.spam.example`, if it ends in more than a file's extension.
    fn of_odd_name(key: &str) -> Option<Self> {
        // One of its labels stands for all that are odd.
        domain::nearest_point(key).map(Self::guess).filter(|host| host.labels() > 2)
    }

    /// The number of labels in its name. An address has none.
    fn labels(&self) -> usize {
        let is_name = network::address_at(&self.point).is_none();
        if is_name { memchr::memchr_iter(b'.', &self.point).count() } else { 0 }
    }

    fn sure(point: Vec<u8>) -> Self {
        Self { point: point.into(), is_guess: false }
    }

    fn guess(point: Vec<u8>) -> Self {
        Self { point: point.into(), is_guess: true }
    }
}

/// The address in a `mailto:` URL, without the headers that may follow it.
fn mailto_recipient(key: &str) -> Option<&str> {
    let rest = strip_prefix_in_any_case(key, "mailto:")?;
    let recipient = rest.split('?').next().filter(|first| first.contains('@'));
    Some(recipient.unwrap_or(rest))
}

/// The host of `key`, if that is a URL with a scheme and a host.
fn url_host(key: &str) -> Option<String> {
    let decoded = |host: &str| percent_decode_str(host).decode_utf8_lossy().into_owned();
    match Url::parse(key) {
        // The host of a scheme that browsers do not know, such as `irc`, comes back percent-encoded.
        Ok(url) => Some(decoded(url.host_str()?)),
        Err(url::ParseError::RelativeUrlWithoutBase) => None,
        // Other programs take hosts and ports that a browser refuses. And the WebAssembly's parser has
        // no tables of Unicode, while every client must find the same host.
        Err(_) => {
            let rest = key.split_once(':')?.1.replace(['\t', '\n', '\r'], "");
            Some(decoded(host_without_scheme(rest.trim_start_matches(['/', '\\']))?))
        }
    }
}

/// The host of `user@host:port/path`, with any of the others left out.
fn host_without_scheme(url: &str) -> Option<&str> {
    let url = url.strip_prefix("//").unwrap_or(url);
    let (authority, rest) = url.split_once(PATH_MARKS).unwrap_or((url, ""));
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

fn is_number(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

fn strip_prefix_in_any_case<'a>(text: &'a str, prefix: &str) -> Option<&'a str> {
    let (start, rest) = text.split_at_checked(prefix.len())?;
    start.eq_ignore_ascii_case(prefix).then_some(rest)
}
