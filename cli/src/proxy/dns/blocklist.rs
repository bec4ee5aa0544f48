//! A DNS blocklist, as in RFC 5782.
//!
//! A client asks for a name or a reversed address under the zone, such as `99.2.0.192.ZONE` for
//! 192.0.2.99. A listed key has A records, which are its codes, and TXT records. Any other gets NXDOMAIN.

use std::{
    net::{IpAddr, Ipv6Addr},
    sync::{Arc, Once},
};

use hickory_proto::{
    op::{Message, ResponseCode},
    rr::{
        DNSClass, Name, RData, Record, RecordType,
        rdata::{A, TXT},
    },
};
use itertools::Itertools;
use pirx::table::{Manifest, Match};
use tokio::time::Instant;

use super::{
    Columns, PATIENCE,
    answers::{self, Listing},
    listings::{Listings, Question},
    reply_to,
    spelling::{Spelling, Subject},
    start_of_authority,
};
use crate::proxy::Database;

/// One zone, and the database that it answers from.
pub struct Blocklist {
    pub(super) zone: Name,
    listings: Arc<Listings>,
    advice: Once,
}

/// What the labels before the zone stand for.
struct Entry<'a> {
    subject: Subject<'a>,
    kind: EntryKind,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum EntryKind {
    Ordinary,
    /// Section 5 of the RFC always lists it, so that a client can test the list.
    AlwaysListed,
    /// The RFC never lists it, for the same reason.
    NeverListed,
    /// It could be the start of an address. So it must exist even if it is not listed, since NXDOMAIN
    /// would tell a resolver that nothing is below it.
    Branch,
    /// The zone itself.
    Apex,
}

impl Blocklist {
    /// A blocklist whose replies may be kept for `ttl` seconds.
    pub fn new(zone: Name, database: Arc<Database>, columns: &Columns, ttl: u32) -> Self {
        Self { zone, listings: Listings::new(database, columns.clone(), ttl), advice: Once::new() }
    }

    /// The zone's table, if that is known by `deadline`. The first time, it warns of one that suits it badly.
    pub(super) async fn table(&self, deadline: Instant) -> Result<Manifest, ResponseCode> {
        let table = self.listings.table(deadline).await?;
        self.advice.call_once(|| self.advise_on(&table));
        Ok(table)
    }

    fn advise_on(&self, table: &Manifest) {
        let name = table.name();
        if Spelling::of(table) == Spelling::AsWritten {
            self.listings.warn(format!(
                "the keys of {name:?} match only as written, which DNS does not keep. Each question \
                 looks up three likely forms, and misses a key in any other: build the table with \
                 --match domain, --match network or --ignore-case"
            ));
        }
        for column in self.listings.columns.named() {
            if !answers::may_have(table, column) && !answers::is_rbldnsd(table) {
                self.listings.warn(format!(
                    "{name:?} has no column {column:?}, so it gives the usual answer"
                ));
            }
        }
    }

    /// Answers `request`, which has one question, about a name in the zone.
    pub(super) async fn answer(&self, request: &Message) -> Result<Message, ResponseCode> {
        let query = &request.queries[0];
        let kind = query.query_type;
        if query.query_class != DNSClass::IN || matches!(kind, RecordType::AXFR | RecordType::IXFR)
        {
            return Err(ResponseCode::Refused);
        }

        let labels = query.name.iter().dropping_back(self.zone.iter().count()).collect_vec();
        let entry = Entry::read(labels);
        // A mail server asks for TXT once the A record has told it that the key is listed.
        let question = if kind == RecordType::TXT { Question::FollowUp } else { Question::First };
        let (listing, ttl) = self.listing(&entry, question).await?;

        let exists =
            listing.is_listed() || matches!(entry.kind, EntryKind::Branch | EntryKind::Apex);
        let code = if exists { ResponseCode::NoError } else { ResponseCode::NXDomain };
        let mut reply = reply_to(request, code);
        reply.metadata.authoritative = true;

        let record = |data| Record::from_rdata(query.name.clone(), ttl, data);
        reply.answers = match kind {
            RecordType::A | RecordType::ANY => {
                listing.addresses.into_iter().map(A).map(RData::A).map(record).collect()
            }
            RecordType::TXT => {
                listing.texts.iter().filter_map(|text| txt_data(text)).map(record).collect()
            }
            RecordType::SOA if entry.kind == EntryKind::Apex => {
                vec![start_of_authority(&self.zone, ttl)]
            }
            _ => Vec::new(),
        };
        if reply.answers.is_empty() {
            reply.add_authority(start_of_authority(&self.zone, ttl));
        }
        Ok(reply)
    }

    /// The listing of `entry`, and the seconds for which it may be kept.
    async fn listing(
        &self,
        entry: &Entry<'_>,
        question: Question,
    ) -> Result<(Listing, u32), ResponseCode> {
        let mut listing = Listing::default();
        let mut ttl = self.listings.ttl;
        if entry.kind == EntryKind::Apex {
            return Ok((listing, ttl));
        }

        let deadline = Instant::now() + PATIENCE;
        let table = self.table(deadline).await?;
        if self.needs_lookup(entry, &table) {
            let subjects = std::slice::from_ref(&entry.subject);
            let found = self.listings.get(&table, subjects, question, deadline).await?;
            ttl = found.ttl();
            listing = found.listing;
        }
        if entry.kind == EntryKind::AlwaysListed
            && !listing.is_listed()
            && !answers::is_rbldnsd(&table)
        {
            listing = Listing::saying("the test entry of RFC 5782");
        }

        // The table may hold the address in a form that was not looked up.
        let is_ipv6 = matches!(entry.subject, Subject::Address(IpAddr::V6(_)));
        if is_ipv6 && !listing.is_listed() && Spelling::of(&table) == Spelling::AnyCase {
            self.listings.warn(format!(
                "{:?} cannot say that an IPv6 address is not listed: build it with --match network",
                table.name()
            ));
            return Err(ResponseCode::ServFail);
        }
        Ok((listing, ttl))
    }

