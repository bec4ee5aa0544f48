//! Network matching: where an IP address lies on the line of points, and which interval a
//! network or range covers.
//!
//! The two families lie apart on the line. Lists of unroutable space hold `::/8`, which would
//! otherwise cover every IPv4 address through its mapped form.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use itertools::Itertools;

use super::rule::{Flaw, Rule, Span};

/// The point of `address`: the byte 4 or 6 for its family, and then its octets.
pub(super) fn point(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(v4) => [&[4], &v4.octets()[..]].concat(),
        IpAddr::V6(v6) => [&[6], &v6.octets()[..]].concat(),
    }
}

/// The address at `point`, if one lies there.
pub(super) fn address_at(point: &[u8]) -> Option<IpAddr> {
    match point.split_first()? {
        (4, octets) => <[u8; 4]>::try_from(octets).ok().map(IpAddr::from),
        (6, octets) => <[u8; 16]>::try_from(octets).ok().map(IpAddr::from),
        _ => None,
    }
}

/// The first and the last address of `span`, if it is one of addresses.
pub(super) fn ends(span: &Span) -> Option<(IpAddr, IpAddr)> {
    address_at(&span.start).zip(address_at(span.end.strip_suffix(&[0])?))
}

/// Whether `span` is that of every IPv4 address.
#[cfg(feature = "store")]
pub(crate) fn is_all_of_ipv4(span: &Span) -> bool {
    ends(span) == Some((Ipv4Addr::UNSPECIFIED.into(), Ipv4Addr::BROADCAST.into()))
}

/// `address` as a number, and how many bits its family has.
pub(super) fn bits_and_width(address: IpAddr) -> (u128, u32) {
    match address {
        IpAddr::V4(v4) => (v4.to_bits().into(), 32),
        IpAddr::V6(v6) => (v6.to_bits(), 128),
    }
}

/// Parses `text` as an IP address, in the family that it is written in. IPv6 may have brackets and a zone.
pub(crate) fn address(text: &str) -> Option<IpAddr> {
    if !text.contains(':') {
        return dotted(text).map(IpAddr::V4);
    }
    let bare = text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(text);
    let is_zone =
        |zone: &str| zone.bytes().all(|b| b.is_ascii_alphanumeric() || b"._-".contains(&b));
    let zoned = bare.split_once('%').filter(|(_, zone)| is_zone(zone));
    zoned.map_or(bare, |(address, _)| address).parse().ok().map(IpAddr::V6)
}

/// Parses `text` as an IPv4 address of four numbers.
///
/// P2P lists pad every number to three digits. Elsewhere a leading zero may mean octal, so it passes
/// only where both readings agree.
fn dotted(text: &str) -> Option<Ipv4Addr> {
    let octet = |digits: &str| {
        let value: u8 = decimal(digits).filter(|_| digits.len() <= 3)?.try_into().ok()?;
        (text.len() == 15 || value < 8 || !digits.starts_with('0')).then_some(value)
    };
    let [a, b, c, d] = text.split('.').collect_array()?.map(octet);
    Some(Ipv4Addr::new(a?, b?, c?, d?))
}

fn decimal(text: &str) -> Option<u128> {
    // `parse` alone would also take a sign.
    if text.starts_with(|c: char| c.is_ascii_digit()) { text.parse().ok() } else { None }
}

/// Parses `text` as an IP address in one decimal number, as GeoIP tables write it. Below 2^32 it is IPv4.
pub(super) fn numbered(text: &str) -> Option<IpAddr> {
    let number = decimal(text)?;
    let v4 = u32::try_from(number).map(|bits| Ipv4Addr::from_bits(bits).into());
    Some(v4.unwrap_or(Ipv6Addr::from_bits(number).into()))
}

/// Parses the rule in `text`: an address, `address/bits`, `address/mask` or `first-last`.
pub(super) fn rule(text: &str) -> Result<Rule, Flaw> {
    let parse = |text: &str| address(text.trim()).ok_or(Flaw::NoRule);
    if let Some((base, length)) = text.split_once('/') {
        return network(parse(base)?, length.trim());
    }
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    between(parse(first)?, parse(last)?)
}

/// The text that [`rule`] reads as `span`: an address, a network or a range.
pub(super) fn write(span: &Span) -> String {
    let Some((first, last)) = ends(span) else { return String::new() };
    let (low, width) = bits_and_width(first);
    let (high, _) = bits_and_width(last);
    let hosts = low ^ high;
    if hosts == 0 {
        first.to_string()
    } else if low & hosts == 0 && hosts.trailing_ones() == hosts.count_ones() {
        format!("{first}/{}", width - hosts.count_ones())
    } else {
        format!("{first}-{last}")
    }
}

/// The rule that covers `first` through `last`, which are addresses or their decimal numbers.
pub(super) fn range(first: &str, last: &str) -> Result<Rule, Flaw> {
    let parse = |text| numbered(text).or_else(|| address(text)).ok_or(Flaw::NoRule);
    match (decimal(first), parse(last)?) {
        // A table of IPv6 numbers also begins at 0, which alone would be read as IPv4.
        (Some(low), last @ IpAddr::V6(_)) => between(Ipv6Addr::from_bits(low).into(), last),
        (_, last) => between(parse(first)?, last),
    }
}

