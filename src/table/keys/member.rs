//! The key of a JSON record, found without parsing its other members.

use std::{borrow::Cow, fmt};

use serde::{Deserialize, Deserializer, de};
use serde_json::value::RawValue;

use crate::table::Schema;

/// The member `name` of the JSON `object`, as text: a string's content, nothing if it is null or
/// missing, and otherwise its JSON.
pub(super) fn member<'a>(object: &'a str, name: &str) -> serde_json::Result<Cow<'a, str>> {
    let value = serde_json::Deserializer::from_str(object).deserialize_map(Member(name))?;
    match value.map(RawValue::get) {
        None | Some("null") => Ok("".into()),
        Some(text) if text.starts_with('"') => Ok(serde_json::from_str::<JsonString>(text)?.0),
        Some(text) => Ok(text.into()),
    }
}

/// The text of `object` before and after the value of its member `name`. A string's quotes stay
/// with those two. `None` if the member is missing or null.
#[cfg(feature = "shares")]
pub(crate) fn around<'a>(object: &'a str, name: &str) -> Option<(&'a str, &'a str)> {
    let value =
        serde_json::Deserializer::from_str(object).deserialize_map(Member(name)).ok()??.get();
    let start = value.as_ptr().addr() - object.as_ptr().addr();
    let quote = usize::from(value.starts_with('"'));
    (value != "null").then(|| (&object[..start + quote], &object[start + value.len() - quote..]))
}

/// A JSON string that is copied only if it has escapes.
#[derive(Deserialize)]
struct JsonString<'a>(#[serde(borrow)] Cow<'a, str>);

/// Finds the last member of exactly this name, or else the first of nearly this name.
struct Member<'a>(&'a str);

impl<'de> de::Visitor<'de> for Member<'_> {
    type Value = Option<&'de RawValue>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: de::MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        let mut found = None;
        while let Some((JsonString(name), value)) = map.next_entry()? {
            if name == self.0 || found.is_none() && Schema::same_name(&name, self.0) {
                found = Some(value);
            }
        }
        Ok(found)
    }
}
