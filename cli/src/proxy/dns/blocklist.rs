//! A DNS blocklist, as in RFC 5782: an address backwards, or a name, before the zone's name.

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
    listings::{Listing, Listings},
    reply_to, start_of_authority,
};

const LISTED: Ipv4Addr = Ipv4Addr::new(127, 0, 0, 2);

/// What the labels before the zone stand for.
#[derive(Debug, PartialEq)]
enum Subject {
    Key(String),
    /// Section 5 has these always listed, or never, so that a client can test the list.
    Test(bool),
    /// The zone, or the start of an address. NXDOMAIN would tell a resolver that nothing is below it.
    Branch,
}

pub async fn answer(
    listings: &Listings,
    zone: &Name,
    request: &Message,
) -> Result<Message, ResponseCode> {
    let query = &request.queries[0];
    let kind = request.queries[0].query_type;
    if query.query_class != DNSClass::IN
        || !zone.zone_of(&query.name)
        || matches!(kind, RecordType::AXFR | RecordType::IXFR)
    {
        return Err(ResponseCode::Refused);
    }
    let subject = subject(host_labels(&query.name).get(zone.iter().count()..).unwrap_or_default());
    let fixed =
        |texts: &[String]| Listing { texts: texts.into(), ttl: listings.lifetime.as_secs() as u32 };
    let Listing { texts, ttl } = match &subject {
        Subject::Key(key) => listings.get(key.clone(), kind == RecordType::TXT).await?,
        Subject::Test(true) => fixed(&["the test entry of RFC 5782".into()]),
        Subject::Test(false) | Subject::Branch => fixed(&[]),
    };
    let exists = !texts.is_empty() || subject == Subject::Branch;
    let mut reply =
        reply_to(request, if exists { ResponseCode::NoError } else { ResponseCode::NXDomain });
    reply.metadata.authoritative = true;
    let record = |data| Record::from_rdata(query.name.clone(), ttl, data);
    let strings = |text: &String| {
        let pieces = text.as_bytes().chunks(255).pad_using(1, |_| &[]);
        TXT::try_new(pieces).map(|strings| record(RData::TXT(strings)))
    };
    match kind {
        RecordType::A | RecordType::ANY if !texts.is_empty() => {
            reply.add_answer(record(RData::A(A(LISTED))))
        }
        RecordType::TXT if !texts.is_empty() => {
            reply.add_answers(texts.iter().unique().flat_map(strings))
        }
        RecordType::SOA if query.name == *zone => reply.add_answer(start_of_authority(zone, ttl)),
        _ => reply.add_authority(start_of_authority(zone, ttl)),
    };
    Ok(reply)
}

/// `labels` are from the last to the first, which is an address's own order.
fn subject(labels: &[String]) -> Subject {
    let are_octets = labels.iter().all(|label| label.parse::<u8>().is_ok());
    let are_nibbles =
        labels.iter().all(|label| matches!(label.as_bytes(), [digit] if digit.is_ascii_hexdigit()));
    let address: Option<IpAddr> = match labels.len() {
        4 if are_octets => labels
            .iter()
            .flat_map(|label| label.parse::<u8>())
            .collect_array::<4>()
            .map(IpAddr::from),
        32 if are_nibbles => u128::from_str_radix(&labels.concat(), 16)
            .ok()
            .map(|bits| Ipv6Addr::from_bits(bits).to_canonical()),
        ..4 if are_octets => return Subject::Branch,
        ..32 if are_nibbles => return Subject::Branch,
        _ => None,
    };
    let key = address.map_or_else(|| labels.iter().rev().join("."), |address| address.to_string());
    match &*key {
        "127.0.0.2" | "test" => Subject::Test(true),
        "127.0.0.1" | "invalid" => Subject::Test(false),
        _ => Subject::Key(key),
    }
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
            ("2.0.0.127", Subject::Test(true)),
            (&format!("1.0.0.0.0.0.f.7.f.f.f.f{}", ".0".repeat(20)), Subject::Test(false)),
            ("TEST", Subject::Test(true)),
            ("2.0.192", Subject::Branch),
            ("8.b.d.0.1.0.0.2", Subject::Branch),
        ] {
            assert_eq!(subject(&host_labels(&Name::from_ascii(name).unwrap())), expected, "{name}");
        }
    }
}