/// The rule of the network that has the address `first`, and a prefix length or a mask. If `first`
/// is a whole rule already, it counts alone.
pub(super) fn with_length(first: &str, length: &str) -> Result<Rule, Flaw> {
    let Some(base) = address(first) else { return rule(first) };
    let length = length.strip_prefix('/').unwrap_or(length);
    let bits = match mask_length(length).filter(|_| base.is_ipv4()) {
        // Beside the address 0.0.0.0, a mask of zeros is the netmask of every address.
        Some(_) if base.is_unspecified() && dotted(length) == Some(Ipv4Addr::UNSPECIFIED) => 0,
        Some(bits) => bits.into(),
        None => whole_number(length).ok_or(Flaw::NoRule)?,
    };
    around(base, bits)
}

/// The prefix length that an IPv4 mask stands for: a netmask, dotted or as `0xffffff00`, or a router's
/// wildcard mask such as `0.0.0.255`. A mask of zeros is the wildcard mask of one address.
pub(crate) fn mask_length(text: &str) -> Option<u32> {
    let netmask = match text.strip_prefix("0x") {
        Some(digits) if digits.len() == 8 && digits.starts_with(['f', 'F']) => {
            u32::from_str_radix(digits, 16).ok()?
        }
        _ => {
            let mask = dotted(text)?.to_bits();
            if mask.leading_ones() == 0 { !mask } else { mask }
        }
    };
    Some(netmask.leading_ones()).filter(|&length| length == netmask.count_ones())
}

/// Parses `text` as a length or a count, which a spreadsheet may have saved as `65,536` or `24.0`.
pub(crate) fn whole_number(text: &str) -> Option<u128> {
    let text = text.strip_suffix(".0").unwrap_or(text);
    let Some((highest, thousands)) = text.split_once(',') else { return decimal(text) };
    let is_grouped =
        (1..=3).contains(&highest.len()) && thousands.split(',').all(|group| group.len() == 3);
    decimal(&text.replace(',', "")).filter(|_| is_grouped)
}

/// The rule that covers `count` addresses from `first` on. Beside an IPv6 address a count of up to
/// 128 is a prefix length, as in the delegation files of the regional registries.
pub(super) fn with_count(first: &str, count: &str) -> Result<Rule, Flaw> {
    let Some(base) = address(first) else { return rule(first) };
    let others = whole_number(count).and_then(|count| count.checked_sub(1)).ok_or(Flaw::NoRule)?;
    let last = match base {
        IpAddr::V6(_) if others < 128 => return around(base, others + 1),
        IpAddr::V6(v6) => {
            v6.to_bits().checked_add(others).map(|bits| Ipv6Addr::from_bits(bits).into())
        }
        IpAddr::V4(v4) => {
            let bits =
                u32::try_from(others).ok().and_then(|others| v4.to_bits().checked_add(others));
            bits.map(|bits| Ipv4Addr::from_bits(bits).into())
        }
    };
    between(base, last.ok_or(Flaw::NoRule)?)
}

/// The rule of the network around `base`, whose `length` is a number of bits or an IPv4 mask.
fn network(base: IpAddr, length: &str) -> Result<Rule, Flaw> {
    let mask = dotted(length).filter(|_| base.is_ipv4()).map(Ipv4Addr::to_bits);
    let masked = mask.filter(|mask| mask.leading_ones() == mask.count_ones());
    let length = masked.map(|mask| mask.count_ones().into()).or_else(|| decimal(length));
    around(base, length.ok_or(Flaw::NoRule)?)
}

/// The rule of the network around `base` whose prefix has `length` bits.
fn around(base: IpAddr, length: u128) -> Result<Rule, Flaw> {
    let (bits, width) = bits_and_width(base);
    let width = u128::from(width);
    if length > width {
        return Err(Flaw::NoRule);
    }

    let hosts = u128::MAX.unbounded_shr((128 - width + length) as u32);
    let address = |bits: u128| match base {
        IpAddr::V4(_) => IpAddr::V4(Ipv4Addr::from_bits(bits as u32)),
        IpAddr::V6(_) => IpAddr::V6(Ipv6Addr::from_bits(bits)),
    };
    let first = address(bits & !hosts);
    let last = address(bits | hosts);
    Ok(Rule { has_host_bits: first != base, ..between(first, last)? })
}

/// The rule that covers `first` through `last`. It is of IPv4 if both ends are, mapped or not.
fn between(mut first: IpAddr, mut last: IpAddr) -> Result<Rule, Flaw> {
    if first.to_canonical().is_ipv4() && last.to_canonical().is_ipv4() {
        first = first.to_canonical();
        last = last.to_canonical();
    }
    if first.is_ipv4() != last.is_ipv4() {
        return Err(Flaw::NoRule);
    }
    if first > last {
        return Err(Flaw::Reversed);
    }
    Ok(Span::through(point(first), point(last)).into())
}
