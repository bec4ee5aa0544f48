//! Running servers as helpers of a repair, reached through their repair routes.

use std::{ops::Range, path::PathBuf};

use itertools::Itertools;

use super::helper::{Helper, Remote};
use crate::{
    error::Result,
    matrix::Matrix,
    store::{Part, share::retention::KEPT_VERSIONS},
    table::{Manifest, side::SideFile},
    transport::{Driver, Io, Post, Server, block_on},
    wire,
};

/// A running server, with what drives its requests.
struct RemoteShare {
    server: Server,
    driver: Driver,
    /// The longest reply that the server gives.
    reply_bytes: usize,
}

impl Helper {
    /// A helper that is the running `server`, which is asked what it holds of `database`, or else of all.
    pub fn server(server: Server, driver: Driver, database: Option<&str>) -> Result<Self> {
        let versions =
            block_on(driver.run(|io| versions(io, server.clone(), database.map(Into::into))))??;
        let reply_bytes = versions.iter().map(|version| version.limits.reply_bytes).min();
        let reply_bytes = reply_bytes.ok_or_else(|| server.fault("serves no database"))?;
        let parts: Result<_> = versions.iter().map(parts_of).flatten_ok().collect();
        let parts = parts.map_err(|cause| server.fault(format!("describes no share: {cause}")))?;
        let name = server.fault("").server().into();
        let remote = RemoteShare { server, driver, reply_bytes };
        Ok(Self { name, parts, remote: Some(Box::new(remote)) })
    }
}

/// The parts of the share that a server describes in `version`. They have no folder.
fn parts_of(version: &wire::Database) -> Result<Vec<Part>> {
    let manifest = Manifest::from_json(version.manifest.get())?;
    let mut parts = Vec::new();
    for shard in 0..manifest.shards() {
        parts.extend(Part::new(&manifest, version.server, shard, PathBuf::new())?.all());
    }
    Ok(parts)
}

/// Asks `server` to describe its versions of `database`. If none is named, or the server lacks it,
/// this gives those of every database, so that an error can say what the server holds instead.
async fn versions(io: Io, server: Server, database: Option<String>) -> Result<Vec<wire::Database>> {
    let database = database.as_deref();
    let mut versions = server.databases(&io).await?.description;
    if versions.iter().any(|newest| Some(newest.name.as_str()) == database) {
        versions.retain(|newest| Some(newest.name.as_str()) == database);
    }
    for index in 0..versions.len() {
        let wire::Database { name, versions: listed, .. } = versions[index].clone();
        for older in listed.iter().take(KEPT_VERSIONS).skip(1) {
            versions.push(server.describe(&io, &name, Some(older)).await?.description);
        }
    }
    Ok(versions)
}

impl Remote for RemoteShare {
    fn combine(&self, part: &Part, words: Range<usize>, matrix: &Matrix) -> Result<Vec<u8>> {
        let step = (self.reply_bytes / (matrix.rows() * part.row_bytes())).max(1);
        let matrix =
            matrix.iter_rows().map(|row| row.iter().map(|&e| e.into()).collect()).collect_vec();
        let mut rows = Vec::new();
        for start in words.clone().step_by(step) {
            let words = start..words.end.min(start.saturating_add(step));
            let request = wire::Repair { words, matrix: matrix.clone() };
            let reply = self.driver.run(|io| ask(io, self.server.clone(), part.clone(), request));
            rows.append(&mut block_on(reply)??);
        }
        Ok(rows)
    }

    fn side_file(&self, manifest: &Manifest, file: SideFile) -> Result<Vec<u8>> {
        let server = self.server.clone();
        let manifest = manifest.clone();
        let fetch = |io| async move { server.side_file(&io, None, &manifest, file).await };
        Ok(block_on(self.driver.run(fetch))??)
    }
}

/// Sends one `request` to the repair route of `part`, and returns the rows of the reply.
async fn ask(io: Io, server: Server, part: Part, request: wire::Repair) -> Result<Vec<u8>> {
    let manifest = part.manifest();
    let shard = part.shard().to_string();
    let sharded = ["shards", &shard, "repair"];
    let number = (part.number() > 0).then(|| ("part", part.number().to_string()));
    let post = Post {
        database: manifest.name(),
        version: manifest.version(),
        share: part.server(),
        peer: None,
        route: if manifest.shards() > 1 { &sharded } else { &["repair"] },
        parameters: number.as_slice(),
        content_type: "application/json",
        body: serde_json::to_vec(&request).expect("it is only numbers").into(),
        reply_bytes: request.words.len() * request.matrix.len() * part.row_bytes(),
    };
    Ok(server.post(&io, post).await?.body)
}
