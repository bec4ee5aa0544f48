//! One line of a stream of changes: `{"put": [RECORD, …], "delete": [KEY, …]}`.
//!
//! A record is written as a lookup's result is. So a row is an object of its cells, a JSON record is
//! itself, and a line of text is a string. Only a file needs more, since its content does not hold its key.

use std::fmt;

use base64::{Engine, prelude::BASE64_STANDARD};
use itertools::Itertools;
use serde::{Deserialize, Deserializer, de};
use serde_json::value::RawValue;

use super::{Records, columns, excerpt};
use crate::{
    error::{Result, ensure, error},
    table::{Schema, schema::distinct_names},
};

/// The longest name for the key of a new table. Every manifest has it, and errors quote it.
const MAX_KEY_NAME_BYTES: usize = 255;

/// A line that is well formed. Whether its records suit a table shows only as they are read.
#[derive(Default)]
pub struct ChangeLine<'a> {
    put: Vec<&'a RawValue>,
    /// The keys to delete.
    pub delete: Vec<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Lists<'a> {
    #[serde(borrow)]
    put: Option<Vec<&'a RawValue>>,
    #[serde(borrow)]
    delete: Option<Vec<&'a RawValue>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    path: String,
    base64: String,
}

impl<'a> ChangeLine<'a> {
    /// Parses `line`, which may still have its ending, or begin with a byte-order mark.
    pub fn parse(line: &'a [u8]) -> Result<Self> {
        let text = str::from_utf8(line).map_err(|_| error!(Invalid, "it is not text in UTF-8"))?;
        let text = text.trim_start_matches('\u{FEFF}').trim();
        ensure!(
            text.starts_with('{'),
            Invalid,
            r#"a change is a JSON object such as {{"put": [], "delete": []}}, not {}"#,
            excerpt(text)
        );
        let Lists { put, delete } = from_json(text)?;
        let keys = delete.into_iter().flatten().map(|key| scalar(key, "a key to delete"));
        Ok(Self { put: put.unwrap_or_default(), delete: keys.collect::<Result<_>>()? })
    }

    /// The schema of a table that begins with this line, unless nothing tells it. It holds JSON objects
    /// if the `key` member is named. Otherwise it goes by the first record, and that one's first member.
    pub fn implied_schema(&self, key: Option<&str>) -> Result<Option<Schema>> {
        let key = match (key, self.put.first()) {
            (Some(key), _) => key.to_owned(),
            (None, None) => return Ok(None),
            (None, Some(first)) if first.get().starts_with('"') => {
                return Ok(Some(Schema::Lines { ignore_case: false }));
            }
            (None, Some(first)) => {
                let name = members(first)?.into_iter().next().map(|(name, _)| name);
                name.ok_or_else(|| error!(Invalid, "its first record has no member for a key"))?
            }
        };
        ensure!(
            key.len() <= MAX_KEY_NAME_BYTES,
            Invalid,
            "the key's name {} is longer than the limit of {MAX_KEY_NAME_BYTES} bytes",
            excerpt(&key)
        );
        Ok(Some(Schema::Jsonl { key, ignore_case: false }))
    }

    /// The records to put, for a table of `schema`.
    pub fn records(&self, schema: &Schema) -> Result<Records<'_>> {
        let put = self.put.iter().copied();
        Ok(match schema {
            Schema::Csv { columns, .. } => {
                let header = columns.clone();
                Records::rows(columns.clone(), put.map(move |record| row(record, &header)))
            }
            Schema::Jsonl { key, .. } => Records::json(put.map(|record| Ok(record.get()))).key(key),
            Schema::Lines { .. } => Records::lines(put.map(line)),
            Schema::Files { .. } => Records::files(put.map(file)),
            Schema::Raw { .. } => {
                return Err(error!(
                    Unsupported,
                    "the table holds raw records, which have no keys to put or delete"
                ));
            }
        })
    }
}

/// The cells of `record`, in the order of the table's `header`. Without a header, they go by number.
fn row(record: &RawValue, header: &[String]) -> Result<Vec<String>> {
    let mut given = members(record)?;
    let width = if header.is_empty() { given.len() } else { header.len() };
    let names = distinct_names(header, width).collect_vec();
    ensure!(
        given.len() == width,
        Invalid,
        "it must have a member for each of the columns {}, and no other",
        columns::list(&names)
    );

    given.sort_unstable_by(|(a, _), (b, _)| a.cmp(b));
    let cell = |name: &String| match given.binary_search_by(|(other, _)| other.cmp(name)) {
        Ok(index) => scalar(given[index].1, "a cell"),
        Err(_) => Err(error!(Invalid, "it lacks the column {}", excerpt(name))),
    };
    names.iter().map(cell).collect()
}

fn line(record: &RawValue) -> Result<String> {
    let json = record.get();
    ensure!(json.starts_with('"'), Invalid, "a line of text is a string, not {}", excerpt(json));
    from_json(json)
}

/// The path and the content of the file `record`.
fn file(record: &RawValue) -> Result<(String, Vec<u8>)> {
    let File { path, base64 } = from_json(object(record)?)?;
    let content = BASE64_STANDARD.decode(base64);
    Ok((path, content.map_err(|cause| error!(Invalid, "its content is not base64: {cause}"))?))
}

/// The content of a string, or the digits of a number. `what` names the `value` in an error.
fn scalar(value: &RawValue, what: &str) -> Result<String> {
    let json = value.get();
    if json.starts_with('"') {
        return from_json(json);
    }
    let is_number = json.starts_with(|c: char| c == '-' || c.is_ascii_digit());
    ensure!(is_number, Invalid, "{what} is a string or a number, not {}", excerpt(json));
    Ok(json.into())
}

