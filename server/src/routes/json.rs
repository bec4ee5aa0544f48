//! Queries and answers as JSON, an integer an element.
//!
//! Only one query or answer at a time is held as integers, which keeps the memory near the length
//! of the text.

use std::fmt;

use axum::http::{HeaderMap, header};
use bytes::Bytes;
use pirx::{
    field::{Coefficients, Element},
    internal::query::Kind,
};
use serde::{
    Deserialize, Deserializer, Serialize, Serializer,
    de::{SeqAccess, Visitor},
};
use serde_json::value::RawValue;
use utoipa::ToSchema;

use super::shape::RequestShape;
use crate::{
    Limits,
    admission::Ticket,
    problem::{Problem, within},
};

pub const MEDIA_TYPE: &str = "application/json";

/// Queries, an integer a coefficient.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = Queries)]
pub struct Body<'a> {
    #[serde(borrow)]
    #[schema(value_type = Vec<Vec<u16>>, min_items = 1)]
    queries: &'a RawValue,
}

/// Answers, an integer an element.
#[derive(Serialize, ToSchema)]
pub struct Answers<'a> {
    #[serde(serialize_with = "as_integers")]
    #[schema(value_type = Vec<Vec<u16>>)]
    answers: (&'a [u8], &'a RequestShape),
}

/// Whether a request's `headers` say that its body is JSON.
pub fn is_sent(headers: &HeaderMap) -> bool {
    let media_type = headers.get(header::CONTENT_TYPE).and_then(|value| value.to_str().ok());
    let essence = media_type.and_then(|text| text.split(';').next());
    essence.is_some_and(|essence| essence.trim().eq_ignore_ascii_case(MEDIA_TYPE))
}

/// Refuses a request of a `shape` that JSON cannot carry: any but dense queries to one part.
pub fn check(shape: &RequestShape) -> Result<(), Problem> {
    if shape.encoding.kind != Kind::Dense || shape.parts.len() > 1 {
        let detail = "JSON holds only dense queries to one part: send application/octet-stream";
        return Err(Problem::Malformed(detail.into()));
    }
    Ok(())
}

/// Parses the JSON `body` into queries of `shape`, as a binary body would hold them. Charges
/// `ticket` for them and for the reply's text.
pub fn read(
    body: &[u8],
    shape: &RequestShape,
    limits: &Limits,
    ticket: &Ticket,
) -> Result<Bytes, Problem> {
    let malformed = |cause| {
        let example = r#"{"queries": [[1, 0, 7], …]}"#;
        Problem::Malformed(format!("the body must be JSON such as {example}: {cause}"))
    };
    let Body { queries } = serde_json::from_slice(body).map_err(malformed)?;
    let (texts, count) = queries.deserialize_seq(First(limits.queries)).map_err(malformed)?;
    within(limits.queries, count, "queries in the request")?;
    if count == 0 {
        return Err(Problem::Malformed("\"queries\" is empty: send one or more".into()));
    }
    let reply_bytes = longest_reply(count, shape);
    within(limits.reply_bytes, reply_bytes, "bytes in the reply, written as JSON")?;
    // The queries cannot be longer than their text, whatever their shape claims.
    ticket.grow(count.saturating_mul(shape.query_bytes()).min(body.len()) + reply_bytes)?;

    let mut bytes = Vec::new();
    for (index, text) in texts.into_iter().enumerate() {
        let query = encode(text, shape);
        bytes.extend(query.map_err(|cause| Problem::Malformed(format!("query {index}: {cause}")))?);
    }
    Ok(ticket.cover(bytes))
}

/// One `query` as a binary body would hold it, or why it is not valid.
fn encode(query: &RawValue, shape: &RequestShape) -> Result<Vec<u8>, String> {
    let field = &shape.field;
    let form = shape.encoding.form;
    let pieces = shape.encoding.coefficients(shape.extents[0]);
    let largest = if form.coefficients == Coefficients::Bits { 1 } else { field.order() - 1 };
    let rule = || {
        format!("{} coefficients over {field} are integers from 0 to {largest}", form.coefficients)
    };
    let values =
        Vec::<Element>::deserialize(query).map_err(|cause| format!("{}: {cause}", rule()))?;
    if values.len() != pieces {
        let found = values.len();
        let shape = shape.describe();
        return Err(format!("it has {found} coefficients and must have {pieces} ({shape})"));
    }
    match values.iter().find(|&&value| u32::from(value) > largest) {
        Some(value) => Err(format!("{}, not {value}", rule())),
        None => Ok(form.coefficients.encode(field, &values)),
    }
}

/// Keeps an array's first items, up to the number that it holds, and counts them all.
struct First(usize);

impl<'a> Visitor<'a> for First {
    type Value = (Vec<&'a RawValue>, usize);

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a list of queries")
    }

    fn visit_seq<A: SeqAccess<'a>>(self, mut items: A) -> Result<Self::Value, A::Error> {
        let mut kept = Vec::new();
        let mut count = 0;
        while let Some(item) = items.next_element()? {
            count += 1;
            if count <= self.0 {
                kept.push(item);
            }
        }
        Ok((kept, count))
    }
}

/// The JSON reply for `answers`, which lie back to back.
pub fn write(answers: &[u8], shape: &RequestShape) -> Vec<u8> {
    let mut text = Vec::with_capacity(longest_reply(answers.len() / shape.answer_bytes(), shape));
    serde_json::to_writer(&mut text, &Answers { answers: (answers, shape) })
        .expect("integers can be written to memory");
    text
}

fn as_integers<S: Serializer>(
    (answers, shape): &(&[u8], &RequestShape),
    serializer: S,
) -> Result<S::Ok, S::Error> {
    let decode = |answer| shape.field.row_encoding().decode(&shape.field, answer);
    serializer.collect_seq(answers.chunks(shape.answer_bytes()).map(decode))
}

/// The most bytes that `answers` answers of `shape` can take as JSON.
fn longest_reply(answers: usize, shape: &RequestShape) -> usize {
    let field = &shape.field;
    let elements = shape.answer_bytes() * 8 / field.row_encoding().bytes(field, 8);
    let digits = (field.order() - 1).ilog10() as usize + 1;
    answers.saturating_mul(elements * (digits + 1) + 2).saturating_add(r#"{"answers":[]}"#.len())
}
