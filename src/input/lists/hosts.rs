//! Hosts files: an address, and the names that have it.

use std::net::IpAddr;

use super::{line::LineRecords, sample::ListSample};
use crate::input::shape::{self, is_blank, nearly_all};

/// The names that systems put in a hosts file, and that published lists therefore begin with.
const PREAMBLE: [&str; 16] = [
    "0.0.0.0",
    "broadcasthost",
    "ip6-allhosts",
    "ip6-allnodes",
    "ip6-allrouters",
    "ip6-localhost",
    "ip6-localnet",
    "ip6-loopback",
    "ip6-mcastprefix",
    "local",
    "localhost",
    "localhost.localdomain",
    "localhost4",
    "localhost4.localdomain4",
    "localhost6",
    "localhost6.localdomain6",
];

/// Adds a record for each name in `entry`.
pub(super) fn read_names(entry: &str, rows: &mut LineRecords) {
    let (address, names) = address_and_names(entry);
    for name in names {
        if PREAMBLE.iter().any(|own| own.eq_ignore_ascii_case(name.trim_end_matches('.'))) {
            rows.leave_out("names that every hosts file begins with");
        } else {
            rows.push(&[name, address]);
        }
    }
}

pub(super) fn recognizes(ListSample { entries, is_named_table, .. }: &ListSample) -> bool {
    // A line with tabs above the first address is the header of a table.
    let mut above = entries.iter().take_while(|entry| address_and_names(entry).0.is_empty());
    let has_header = above.any(|entry| entry.contains('\t'));
    let count = entries.iter().filter(|entry| is_hosts_line(entry)).count();
    let is_mixed = || count > 0 && nearly_all(entries, |e| is_hosts_line(e) || shape::is_domain(e));
    !is_named_table && !has_header && (2 * count >= entries.len() || is_mixed())
}

/// Whether `entry` is an address and then names. Unless that address is one that blocklists use, the
/// first name must look like a host.
pub(super) fn is_hosts_line(entry: &str) -> bool {
    let (address, mut names) = address_and_names(entry);
    let is_sink = ["0", "0.0.0.0", "127.0.0.1", "::", "::1"].contains(&address);
    let is_host = |name: &str| is_sink || shape::is_domain(name) || name.contains("local");
    !address.is_empty() && names.clone().next().is_some_and(is_host) && names.all(shape::is_name)
}

/// The address of a line of a hosts file, and its names. Lists in the wild also hold bare names.
fn address_and_names(entry: &str) -> (&str, impl Iterator<Item = &str> + Clone) {
    let entry = entry.split('#').next().unwrap_or_default();
    let first = entry.split(is_blank).next().unwrap_or_default();
    let is_address =
        first == "0" || first.split('%').next().is_some_and(|ip| ip.parse::<IpAddr>().is_ok());
    let (address, names) = entry.split_at(if is_address { first.len() } else { 0 });
    let words = names.split(is_blank).filter(|name| !name.is_empty());
    // Several words that are not all hosts, with no address before them, are a title and list nothing.
    let is_title = !is_address
        && !first.starts_with(|c: char| c.is_ascii_digit())
        && first != entry.trim_end_matches(is_blank)
        && !words.clone().all(shape::is_domain);
    (address, words.filter(move |_| !is_title))
}
