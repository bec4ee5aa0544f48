//! Finds the records in a DNS message without reading their data.
//!
//! A reply is passed on even if its records are of a kind or a form that hickory would refuse.

use hickory_proto::{
    op::{Edns, Header, Message, MessageType, Metadata, Query},
    rr::{Name, RecordType},
    serialize::binary::{BinDecodable, BinDecoder},
};

/// The DO bit, in what an OPT record has in place of a lifetime.
const DNSSEC_OK: u32 = 1 << 15;

/// As much of a message's structure as could be read.
pub struct Outline {
    pub metadata: Metadata,
    pub queries: Vec<Query>,
    records: Vec<Place>,
    /// Whether the message has all that its header promises.
    pub is_whole: bool,
}

/// A record, and where it lies in its message.
struct Place {
    kind: RecordType,
    is_answer: bool,
    ttl: u32,
    ttl_at: usize,
    data_at: usize,
}

impl Outline {
    /// The outline of `message`, if that has at least a header.
    pub fn of(message: &[u8]) -> Option<Self> {
        let mut decoder = BinDecoder::new(message);
        let header = Header::read(&mut decoder).ok()?;
        let mut outline = Self {
            metadata: header.metadata,
            queries: Vec::new(),
            records: Vec::new(),
            is_whole: false,
        };
        outline.is_whole = outline.read_sections(&header, &mut decoder).is_some();
        Some(outline)
    }

    fn read_sections(&mut self, header: &Header, decoder: &mut BinDecoder) -> Option<()> {
        let counts = header.counts;
        for _ in 0..counts.queries {
            self.queries.push(Query::read(decoder).ok()?);
        }

        let sections = [counts.answers, counts.authorities, counts.additionals];
        for number in 0..sections.into_iter().map(usize::from).sum() {
            Name::read(decoder).ok()?;
            let kind = decoder.read_u16().ok()?.unverified().into();
            let _class = decoder.read_u16().ok()?;
            let ttl_at = decoder.index();
            let ttl = decoder.read_u32().ok()?.unverified();
            let length = decoder.read_u16().ok()?.unverified();

            let is_answer = number < counts.answers.into();
            self.records.push(Place { kind, is_answer, ttl, ttl_at, data_at: decoder.index() });
            decoder.read_slice(length.into()).ok()?;
        }
        Some(())
    }

    /// A request with enough of this malformed one to refuse it, or `None` if this is a reply.
    ///
    /// If it has an OPT record, so must the refusal, or its sender would think that we lack EDNS.
    pub fn as_request(&self) -> Option<Message> {
        if self.metadata.message_type != MessageType::Query {
            return None;
        }
        let mut request = Message::query();
        request.metadata = self.metadata;
        request.add_queries(self.queries.first().cloned());
        if let Some(options) = self.records.iter().find(|record| record.kind == RecordType::OPT) {
            request.edns.insert(Edns::new()).set_dnssec_ok(options.ttl & DNSSEC_OK != 0);
        }
        Some(request)
    }

    /// The names that the CNAME records among the answers of `message` lead to.
    pub fn aliases<'a>(&'a self, message: &'a [u8]) -> impl Iterator<Item = Name> + 'a {
        let is_alias = |record: &&Place| record.is_answer && record.kind == RecordType::CNAME;
        self.records.iter().filter(is_alias).filter_map(|record| {
            let mut decoder = BinDecoder::new(message);
            decoder.read_slice(record.data_at).ok()?;
            Name::read(&mut decoder).ok()
        })
    }

    /// Cuts the lifetime of each record of `message` to `most_seconds`.
    pub fn shorten_lifetimes(&self, message: &mut [u8], most_seconds: u32) {
        for record in self.records.iter().filter(|record| record.kind != RecordType::OPT) {
            let ttl = record.ttl.min(most_seconds).to_be_bytes();
            message[record.ttl_at..][..ttl.len()].copy_from_slice(&ttl);
        }
    }
}