/// The text of `record`, which must be an object.
fn object(record: &RawValue) -> Result<&str> {
    let json = record.get();
    ensure!(json.starts_with('{'), Invalid, "{} is not a JSON object", excerpt(json));
    Ok(json)
}

/// The members of the object `record` in their order, with any repeats.
fn members(record: &RawValue) -> Result<Vec<(String, &RawValue)>> {
    let mut reader = serde_json::Deserializer::from_str(object(record)?);
    reader.deserialize_map(InOrder).map_err(malformed)
}

struct InOrder;

impl<'de> de::Visitor<'de> for InOrder {
    type Value = Vec<(String, &'de RawValue)>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: de::MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        std::iter::from_fn(|| map.next_entry().transpose()).collect()
    }
}

fn from_json<'a, T: Deserialize<'a>>(json: &'a str) -> Result<T> {
    serde_json::from_str(json).map_err(malformed)
}

/// The error for JSON that cannot be read. The parser may quote any length of it, and its count of
/// lines is not the stream's.
fn malformed(cause: serde_json::Error) -> crate::Error {
    let message = cause.to_string().replace(" at line 1 column ", " at column ");
    error!(Invalid, "it is malformed: {message:.200}").with_source(cause)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        table::{Fields, Record},
        testing::assert_fails,
    };

    fn csv(columns: &[&str]) -> Schema {
        let columns = columns.iter().map(ToString::to_string).collect();
        Schema::Csv { columns, key: 0, ignore_case: false }
    }

    /// The records that `line` puts in a table of `schema`, as a lookup would return them.
    fn put(line: &str, schema: &Schema) -> Result<Vec<Record>> {
        let line = ChangeLine::parse(line.as_bytes())?;
        let mut stream = line.records(schema)?.into_stream();
        stream.begin_table()?;
        let mut fields = Fields::default();
        let mut records = Vec::new();
        while stream.next_record(&mut fields)? {
            records.push(schema.record(&fields)?);
        }
        Ok(records)
    }

    #[test]
    fn a_record_is_put_as_a_lookup_writes_it() {
        let cases = [
            (csv(&["b", "a", "b"]), r#"{"b":"x","a":"\"\n","b_3":""}"#),
            (csv(&[]), r#"{"1":"x","2":"y"}"#),
            (Schema::Jsonl { key: "k".into(), ignore_case: false }, r#"{"n":1.10,"k":7,"a":[]}"#),
            (Schema::Lines { ignore_case: false }, r#""é \\ x""#),
        ];
        for (schema, record) in cases {
            let records = put(&format!("\u{FEFF}{{\"put\": [{record}]}}\r\n"), &schema).unwrap();
            assert_eq!(serde_json::to_string(&records).unwrap(), format!("[{record}]"));
        }
    }

    #[test]
    fn cells_come_in_any_order_and_a_file_comes_with_its_path() {
        let row = put(r#"{"put": [{"n": 1.10, "k": "x"}]}"#, &csv(&["k", "n"])).unwrap();
        assert_eq!(row, [Record::Row(vec![("k".into(), "x".into()), ("n".into(), "1.10".into())])]);

        let files = Schema::Files { ignore_case: false };
        let file = put(r#"{"put": [{"path": "a/b", "base64": "AP8="}]}"#, &files).unwrap();
        assert_eq!(file, [Record::Bytes(vec![0, 255])]);
    }

    #[test]
    fn a_line_that_is_wrong_says_how() {
        let cases = [
            ("", "a change is a JSON object"),
            ("[[], []]", "a change is a JSON object"),
            (r#"{"puts": []}"#, "unknown field `puts`"),
            (r#"{"put": [], "put": []}"#, "duplicate field"),
            (r#"{"put": {"k": "x"}}"#, "expected a sequence"),
            (r#"{"put": []} {}"#, "at column 13"),
            (r#"{"delete": [null]}"#, "a key to delete is a string or a number"),
            (r#"{"put": [["x", "y"]]}"#, "is not a JSON object"),
            (r#"{"put": [{"k": "x"}]}"#, "each of the columns"),
            (r#"{"put": [{"k": "x", "k": "y"}]}"#, r#"lacks the column "n""#),
            (r#"{"put": [{"k": "x", "n": "1"}, {"k": "y", "n": []}]}"#, "record 2: a cell is"),
        ];
        for (line, cause) in cases {
            assert_fails(put(line, &csv(&["k", "n"])), cause);
        }
    }

    #[test]
    fn a_first_line_tells_the_schema_unless_the_key_is_named() {
        let implied =
            |line: &str, key: Option<&str>| ChangeLine::parse(line.as_bytes())?.implied_schema(key);
        let json = |key: &str| Some(Schema::Jsonl { key: key.into(), ignore_case: false });
        assert_eq!(implied(r#"{"put": [{"z": 1, "a": 2}]}"#, None).unwrap(), json("z"));
        assert_eq!(implied("{}", Some("a")).unwrap(), json("a"));
        assert_eq!(implied(r#"{"delete": ["a"]}"#, None).unwrap(), None);
        assert_fails(implied("{}", Some(&"k".repeat(256))), "longer than the limit");
        let lines = Some(Schema::Lines { ignore_case: false });
        assert_eq!(implied(r#"{"put": ["a"]}"#, None).unwrap(), lines);
    }
}
