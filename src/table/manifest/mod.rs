//! The manifest: all that a client must know of one version of a database.
//!
//! `body` has its members and checks them, `classic` stores them as format 1 does, and `locate` takes
//! a key to its blocks. A [`Manifest`] has passed every check, so its methods can trust what it says.

mod body;
mod classic;
mod locate;

use std::{
    fmt,
    ops::Range,
    sync::Arc,
    time::{Duration, SystemTime},
};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use serde_json::Value;

pub(crate) use self::body::{Body, MATRIX, check_name, check_shards};
use self::classic::Classic;
use super::{
    FormatVersion, Keying, Layer, Layout, Match, Pace, Part, PublicKey, Schema,
    document::{self, Document},
    side::Side,
    stack::Level,
};
use crate::{
    code::Code,
    error::{Error, Hint, Result, ensure},
    query::{Extent, shard_words},
};

/// One version of a database: its code, its shape, where each key is, and the hashes that
/// authenticate it. Clones share their content.
#[derive(Clone)]
pub struct Manifest {
    content: Arc<ManifestContent>,
    /// The side files that have been read so far.
    sides: Vec<Arc<Side>>,
}

/// A checked body, and what is worked out from it once.
struct ManifestContent {
    document: Document<Stored>,
    body: Body,
    code: Code,
    keying: Keying,
    version: String,
}

/// A body with the members that its format version stores.
#[derive(Serialize)]
#[serde(untagged)]
#[expect(clippy::large_enum_variant, reason = "a manifest has one, on the heap")]
enum Stored {
    Classic(Classic),
    Compact(Body),
}

impl Manifest {
    /// Reads a `manifest.json`, and checks its format version, its checksum and every limit.
    pub fn from_json(json: impl AsRef<[u8]>) -> Result<Self> {
        document::parse(json.as_ref()).and_then(Self::from_value).map_err(unusable)
    }

    fn from_value(value: Value) -> Result<Self> {
        let read = |format, members| match format {
            FormatVersion::V1 => Classic::deserialize(members).map(Stored::Classic),
            FormatVersion::V2 | FormatVersion::V3 | FormatVersion::V4 => {
                Body::deserialize(members).map(Stored::Compact)
            }
        };
        let Document { format, body, .. } = Document::from_value(value, read)?;
        let manifest = Self::new(body.into())?;
        ensure!(
            manifest.format() == format,
            Invalid,
            "its members are not those of format {format}"
        );
        Ok(manifest)
    }

    pub(crate) fn new(body: Body) -> Result<Self> {
        let code = body.build_code()?;
        body.check(&code)?;

        let document = Document::new(body.format(), Stored::of(&body));
        let version = format!("{}-{}", body.sequence, &document.checksum.0.to_hex()[..16]);
        let mut keying = Keying::new(&body.schema, body.matching.clone());
        keying.fingerprints.clone_from(&body.fingerprints);
        keying.is_hidden = body.hidden.is_some();
        keying.keeps_marks = body.format().keeps_marks();
        let content = Arc::new(ManifestContent { document, body, code, keying, version });
        Ok(Self { content, sides: Vec::new() })
    }

    /// The content of `manifest.json`.
    pub fn to_json(&self) -> String {
        self.content.document.to_json()
    }

    /// The database's name.
    pub fn name(&self) -> &str {
        &self.body().name
    }

    /// The sequence number and the start of the checksum, such as `2-9f86d081884c7d65`.
    pub fn version(&self) -> &str {
        &self.content.version
    }

    /// 1 for a database's first version, and one more for each later build or update.
    pub fn sequence(&self) -> u64 {
        self.body().sequence
    }

    /// The lowest sequence number that this version leaves standing. Those below it are withdrawn.
    pub(crate) fn oldest(&self) -> u64 {
        self.body().oldest.unwrap_or(0)
    }

    /// The usual time between two versions, if the publisher has stated one.
    pub fn pace(&self) -> Option<Duration> {
        self.body().pace.map(Pace::interval)
    }

    /// The storage code.
    pub fn code(&self) -> &Code {
        &self.content.code
    }

    /// The format of the records, and where their keys are.
    pub fn schema(&self) -> &Schema {
        &self.body().schema
    }

    /// Which keys find a record.
    pub fn matching(&self) -> Match {
        self.keying().kind()
    }