    /// Whether `table` has a say in the answer for `entry`.
    fn needs_lookup(&self, entry: &Entry, table: &Manifest) -> bool {
        match entry.kind {
            EntryKind::Ordinary => true,
            // rbldnsd leaves the test entries to its list.
            EntryKind::AlwaysListed => {
                answers::is_rbldnsd(table) || self.listings.columns.named().next().is_some()
            }
            EntryKind::NeverListed => answers::is_rbldnsd(table),
            EntryKind::Branch => match table.matching() {
                Match::Network => false,
                // A lone number would be taken for a whole address, and no domain ends in one.
                Match::Domain => !entry.ends_in_a_number(),
                _ => true,
            },
            EntryKind::Apex => false,
        }
    }
}

impl<'a> Entry<'a> {
    /// Reads the `labels` before the zone.
    fn read(labels: Vec<&'a [u8]>) -> Self {
        let octets: Option<Vec<_>> = labels.iter().rev().map(|label| octet(label)).collect();
        let nibbles: Option<Vec<_>> = labels.iter().rev().map(|label| nibble(label)).collect();
        let address =
            octets.as_deref().and_then(ipv4).or_else(|| nibbles.as_deref().and_then(ipv6));
        if let Some(address) = address {
            let kind = match address {
                IpAddr::V4(v4) if v4.octets() == [127, 0, 0, 2] => EntryKind::AlwaysListed,
                IpAddr::V4(v4) if v4.octets() == [127, 0, 0, 1] => EntryKind::NeverListed,
                _ => EntryKind::Ordinary,
            };
            return Self { subject: Subject::Address(address), kind };
        }

        let kind = match labels[..] {
            [] => EntryKind::Apex,
            [label] if label.eq_ignore_ascii_case(b"test") => EntryKind::AlwaysListed,
            [label] if label.eq_ignore_ascii_case(b"invalid") => EntryKind::NeverListed,
            _ if octets.is_some() && labels.len() < 4 => EntryKind::Branch,
            _ if nibbles.is_some() && labels.len() < 32 => EntryKind::Branch,
            _ => EntryKind::Ordinary,
        };
        Self { subject: Subject::Name(labels), kind }
    }

    fn ends_in_a_number(&self) -> bool {
        matches!(&self.subject, Subject::Name(name) if name.last().copied().and_then(octet).is_some())
    }
}

fn octet(label: &[u8]) -> Option<u8> {
    // `parse` alone would also take a sign.
    str::from_utf8(label).ok().filter(|text| !text.starts_with('+'))?.parse().ok()
}

fn nibble(label: &[u8]) -> Option<u32> {
    let &[digit] = label else { return None };
    char::from(digit).to_digit(16)
}

fn ipv4(octets: &[u8]) -> Option<IpAddr> {
    <[u8; 4]>::try_from(octets).ok().map(IpAddr::from)
}

/// The address with these hexadecimal digits. One that is mapped from IPv4 is given as IPv4.
fn ipv6(nibbles: &[u32]) -> Option<IpAddr> {
    let nibbles = <[u32; 32]>::try_from(nibbles).ok()?;
    let bits = nibbles.into_iter().fold(0, |bits, nibble| bits << 4 | u128::from(nibble));
    Some(Ipv6Addr::from_bits(bits).to_canonical())
}

/// `text` as the data of a TXT record, which is one or more strings of up to 255 bytes.
fn txt_data(text: &[u8]) -> Option<RData> {
    TXT::try_new(text.chunks(255).pad_using(1, |_| &[])).ok().map(RData::TXT)
}

#[cfg(test)]
mod tests {
    use EntryKind::*;

    use super::*;

    #[test]
    fn names_are_read_as_the_examples_of_the_rfc_have_them() {
        for (name, key, kind) in [
            ("99.2.0.192", "192.0.2.99", Ordinary),
            (
                "b.a.9.8.7.6.5.0.4.0.0.0.3.0.0.0.2.0.0.0.1.0.0.0.8.B.D.0.1.0.0.2",
                "2001:db8:1:2:3:4:567:89ab",
                Ordinary,
            ),
            ("invalid.edu", "invalid.edu", Ordinary),
            ("256.2.0.192", "256.2.0.192", Ordinary),
            ("2.0.0.127", "127.0.0.2", AlwaysListed),
            (&format!("1.0.0.0.0.0.f.7.f.f.f.f{}", ".0".repeat(20)), "127.0.0.1", NeverListed),
            ("TEST", "test", AlwaysListed),
            ("2.0.192", "2.0.192", Branch),
            ("8.b.d.0.1.0.0.2", "8.b.d.0.1.0.0.2", Branch),
        ] {
            let entry = Entry::read(name.split('.').map(str::as_bytes).collect());
            assert_eq!(Spelling::Host.keys(&entry.subject), [key]);
            assert_eq!(entry.kind, kind, "{name}");
        }
    }
}
