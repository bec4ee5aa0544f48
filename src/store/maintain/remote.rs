//! Helpers that are running servers.

use std::{ops::Range, path::PathBuf};

use itertools::Itertools;

use super::helper::{Helper, Remote};
use crate::{
    client::{
        block_on,
        transport::{Post, Server},
    },
    error::Result,
    matrix::Matrix,
    store::Part,
    table::Manifest,
    wire,
};

struct Connection {
    server: Server,
    /// The longest reply that it gives.
    reply_bytes: usize,
}

impl Helper {
    /// Asks a server what it holds, of the named database or of all.
    pub fn server(server: Server, database: Option<&str>) -> Result<Self> {
        let versions = block_on(versions(&server, database))??;
        let reply_bytes = versions.iter().map(|version| version.limits.reply_bytes).min();
        let reply_bytes = reply_bytes.ok_or_else(|| server.fault("serves no database"))?;
        let parts = |version: &wire::Database| {
            let manifest = Manifest::from_json(version.manifest.get())?;
            let part = |shard| Part::new(&manifest, version.server, shard, PathBuf::new());
            (0..manifest.shards()).map(part).collect::<Result<Vec<_>>>()
        };
        let parts: Result<_> = versions.iter().map(parts).flatten_ok().collect();
        let parts = parts.map_err(|cause| server.fault(format!("describes no share: {cause}")))?;
        let name = server.fault("").server().into();
        let connection = Connection { server, reply_bytes };
        Ok(Self { name, parts, remote: Some(Box::new(connection)) })
    }
}

/// The newest and the previous version of each database. One that lacks the named database lists
/// all, so that it can be told from another build.
async fn versions(server: &Server, database: Option<&str>) -> Result<Vec<wire::Database>> {
    let (mut versions, _) = server.databases().await?;
    if versions.iter().any(|newest| Some(&*newest.name) == database) {
        versions.retain(|newest| Some(&*newest.name) == database);
    }
    for index in 0..versions.len() {
        let newest = &versions[index];
        if let Some(previous) = newest.versions.get(1) {
            let (previous, _) = server.describe(&newest.name, Some(previous)).await?;
            versions.push(previous);
        }
    }
    Ok(versions)
}

impl Remote for Connection {
    fn combine(&self, part: &Part, words: Range<usize>, matrix: &Matrix) -> Result<Vec<u8>> {
        let (manifest, shard) = (part.manifest(), part.shard().to_string());
        let word_bytes = matrix.rows() * manifest.row_bytes();
        let step = (self.reply_bytes / word_bytes).max(1);
        let matrix = matrix.iter_rows().map(|row| row.iter().map(|&e| e.into()).collect());
        let mut request = wire::Repair { words: 0..0, matrix: matrix.collect() };
        let mut rows = Vec::new();
        for start in words.clone().step_by(step) {
            request.words = start..words.end.min(start.saturating_add(step));
            let sharded = ["shards", &shard, "repair"];
            rows.append(&mut block_on(self.server.post(Post {
                database: manifest.name(),
                version: manifest.version(),
                route: if manifest.shards() > 1 { &sharded } else { &["repair"] },
                parameters: &[],
                content_type: "application/json",
                body: serde_json::to_vec(&request).expect("it is only numbers").into(),
                reply_bytes: request.words.len() * word_bytes,
            }))??);
        }
        Ok(rows)
    }
}
