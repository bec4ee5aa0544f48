//! Stored JSON objects, which carry a format version and a checksum, and the digests in them.

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use serde_json::Value;

use super::Layout;
use crate::error::{Result, ensure, error};

/// The longest manifest or share header.
pub(crate) const MAX_BYTES: usize = 4 << 20;

/// A BLAKE3 hash, written in hexadecimal.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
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

/// The members of `body`, between a format version and a checksum of both.
#[derive(Serialize)]
pub(crate) struct Document<T> {
    format: u32,
    #[serde(flatten)]
    pub body: T,
    pub checksum: Digest,
}

impl<T: Serialize> Document<T> {
    pub fn new(layout: Layout, body: T) -> Self {
        let mut value = serde_json::to_value(&body).expect("a body is a JSON object");
        value["format"] = layout.format().into();
        Self { format: layout.format(), body, checksum: checksum(value) }
    }

    /// The document whose members `read` makes sense of. The format version is checked first, since
    /// a later one may change all the rest.
    pub fn from_value(
        mut value: Value,
        read: impl FnOnce(Layout, Value) -> serde_json::Result<T>,
    ) -> Result<Self> {
        let format = value["format"].as_u64();
        let layout = Layout::of_format(
            format.ok_or_else(|| error!(Invalid, "it has no pirx format version"))?,
        )?;
        let members = value.as_object_mut().expect("only an object has members");
        let stated = members.remove("checksum").and_then(|text| Digest::deserialize(text).ok());
        members.remove("format");
        let body = read(layout, value).map_err(|e| error!(Damaged, "it is damaged: {e}"))?;
        let document = Self::new(layout, body);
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

/// Reads JSON of a bounded length.
pub(crate) fn parse(json: &[u8]) -> Result<Value> {
    ensure!(json.len() <= MAX_BYTES, Invalid, "it is longer than the limit of {MAX_BYTES} bytes");
    serde_json::from_slice(json).map_err(|e| error!(Damaged, "it is not valid JSON: {e}"))
}

/// Sorted and without white space, so that a proxy or a script may write the JSON its own way.
fn checksum(mut value: Value) -> Digest {
    value.sort_all_objects();
    Digest(blake3::hash(value.to_string().as_bytes()))
}
