//! The keys that a table may hold for the name or the address in a question.
//!
//! DNS does not keep the case of a name, nor how an address was written. A table of domains or networks
//! does not mind. Another may have either in any form, so the likely ones are all looked up. Their
//! number depends on the table alone, since the servers see it.

use std::net::{IpAddr, Ipv6Addr};

use hickory_proto::rr::domain::Label;
use itertools::Itertools;
use pirx::table::{Manifest, Match, Schema};

/// The forms of a subject that are looked up in a table that matches as written.
const FORMS: usize = 3;

/// What a question asks about.
#[derive(Debug)]
pub enum Subject<'a> {
    /// A name, by its labels.
    Name(Vec<&'a [u8]>),
    Address(IpAddr),
}

/// How a table compares its keys.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Spelling {
    /// As hosts, however they are written.
    Host,
    /// As text, in either case.
    AnyCase,
    /// As text, in the case that it was written in.
    AsWritten,
}

impl Spelling {
    pub fn of(table: &Manifest) -> Self {
        match (table.matching(), table.schema()) {
            (Match::Domain | Match::Network, _) => Self::Host,
            (
                _,
                Schema::Csv { ignore_case: false, .. }
                | Schema::Jsonl { ignore_case: false, .. }
                | Schema::Lines { ignore_case: false, .. }
                | Schema::Files { ignore_case: false, .. },
            ) => Self::AsWritten,
            _ => Self::AnyCase,
        }
    }

    /// The number of keys that are looked up for each subject.
    pub fn forms(self) -> usize {
        if self == Self::AsWritten { FORMS } else { 1 }
    }

    /// The keys to look up for `subject`, its standard form first.
    pub fn keys(self, subject: &Subject) -> Vec<String> {
        match (self, subject) {
            (Self::Host, Subject::Name(name)) => {
                vec![name.iter().copied().map(host_label).join(".")]
            }
            (Self::Host | Self::AnyCase, Subject::Address(address)) => vec![address.to_string()],
            (Self::AnyCase, Subject::Name(name)) => vec![text(name).to_ascii_lowercase()],
            (Self::AsWritten, Subject::Name(name)) => name_forms(name).into(),
            (Self::AsWritten, &Subject::Address(address)) => address_forms(address).into(),
        }
    }
}

/// `label` in lower case and in ASCII. One that no host's name could have becomes `_`, so that the
/// rules for its parents still cover the name.
fn host_label(label: &[u8]) -> String {
    let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"-_".contains(byte);
    let in_ascii = match str::from_utf8(label) {
        Ok(text) if label.iter().all(is_plain) => return text.to_ascii_lowercase(),
        Ok(text) if !text.is_ascii() => Label::from_utf8(text).ok().map(|label| label.to_ascii()),
        _ => None,
    };
    in_ascii.filter(|text| text.as_bytes().iter().all(is_plain)).unwrap_or_else(|| "_".into())
}

/// `name` as it was asked, without a final dot.
fn text(name: &[&[u8]]) -> String {
    String::from_utf8_lossy(&name.join(&b'.')).into()
}

/// `name` in lower case, as it was asked, and in upper case.
fn name_forms(name: &[&[u8]]) -> [String; FORMS] {
    let asked = text(name);
    [asked.to_ascii_lowercase(), asked.clone(), asked.to_ascii_uppercase()]
}

/// `address` in its standard form, and in two that lists pad with zeros or map to IPv6.
fn address_forms(address: IpAddr) -> [String; FORMS] {
    let standard = address.to_string();
    match address {
        IpAddr::V4(v4) => {
            let padded = v4.octets().map(|octet| format!("{octet:03}")).join(".");
            [standard, padded, v4.to_ipv6_mapped().to_string()]
        }
        IpAddr::V6(v6) => {
            let pad =
                |group: &str| if group.is_empty() { String::new() } else { format!("{group:0>4}") };
            let padded = standard.split(':').map(pad).join(":");
            [standard, padded, in_full(v6)]
        }
    }
}

fn in_full(address: Ipv6Addr) -> String {
    address.segments().map(|group| format!("{group:04x}")).join(":")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_label_that_no_host_has_leaves_its_parents_whole() {
        let labels: [&[u8]; 4] = [b"a.b", b"\xFF", "B\u{FC}cher".as_bytes(), b"Example"];
        let name = Subject::Name(labels.into());
        assert_eq!(Spelling::Host.keys(&name), ["_._.xn--bcher-kva.example"]);
    }
}
