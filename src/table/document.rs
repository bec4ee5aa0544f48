//! Stored JSON objects, which carry a format version and a checksum, and the digests in them.

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use serde_json::Value;

use super::FormatVersion;
use crate::error::{Result, ensure, error};

/// The most bytes in a manifest or a share's header.
pub(crate) const MAX_BYTES: usize = 4 << 20;

/// A BLAKE3 hash, written in hexadecimal.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Digest(pub blake3::Hash);

impl Serialize for Digest {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.0.to_hex())
    }
}

impl<'de> Deserialize<'de> for Digest {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map(Self).map_err(de::Error::custom)
    }
}

/// A stored JSON object: the members of `body`, between a format version and a checksum of both.
#[derive(Serialize)]
pub(crate) struct Document<T> {
    pub format: FormatVersion,
    #[serde(flatten)]
    pub body: T,
    pub checksum: Digest,
}

impl<T: Serialize> Document<T> {
    pub fn new(format: FormatVersion, body: T) -> Self {
        let mut value = serde_json::to_value(&body).expect("a body is a JSON object");
        value["format"] = format.number().into();
        Self { format, body, checksum: checksum(value) }
    }

    /// Reads a document from `value` and verifies its checksum. `read` makes the body from the
    /// format version and the other members. The version is checked first, since a later one may
    /// change all the rest.
    pub fn from_value(
        mut value: Value,
        read: impl FnOnce(FormatVersion, Value) -> serde_json::Result<T>,
    ) -> Result<Self> {
        let number = value["format"].as_u64();
        let number = number.ok_or_else(|| error!(Invalid, "it has no pirx format version"))?;
        let format = FormatVersion::from_number(number)?;

        let members = value.as_object_mut().expect("only an object has members");
        let stated = members.remove("checksum").and_then(|text| Digest::deserialize(text).ok());
        let mut members = members.clone();
        members.remove("format");
        let body = read(format, members.into()).map_err(|e| {
            let error = if format.may_gain_members() && stated == Some(checksum(value)) {
                error!(Unsupported, "this pirx cannot read it, and a later one may: {e}")
            } else {
                error!(Damaged, "it is damaged: {e}")
            };
            error.with_source(e)
        })?;
        let document = Self::new(format, body);
        ensure!(
            stated == Some(document.checksum),
            Damaged,
            "it is damaged or was edited: its checksum does not match"
        );
        Ok(document)
    }

    pub fn to_json(&self) -> String {
        serde_json::to_string(self).expect("a body is a JSON object") + "\n"
    }
}

/// Parses `json`, which may be at most [`MAX_BYTES`] long.
pub(crate) fn parse(json: &[u8]) -> Result<Value> {
    ensure!(json.len() <= MAX_BYTES, Invalid, "it is longer than the limit of {MAX_BYTES} bytes");
    serde_json::from_slice(json)
        .map_err(|e| error!(Damaged, "it is not valid JSON: {e}").with_source(e))
}

/// The hash of `value`, with its members sorted and no white space. So a proxy or a script may write
/// the JSON its own way.
fn checksum(mut value: Value) -> Digest {
    value.sort_all_objects();
    Digest(blake3::hash(value.to_string().as_bytes()))
}