    /// The bits in each key's fingerprint, if the table stores that in the key's place. A lookup of
    /// an absent key then finds another's records with a chance of `records / 2^bits`.
    pub fn fingerprint_bits(&self) -> Option<u32> {
        self.body().fingerprints.as_ref().map(|fingerprints| 8 * fingerprints.bytes as u32)
    }

    /// Whether the table's keys and records are hidden, so that a lookup needs the publisher's gate.
    pub fn is_hidden(&self) -> bool {
        self.body().hidden.is_some()
    }

    /// The number of records. A hidden table tells only the number of its keys.
    pub fn records(&self) -> u64 {
        self.body().records
    }

    /// The number of colluding servers that the table is shaped for.
    pub(crate) fn collude(&self) -> usize {
        self.body().collude.unwrap_or(1)
    }

    /// The key that signed the manifest, if any did. The signature has been verified.
    pub fn publisher(&self) -> Option<PublicKey> {
        Some(self.body().publisher.as_ref()?.key)
    }

    /// When a client that knows the publisher's key stops accepting this version, if it ever does.
    pub fn expires(&self) -> Option<SystemTime> {
        let term = self.body().publisher.as_ref()?.term?;
        Some(SystemTime::UNIX_EPOCH + Duration::from_secs(term.expires))
    }

    /// The lifetime that the signature was given, if it expires.
    pub(crate) fn lifetime(&self) -> Option<Duration> {
        let term = self.body().publisher.as_ref()?.term?;
        Some(Duration::from_secs(term.expires - term.signed))
    }

    /// Whether versions come so often that servers keep them by time, and clients do not wait for each.
    pub(crate) fn changes_often(&self) -> bool {
        self.pace().is_some_and(|pace| pace < Duration::from_secs(60))
    }

    /// A digest of the layers. Versions that have the same one have the same records.
    pub(crate) fn content(&self) -> String {
        let layers: Vec<_> = self.body().layers().collect();
        blake3::hash(&serde_json::to_vec(&layers).expect("a layer is a JSON object")).to_string()
    }

    /// Whether the records are compressed.
    pub(crate) fn is_compressed(&self) -> bool {
        self.body().compression.is_some()
    }

    /// How the records lie in blocks.
    pub fn layout(&self) -> Layout {
        self.base().parts[0].seal.layout()
    }

    /// The number of codewords stored: in a compact table, those of its first part.
    pub fn words(&self) -> usize {
        self.base().words
    }

    /// The bytes in each row of a share: in a compact table, of its first part.
    pub fn row_bytes(&self) -> usize {
        self.base().row_bytes
    }

    /// The number of rows in `server`'s share, over all its shards: in a compact table, of its first part.
    ///
    /// # Panics
    /// If the code has no such server.
    pub fn rows(&self, server: usize) -> usize {
        self.words() * self.code().served(server).len()
    }

    /// The number of shards that each share is cut into: 1 if it is whole.
    pub fn shards(&self) -> usize {
        self.base().parts[0].nodes.len()
    }

    /// The rows of `server`'s share that `shard` holds: in a compact table, of its first part.
    ///
    /// # Panics
    /// If the code has no such server.
    pub fn shard_rows(&self, server: usize, shard: usize) -> Range<usize> {
        let words = self.shard_words(0, shard);
        let symbols = self.code().served(server).len();
        words.start * symbols..words.end * symbols
    }

    /// The bytes of all the table's blocks: what downloading it would move.
    pub(crate) fn table_bytes(&self) -> u64 {
        let rows = |layer: &Layer| {
            (layer.parts.len() * layer.words) as u64 * self.code().dimension() as u64
        };
        self.body().layers().map(|layer| rows(layer) * layer.row_bytes as u64).sum()
    }

    /// The bytes of the table's side files, which a client fetches once.
    pub(crate) fn side_bytes(&self) -> usize {
        self.body().layers().filter_map(|layer| Some(layer.side?.bytes)).sum()
    }

    /// Whether `other` is this version, or has the same compact base, whatever their patches.
    pub(crate) fn has_base_of(&self, other: &Self) -> bool {
        self == other || self.layout() == Layout::Compact && self.base().parts == other.base().parts
    }

    /// Whether `other` is stored by the same code as this version.
    #[cfg(feature = "lookup")]
    pub(crate) fn has_code_of(&self, other: &Self) -> bool {
        let ours = self.body();
        let theirs = other.body();
        ours.field == theirs.field && ours.code == theirs.code && ours.generator == theirs.generator
    }

