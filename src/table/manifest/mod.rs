//! The manifest: all that a client must know of one version of a database.

mod classic;
mod locate;

use std::{
    fmt,
    ops::Range,
    sync::Arc,
    time::{Duration, SystemTime},
};

use classic::Classic;
use itertools::Itertools;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use serde_json::Value;

use super::{
    Features, FormatVersion, Keying, Layer, Layout, Match, Part, PublicKey, Schema,
    document::{self, Document},
    keys::{Fingerprints, Matching},
    packing::Compression,
    publisher::{Publisher, Term},
    side::Side,
    stack::Level,
};
use crate::{
    code::Code,
    error::{Error, Hint, Result, ensure, error},
    field::{Element, Field},
    matrix::Matrix,
    query::{Extent, shard_words},
};

/// The `code` member of a manifest whose code is given by its generator, and not by a description.
pub(crate) const MATRIX: &str = "matrix";
const MAX_SHARDS: usize = 256;
/// Each node file of each shard has a digest in the manifest.
const MAX_NODE_FILES: usize = 16_384;
const MAX_NAME_BYTES: usize = 255;

/// One version of a database: its code, its shape, where each key is, and the hashes that
/// authenticate it. Clones share their content.
#[derive(Clone)]
pub struct Manifest(
    Arc<Checked>,
    /// The side files that have been read so far.
    Vec<Arc<Side>>,
);

struct Checked {
    document: Document<Stored>,
    body: Body,
    code: Code,
    keying: Keying,
    version: String,
}

#[derive(Serialize)]
#[serde(untagged)]
#[expect(clippy::large_enum_variant, reason = "a manifest has one, on the heap")]
enum Stored {
    Classic(Classic),
    Compact(Body),
}

/// What a manifest says, as formats 2 and 3 store it. `docs/formats.md` explains each member.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Body {
    pub name: String,
    pub sequence: u64,
    pub field: String,
    pub code: String,
    /// The generator's rows, only for a code that has no description.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub generator: Option<Vec<Vec<Element>>>,
    pub records: u64,
    pub schema: Schema,
    #[serde(rename = "match", default, skip_serializing_if = "Option::is_none")]
    pub matching: Option<Matching>,
    /// How records are compressed. The symbols are in the base's side file, unless the
    /// records would not shrink.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub compression: Option<Compression>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fingerprints: Option<Fingerprints>,
    /// The number of colluding servers that a compact table is shaped for, if that is not 1.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub collude: Option<usize>,
    pub base: Layer,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub patch: Option<Layer>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub publisher: Option<Publisher>,
}

impl Manifest {
    /// Reads a `manifest.json`, and checks its format version, its checksum and every limit.
    pub fn from_json(json: impl AsRef<[u8]>) -> Result<Self> {
        document::parse(json.as_ref()).and_then(Self::from_value).map_err(unusable)
    }

