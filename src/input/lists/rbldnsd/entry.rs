//! The addresses of an entry, in the short forms that rbldnsd takes.

use std::{
    fmt,
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
};

/// The addresses that an entry covers. It displays as a rule for networks.
#[derive(Clone, Copy)]
pub(super) enum Addresses {
    Network { base: IpAddr, length: u32 },
    Range { first: Ipv4Addr, last: Ipv4Addr },
}

impl Addresses {
    /// Parses the addresses that `text` begins with, and returns what follows them too.
    pub fn parse(text: &str) -> Option<(Self, &str)> {
        let (addresses, rest) = ip4(text).or_else(|| ip6(text))?;
        (rest.is_empty() || rest.starts_with([' ', '\t', '#', ';', ':']))
            .then_some((addresses, rest))
    }

    /// Whether it is written as an address inside its network, as `192.0.2.7/24` is.
    pub fn has_host_bits(self) -> bool {
        match self {
            Self::Network { base: IpAddr::V4(v4), length } => {
                v4.to_bits().unbounded_shl(length) > 0
            }
            Self::Network { base: IpAddr::V6(v6), length } => {
                v6.to_bits().unbounded_shl(length) > 0
            }
            Self::Range { .. } => false,
        }
    }

    /// How many addresses it covers, if they are of IPv4.
    pub fn ip4_count(self) -> Option<u64> {
        match self {
            Self::Network { base, length } => base.is_ipv4().then(|| 1 << (32 - length)),
            Self::Range { first, last } => Some(u64::from(last.to_bits() - first.to_bits()) + 1),
        }
    }
}

impl fmt::Display for Addresses {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Network { base: base @ IpAddr::V4(_), length: 32 }
            | Self::Network { base, length: 128 } => base.fmt(f),
            Self::Network { base, length } => write!(f, "{base}/{length}"),
            Self::Range { first, last } => write!(f, "{first}-{last}"),
        }
    }
}

/// The first one to four octets of an IPv4 address.
#[derive(Clone, Copy)]
pub(super) struct Prefix {
    /// The octets, and then zeros.
    pub octets: [u8; 4],
    pub count: usize,
}

impl Prefix {
    /// Parses the octets that `text` begins with, and returns what follows them too. A leading zero
    /// does not mean octal.
    pub fn parse(text: &str) -> Option<(Self, &str)> {
        let (dotted, rest) = split_while(text, |byte| byte.is_ascii_digit() || byte == b'.');
        let mut prefix = Self { octets: [0; 4], count: 0 };
        for digits in dotted.split('.') {
            *prefix.octets.get_mut(prefix.count)? = digits.parse().ok()?;
            prefix.count += 1;
        }
        Some((prefix, rest))
    }
}

/// Parses `10.1.2`, `10.1/16`, `10.1.2.3-10.1.2.9`, `10.1-5` or the like.
fn ip4(text: &str) -> Option<(Addresses, &str)> {
    let (first, rest) = Prefix::parse(text)?;
    if let Some(rest) = rest.strip_prefix('-') {
        let (end, rest) = Prefix::parse(rest)?;
        return Some((range(first, end)?, rest));
    }
    let written = (first.count > 1).then_some(8 * first.count as u32);
    network(first.octets.into(), written, rest)
}

/// The range from `first` through all that begins with `end`. An end of one octet stands for the
/// last octet of `first`.
fn range(first: Prefix, end: Prefix) -> Option<Addresses> {
    let mut last = first.octets;
    match end.count {
        1 => last[first.count - 1] = end.octets[0],
        count if count == first.count => last = end.octets,
        _ => return None,
    }
    last[first.count..].fill(u8::MAX);
    (first.octets <= last)
        .then(|| Addresses::Range { first: first.octets.into(), last: last.into() })
}

/// Parses `2001:db8::1`, `2001:db8::/32`, or the first groups alone, as in `2001:db8:0:1`.
fn ip6(text: &str) -> Option<(Addresses, &str)> {
    let (groups, rest) = split_while(text, |byte| byte.is_ascii_hexdigit() || byte == b':');
    if let Ok(whole) = groups.parse::<Ipv6Addr>() {
        return network(whole.into(), Some(128), rest);
    }
    let count = groups.split(':').count() as u32;
    let base: Ipv6Addr = format!("{groups}::").parse().ok().filter(|_| !groups.is_empty())?;
    network(base.into(), (count > 1).then_some(16 * count), rest)
}

/// The network at `base`. Its length is after a slash that begins `rest`, or else that of what was `written`.
fn network(base: IpAddr, written: Option<u32>, rest: &str) -> Option<(Addresses, &str)> {
    let Some(rest) = rest.strip_prefix('/') else {
        return Some((Addresses::Network { base, length: written? }, rest));
    };
    let (digits, rest) = split_while(rest, |byte| byte.is_ascii_digit());
    let width = if base.is_ipv4() { 32 } else { 128 };
    let length = digits.parse().ok().filter(|&length| length <= width)?;
    Some((Addresses::Network { base, length }, rest))
}

/// Splits `text` at its first byte that does not pass. Only ASCII may pass.
fn split_while(text: &str, passes: impl Fn(u8) -> bool) -> (&str, &str) {
    text.split_at(text.bytes().position(|byte| !passes(byte)).unwrap_or(text.len()))
}