    /// A warning if this version has expired by the local clock.
    pub(crate) fn expiry_warning(&self) -> Option<String> {
        let minutes = self.expires()?.elapsed().ok()?.as_secs() / 60;
        Some(format!(
            "version {} of {:?} expired {minutes} minutes ago, so clients that know its publisher refuse it: the publisher must run {}",
            self.version(),
            self.name(),
            Hint::Update
        ))
    }

    /// The number of parts.
    pub(crate) fn parts(&self) -> usize {
        self.body().layers().map(|layer| layer.parts.len()).sum()
    }

    /// The shape of what `server` holds of `part` in `shard`.
    pub(crate) fn extent(&self, part: usize, server: usize, shard: usize) -> Extent {
        let words = self.shard_words(part, shard);
        let symbols = self.code().served(server);
        Extent {
            words: words.len(),
            symbols: symbols.len(),
            row_bytes: self.part(part).0.row_bytes,
        }
    }

    /// The words of `part` that `shard` holds.
    pub(crate) fn shard_words(&self, part: usize, shard: usize) -> Range<usize> {
        shard_words(self.part(part).0.words, self.shards(), shard)
    }

    /// The number of layers in the table's stack.
    pub(crate) fn height(&self) -> usize {
        self.body().layers().count()
    }

    /// The layer at `level`.
    #[cfg(feature = "shares")]
    pub(crate) fn layer(&self, level: Level) -> &Layer {
        self.body().layers().nth(level.index()).expect("there is such a layer")
    }

    /// The level of the highest layer.
    #[cfg(feature = "shares")]
    pub(crate) fn top(&self) -> Level {
        Level(self.height() as u32 - 1)
    }

    /// The lowest layer.
    pub(crate) fn base(&self) -> &Layer {
        &self.body().base
    }

    /// The numbers of the parts of the layer at `level`.
    pub(crate) fn parts_at(&self, level: Level) -> Range<usize> {
        let (_, parts) = self.layers().nth(level.index()).expect("there is such a layer");
        parts
    }

    /// The level of the layer that holds `part`.
    pub(crate) fn level_of(&self, part: usize) -> Level {
        let index = self.layers().position(|(_, parts)| parts.contains(&part));
        Level(index.expect("there is such a part") as u32)
    }

    /// Each layer from the base up, and the numbers of its parts.
    pub(crate) fn layers(&self) -> impl Iterator<Item = (&Layer, Range<usize>)> {
        self.body().layers().scan(0, |end, layer| {
            let start = *end;
            *end += layer.parts.len();
            Some((layer, start..*end))
        })
    }

    /// The layer that holds part `number`, and that part.
    pub(crate) fn part(&self, number: usize) -> (&Layer, &Part) {
        let (layer, first) = self.layer_of(number);
        (layer, &layer.parts[number - first])
    }

    /// The layer that holds `part`, and the number of that layer's first part.
    pub(crate) fn layer_of(&self, part: usize) -> (&Layer, usize) {
        let layer = self.layers().find(|(_, parts)| parts.contains(&part));
        layer.map(|(layer, parts)| (layer, parts.start)).expect("there is such a part")
    }

    pub(crate) fn format(&self) -> FormatVersion {
        self.content.document.format
    }

    pub(crate) fn keying(&self) -> &Keying {
        &self.content.keying
    }

    pub(crate) fn body(&self) -> &Body {
        &self.content.body
    }
}

impl Stored {
    fn of(body: &Body) -> Self {
        Classic::of(body).map_or_else(|| Self::Compact(body.clone()), Self::Classic)
    }
}

impl From<Stored> for Body {
    fn from(stored: Stored) -> Self {
        match stored {
            Stored::Classic(classic) => classic.into(),
            Stored::Compact(body) => body,
        }
    }
}

fn unusable(cause: Error) -> Error {
    cause.context("the manifest is unusable")
}

impl PartialEq for Manifest {
    fn eq(&self, other: &Self) -> bool {
        self.content.document.checksum == other.content.document.checksum
    }
}

impl Eq for Manifest {}

impl fmt::Debug for Manifest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "manifest of {:?}, version {}", self.name(), self.version())
    }
}

impl Serialize for Manifest {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.content.document.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Manifest {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::from_value(Value::deserialize(deserializer)?)
            .map_err(|cause| de::Error::custom(unusable(cause)))
    }
}
