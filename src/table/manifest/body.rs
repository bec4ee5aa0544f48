//! The members of a manifest, and the checks that they must pass before anything relies on them.

use itertools::Itertools;
use serde::{Deserialize, Serialize};

use crate::{
    code::Code,
    error::{Result, ensure, error},
    field::{Element, Field},
    matrix::Matrix,
    table::{
        Features, FormatVersion, Layer, Layout, Pace, Schema,
        document::Document,
        hidden::Hidden,
        keys::{Fingerprints, Matching},
        pace::MAX_PATCHES,
        packing::Compression,
        publisher::{Publisher, Term},
    },
};

/// The `code` member of a manifest whose code is given by its generator, and not by a description.
pub(crate) const MATRIX: &str = "matrix";
const MAX_SHARDS: usize = 256;
/// The most node files of a part over all its shards, since each has a digest in the manifest.
const MAX_NODE_FILES: usize = 16_384;
const MAX_NAME_BYTES: usize = 255;

/// What a manifest says, as the compact formats store it. `docs/formats.md` explains each member.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Body {
    pub name: String,
    pub sequence: u64,
    /// The lowest sequence number that the publisher stands by, if it has withdrawn any.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub oldest: Option<u64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pace: Option<Pace>,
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
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub hidden: Option<Hidden>,
    /// The number of colluding servers that a compact table is shaped for, if that is not 1.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub collude: Option<usize>,
    pub base: Layer,
    /// The one patch of a table that has no pace.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub patch: Option<Layer>,
    /// The patches of a table that has a pace, from the lowest up.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub patches: Vec<Layer>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub publisher: Option<Publisher>,
}

impl Body {
    /// The storage code that the members describe.
    pub(super) fn build_code(&self) -> Result<Code> {
        let field: Field = self.field.parse()?;
        match &self.generator {
            Some(rows) if self.code == MATRIX => {
                Code::from_generator(Matrix::from_rows(&field, rows)?)
            }
            Some(_) => Err(error!(Invalid, "only a matrix code has a generator")),
            None => Code::new(&self.code, &field),
        }
    }

    /// The earliest format version that has all these members.
    pub fn format(&self) -> FormatVersion {
        let layout = self.base.parts.first().map_or(Layout::Compact, |part| part.seal.layout());
        let features = Features {
            rules: self.matching.is_some(),
            later_rules: self.matching.as_ref().is_some_and(Matching::needs_format_4),
            compression: self.compression.is_some(),
            fingerprints: self.fingerprints.is_some(),
            withdrawal: self.oldest.is_some(),
            pace: self.pace.is_some(),
            hidden: self.hidden.is_some(),
        };
        FormatVersion::needed_for(layout, features)
    }

    /// The stack of layers, from the base up.
    pub fn layers(&self) -> impl Iterator<Item = &Layer> {
        [&self.base].into_iter().chain(&self.patch).chain(&self.patches)
    }

    /// Replaces the layers over the base, in the member that suits the pace.
    ///
    /// # Panics
    /// If there are several `patches`, and no pace.
    #[cfg(feature = "shares")]
    pub fn set_patches(&mut self, mut patches: Vec<Layer>) {
        self.patch = if self.pace.is_none() { patches.pop() } else { None };
        assert!(self.pace.is_some() || patches.is_empty(), "several patches need a pace");
        self.patches = patches;
    }

    /// What the publisher signs: the checksum that the manifest has without the signature.
    pub fn signed_message(&self) -> Vec<u8> {
        let mut unsigned = self.clone();
        if let Some(publisher) = &mut unsigned.publisher {
            publisher.signature = None;
        }
        let checksum = Document::new(self.format(), unsigned).checksum;
        [&b"pirx manifest "[..], checksum.0.as_bytes()].concat()
    }

    /// Checks every member and limit. `code` is what [`Self::build_code`] gave.
    pub(super) fn check(&self, code: &Code) -> Result<()> {
        check_name(&self.name)?;
        let shards = self.base.parts.first().map_or(1, |part| part.nodes.len());
        check_shards(code, shards)?;
        self.check_publisher()?;
        self.check_settings(code)?;
        self.check_stack()?;
        self.layers().try_for_each(|layer| layer.check(code, self, shards))?;

        // Under one key, a block of one part would pass for the block of that number in another.
        let seals =
            self.layers().flat_map(|layer| &layer.parts).map(|part| &part.seal).collect_vec();
        ensure!(
            seals.iter().tuple_combinations().all(|(a, b)| a != b),
            Invalid,
            "two parts share a key"
        );
        Ok(())
    }

    /// Checks that the optional members suit the code, the schema and each other.
    fn check_settings(&self, code: &Code) -> Result<()> {
        ensure!(
            self.oldest.is_none_or(|oldest| (1..=self.sequence).contains(&oldest)),
            Invalid,
            "the oldest version that it stands by is not from 1 to its own number"
        );
        ensure!(
            self.collude.is_none_or(|collude| (1..=code.servers()).contains(&collude)),
            Invalid,
            "it is shaped for no number of colluding servers that {code} has"
        );
        ensure!(
            self.matching.as_ref().is_none_or(|matching| matching.suits(&self.schema)),
            Invalid,
            "the way that its keys match does not suit its records"
        );
        ensure!(
            self.fingerprints.as_ref().is_none_or(|fingerprints| {
                (1..=Fingerprints::MAX_BYTES).contains(&fingerprints.bytes)
                    && self.matching.is_none()
                    && self.schema.takes_patches()
            }),
            Invalid,
            "its fingerprints do not suit its keys"
        );
        let can_be_hidden = self.matching.is_none()
            && self.compression.is_none()
            && self.fingerprints.is_none()
            && self.schema.takes_patches()
            && self.publisher.is_some();
        ensure!(
            self.hidden.is_none() || can_be_hidden,
            Invalid,
            "a hidden table is signed, and has no rules, raw records, compression or fingerprints"
        );
        Ok(())
    }

    /// Checks the pace, and that the table may have the patches that it lists.
    fn check_stack(&self) -> Result<()> {
        ensure!(
            self.pace.is_none_or(Pace::is_in_range),
            Invalid,
            "its pace is not from a millisecond to 366 days"
        );
        ensure!(
            if self.pace.is_some() { self.patch.is_none() } else { self.patches.is_empty() },
            Invalid,
            "its patches are not listed as its pace, or its lack of one, calls for"
        );
        ensure!(
            self.patches.len() <= MAX_PATCHES,
            Invalid,
            "it has more patches than the limit of {MAX_PATCHES}"
        );
        ensure!(
            self.layers().count() == 1 || self.schema.takes_patches(),
            Invalid,
            "raw records take no patch"
        );
        Ok(())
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

/// Checks that a table on `code` can be cut into this many `shards`.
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
