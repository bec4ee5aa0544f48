//! A DNS blocklist, as in RFC 5782.
//!
//! A client asks for a name or a reversed address under the zone, such as `99.2.0.192.ZONE` for
//! 192.0.2.99. A listed key has an A record, and its records' text as TXT. Any other gets NXDOMAIN.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use hickory_proto::{
    op::{Message, ResponseCode},
    rr::{
        DNSClass, Name, RData, Record, RecordType,
        rdata::{A, TXT},
    },
};
use itertools::Itertools;

use super::{
    host_labels,
    listings::{Listing, Listings, Question},
    reply_to, start_of_authority,
};

/// The address that says "listed".
const LISTED: Ipv4Addr = Ipv4Addr::new(127, 0, 0, 2);

/// What the labels before the zone stand for.
#[derive(Debug, PartialEq)]
enum Subject {
    Key(String),
    /// An entry that section 5 of the RFC always lists, so that a client can test the list.
    AlwaysListed,
    /// An entry that it never lists, for the same reason.
    NeverListed,
    /// The zone, or the start of an address. It must exist, since NXDOMAIN would tell a resolver
    /// that nothing is below it.
    Branch,
}

/// Answers `request`, which has one question, as the authority for `zone`.
pub async fn answer(
    listings: &Listings,
    zone: &Name,
    request: &Message,
) -> Result<Message, ResponseCode> {
    let query = &request.queries[0];
    let kind = query.query_type;
    if query.query_class != DNSClass::IN
        || !zone.zone_of(&query.name)
        || matches!(kind, RecordType::AXFR | RecordType::IXFR)
    {
        return Err(ResponseCode::Refused);
    }

    let labels = host_labels(&query.name);
    let subject = subject(labels.get(zone.iter().count()..).unwrap_or_default());
    let Listing { texts, ttl } = listing(listings, &subject, kind).await?;

    let exists = !texts.is_empty() || subject == Subject::Branch;
    let code = if exists { ResponseCode::NoError } else { ResponseCode::NXDomain };
    let mut reply = reply_to(request, code);
    reply.metadata.authoritative = true;

    let record = |data| Record::from_rdata(query.name.clone(), ttl, data);
    match kind {
        RecordType::A | RecordType::ANY if !texts.is_empty() => {
            reply.add_answer(record(RData::A(A(LISTED))))
        }
        RecordType::TXT if !texts.is_empty() => {
            reply.add_answers(texts.iter().unique().filter_map(|text| txt_data(text)).map(record))
        }
        RecordType::SOA if query.name == *zone => reply.add_answer(start_of_authority(zone, ttl)),
        _ => reply.add_authority(start_of_authority(zone, ttl)),
    };
    Ok(reply)
}

/// The listing of `subject`, for a question of the type `kind`. Only a key needs a lookup.
async fn listing(
    listings: &Listings,
    subject: &Subject,
    kind: RecordType,
) -> Result<Listing, ResponseCode> {
    let texts = match subject {
        Subject::Key(key) => {
            // A mail server asks for TXT once the A record has told it that the key is listed.
            let question =
                if kind == RecordType::TXT { Question::FollowUp } else { Question::First };
            return listings.get(key.clone(), question).await;
        }
        Subject::AlwaysListed => vec![String::from("the test entry of RFC 5782")],
        Subject::NeverListed | Subject::Branch => Vec::new(),
    };
    Ok(Listing { texts: texts.into(), ttl: listings.lifetime.as_secs() as u32 })
}

/// `text` as the data of a TXT record, which is one or more strings of up to 255 bytes.
fn txt_data(text: &str) -> Option<RData> {
    let pieces = text.as_bytes().chunks(255).pad_using(1, |_| &[]);
    TXT::try_new(pieces).ok().map(RData::TXT)
}

/// Reads the `labels` before the zone. They come last first, which is an address's own order.
fn subject(labels: &[String]) -> Subject {
    let are_octets = labels.iter().all(|label| label.parse::<u8>().is_ok());
    let are_nibbles =
        labels.iter().all(|label| matches!(label.as_bytes(), [digit] if digit.is_ascii_hexdigit()));
    let address = match labels.len() {
        4 if are_octets => ipv4(labels),
        32 if are_nibbles => ipv6(labels),
        ..4 if are_octets => return Subject::Branch,
        ..32 if are_nibbles => return Subject::Branch,
        _ => None,
    };

    let key = match address {
        Some(address) => address.to_string(),
        None => labels.iter().rev().join("."),
    };
    match key.as_str() {
        "127.0.0.2" | "test" => Subject::AlwaysListed,
        "127.0.0.1" | "invalid" => Subject::NeverListed,
        _ => Subject::Key(key),
    }
}

fn ipv4(octets: &[String]) -> Option<IpAddr> {
    let octets: [u8; 4] = octets.iter().filter_map(|octet| octet.parse().ok()).collect_array()?;
    Some(octets.into())
}

/// The address with these hexadecimal digits. One that is mapped from IPv4 is given as IPv4.
fn ipv6(nibbles: &[String]) -> Option<IpAddr> {
    let bits = u128::from_str_radix(&nibbles.concat(), 16).ok()?;
    Some(Ipv6Addr::from_bits(bits).to_canonical())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_read_as_the_examples_of_the_rfc_have_them() {
        let key = |key: &str| Subject::Key(key.into());
        for (name, expected) in [
            ("99.2.0.192", key("192.0.2.99")),
            (
                "b.a.9.8.7.6.5.0.4.0.0.0.3.0.0.0.2.0.0.0.1.0.0.0.8.B.D.0.1.0.0.2",
                key("2001:db8:1:2:3:4:567:89ab"),
            ),
            ("invalid.edu", key("invalid.edu")),
            ("a\\.b.Ads.example", key("_.ads.example")),
            ("256.2.0.192", key("256.2.0.192")),
            ("2.0.0.127", Subject::AlwaysListed),
            (&format!("1.0.0.0.0.0.f.7.f.f.f.f{}", ".0".repeat(20)), Subject::NeverListed),
            ("TEST", Subject::AlwaysListed),
            ("2.0.192", Subject::Branch),
            ("8.b.d.0.1.0.0.2", Subject::Branch),
        ] {
            assert_eq!(subject(&host_labels(&Name::from_ascii(name).unwrap())), expected, "{name}");
        }
    }
}