    fn from_value(value: Value) -> Result<Self> {
        let read = |format, members| match format {
            FormatVersion::V1 => Classic::deserialize(members).map(Stored::Classic),
            FormatVersion::V2 | FormatVersion::V3 => {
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
        check_name(&body.name)?;
        let shards = body.base.parts.first().map_or(1, |part| part.nodes.len());
        check_shards(&code, shards)?;
        body.check_publisher()?;
        ensure!(
            body.collude.is_none_or(|collude| (1..=code.servers()).contains(&collude)),
            Invalid,
            "it is shaped for no number of colluding servers that {code} has"
        );
        ensure!(
            body.patch.is_none() || body.schema.takes_patches(),
            Invalid,
            "raw records take no patch"
        );
        ensure!(
            body.matching.as_ref().is_none_or(|matching| matching.suits(&body.schema)),
            Invalid,
            "the way that its keys match does not suit its records"
        );
        ensure!(
            body.fingerprints.as_ref().is_none_or(|fingerprints| {
                (1..=Fingerprints::MAX_BYTES).contains(&fingerprints.bytes)
                    && body.matching.is_none()
                    && body.schema.takes_patches()
            }),
            Invalid,
            "its fingerprints do not suit its keys"
        );
        body.layers().try_for_each(|layer| layer.check(&code, &body, shards))?;
        // A block of one part would pass for the block of that number in another.
        let seals =
            body.layers().flat_map(|layer| &layer.parts).map(|part| &part.seal).collect_vec();
        ensure!(
            seals.iter().tuple_combinations().all(|(a, b)| a != b),
            Invalid,
            "two parts share a key"
        );

        let document = Document::new(body.format(), Stored::of(&body));
        let version = format!("{}-{}", body.sequence, &document.checksum.0.to_hex()[..16]);
        let mut keying = Keying::new(&body.schema, body.matching.clone());
        keying.fingerprints.clone_from(&body.fingerprints);
        keying.keeps_marks = body.format().keeps_marks();
        Ok(Self(Arc::new(Checked { document, body, code, keying, version }), Vec::new()))
    }

    /// The content of `manifest.json`.
    pub fn to_json(&self) -> String {
        self.0.document.to_json()
    }

    /// The database's name.
    pub fn name(&self) -> &str {
        &self.body().name
    }

    /// The sequence number and the start of the checksum, such as `2-9f86d081884c7d65`.
    pub fn version(&self) -> &str {
        &self.0.version
    }

    /// 1 for a database's first version, and one more for each later build or update.
    pub fn sequence(&self) -> u64 {
        self.body().sequence
    }

    /// The storage code.
    pub fn code(&self) -> &Code {
        &self.0.code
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
        self.keying().fingerprint_bytes().map(|bytes| 8 * bytes as u32)
    }

    /// The number of records.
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

    /// Fails unless `publisher` has signed the manifest.
    pub(crate) fn check_signer(&self, publisher: PublicKey) -> Result<()> {
        ensure!(
            self.publisher() == Some(publisher),
            Damaged,
            "version {} of {:?} is {}, and must be signed by {publisher}",
            self.version(),
            self.name(),
            self.publisher().map_or("not signed".into(), |other| format!("signed by {other}"))
        );
        Ok(())
    }

    /// When a client that knows the publisher's key stops accepting this version, if it ever does.
    pub fn expires(&self) -> Option<SystemTime> {
        let term = self.body().publisher.as_ref()?.term?;
        Some(SystemTime::UNIX_EPOCH + Duration::from_secs(term.expires))
    }

    /// How the records lie in blocks.
    pub fn layout(&self) -> Layout {
        self.part(0).1.seal.layout()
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
        self.part(0).1.nodes.len()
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
        self.0.document.format
    }

    pub(crate) fn keying(&self) -> &Keying {
        &self.0.keying
    }

    pub(crate) fn body(&self) -> &Body {
        &self.0.body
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

impl Body {
    fn build_code(&self) -> Result<Code> {
        let field: Field = self.field.parse()?;
        match &self.generator {
            Some(rows) if self.code == MATRIX => {
                Code::from_generator(Matrix::from_rows(&field, rows)?)
            }
            Some(_) => Err(error!(Invalid, "only a matrix code has a generator")),
            None => Code::new(&self.code, &field),
        }
    }

    /// The earliest format version that can say it, so that the most clients can read it.
    fn format(&self) -> FormatVersion {
        let layout = self.base.parts.first().map_or(Layout::Compact, |part| part.seal.layout());
        let features = Features {
            rules: self.matching.is_some(),
            compression: self.compression.is_some(),
            fingerprints: self.fingerprints.is_some(),
        };
        FormatVersion::needed_for(layout, features)
    }

    /// The stack of layers, from the base up.
    pub fn layers(&self) -> impl Iterator<Item = &Layer> {
        [&self.base].into_iter().chain(&self.patch)
    }

    /// What the publisher signs: the checksum that the manifest has without the signature.
    pub fn signed_message(&self) -> Vec<u8> {
        let mut unsigned = self.clone();
        unsigned.publisher.iter_mut().for_each(|publisher| publisher.signature = None);
        [&b"pirx manifest "[..], Document::new(self.format(), unsigned).checksum.0.as_bytes()]
            .concat()
    }

    fn check_publisher(&self) -> Result<()> {
        let Some(Publisher { key, term, signature }) = &self.publisher else { return Ok(()) };
        let signature =
            signature.iter().flatten().flat_map(|half| *half.0.as_bytes()).collect_vec();
        ensure!(
            key.verifies(&self.signed_message(), &signature),
            Damaged,
            "its publisher's signature is wrong"
        );
        ensure!(
            term.is_none_or(|term| [term.signed, term.expires, Term::LATEST].is_sorted()),
            Invalid,
            "it expires before it was signed, or after the year 9999"
        );
        Ok(())
    }
}

fn unusable(cause: Error) -> Error {
    cause.context("the manifest is unusable")
}

/// Checks that `name` can name a database, and so be one segment of a URL's path.
pub(crate) fn check_name(name: &str) -> Result<()> {
    ensure!(
        !matches!(name, "" | "." | "..")
            && name.len() <= MAX_NAME_BYTES
            && !name.contains(|c: char| c.is_control() || c == '/' || c == '\\'),
        Invalid,
        "{name:?} cannot name a database: a name is 1 to {MAX_NAME_BYTES} bytes, not . or .., without slashes or control characters"
    );
    Ok(())
}

pub(crate) fn check_shards(code: &Code, shards: usize) -> Result<()> {
    let nodes: usize = (0..code.servers()).map(|server| code.holding(server).nodes).sum();
    let most = MAX_SHARDS.min(MAX_NODE_FILES / nodes);
    ensure!(
        (1..=most).contains(&shards),
        Invalid,
        "there can be from 1 to {most} shards on {code}, not {shards}"
    );
    Ok(())
}

impl PartialEq for Manifest {
    fn eq(&self, other: &Self) -> bool {
        self.0.document.checksum == other.0.document.checksum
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
        self.0.document.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Manifest {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::from_value(Value::deserialize(deserializer)?)
            .map_err(|cause| de::Error::custom(unusable(cause)))
    }
}
