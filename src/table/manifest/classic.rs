//! Manifests of format 1, which can describe only one part, under a Merkle root.

use serde::{Deserialize, Serialize};

use super::Body;
use crate::{
    field::Element,
    table::{Digest, Layer, Part, Schema, index::Index, seal::Seal},
};

/// The members of a manifest of format 1, in their stored order.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Classic {
    name: String,
    sequence: u64,
    field: String,
    code: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    generator: Option<Vec<Vec<Element>>>,
    words: usize,
    row_bytes: usize,
    records: u64,
    schema: Schema,
    index: Index,
    root: Digest,
    nodes: Vec<Vec<Vec<Digest>>>,
}

impl Classic {
    /// `body` as format 1 stores it. `None` unless its base is sealed by a Merkle root.
    pub fn of(body: &Body) -> Option<Self> {
        let Body { name, sequence, field, code, generator, records, schema, base, .. } =
            body.clone();
        let Layer { words, row_bytes, index, parts, .. } = base;
        let Part { seal: Seal::Root(root), nodes } = parts.into_iter().next()? else { return None };
        Some(Self {
            name,
            sequence,
            field,
            code,
            generator,
            words,
            row_bytes,
            records,
            schema,
            index,
            root,
            nodes,
        })
    }
}

impl From<Classic> for Body {
    fn from(classic: Classic) -> Self {
        let Classic {
            name,
            sequence,
            field,
            code,
            generator,
            words,
            row_bytes,
            records,
            schema,
            index,
            root,
            nodes,
        } = classic;
        let parts = vec![Part { seal: Seal::Root(root), nodes }];
        let base = Layer { words, row_bytes, block_rows: None, index, side: None, parts };
        Self {
            name,
            sequence,
            oldest: None,
            pace: None,
            field,
            code,
            generator,
            records,
            schema,
            matching: None,
            compression: None,
            fingerprints: None,
            hidden: None,
            collude: None,
            base,
            patch: None,
            patches: Vec::new(),
            publisher: None,
        }
    }
}
