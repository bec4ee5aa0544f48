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

struct Connection {
    server: Server,
    driver: Driver,
    /// The longest reply that it gives.
    reply_bytes: usize,
}

impl Helper {
    /// A helper that is the running `server`, which is asked what it holds of `database`, or else of all.
    pub fn server(server: Server, driver: Driver, database: Option<&str>) -> Result<Self> {
        let versions =
            block_on(driver.run(|io| versions(io, server.clone(), database.map(Into::into))))??;
        let reply_bytes = versions.iter().map(|version| version.limits.reply_bytes).min();
        let reply_bytes = reply_bytes.ok_or_else(|| server.fault("serves no database"))?;
        let parts = |version: &wire::Database| {
            let manifest = Manifest::from_json(version.manifest.get())?;
            let part = |shard| Part::new(&manifest, version.server, shard, PathBuf::new());
            (0..manifest.shards())
                .map(|shard| Ok(part(shard)?.all().collect_vec()))
                .flatten_ok()
                .collect::<Result<Vec<_>>>()
        };
        let parts: Result<_> = versions.iter().map(parts).flatten_ok().collect();
        let parts = parts.map_err(|cause| server.fault(format!("describes no share: {cause}")))?;
        let name = server.fault("").server().into();
        let connection = Connection { server, driver, reply_bytes };
        Ok(Self { name, parts, remote: Some(Box::new(connection)) })
    }
}

/// The versions of each database. One that lacks the named database lists
/// all, so that it can be told from another build.
async fn versions(io: Io, server: Server, database: Option<String>) -> Result<Vec<wire::Database>> {
    let database = database.as_deref();
    let (mut versions, _) = server.databases(&io).await?;
    if versions.iter().any(|newest| Some(&*newest.name) == database) {
        versions.retain(|newest| Some(&*newest.name) == database);
    }
    for index in 0..versions.len() {
        let wire::Database { name, versions: listed, .. } = versions[index].clone();
        for older in listed.iter().take(KEPT_VERSIONS).skip(1) {
            versions.push(server.describe(&io, &name, Some(older)).await?.0);
        }
    }
    Ok(versions)
}

impl Remote for Connection {
    fn combine(&self, part: &Part, words: Range<usize>, matrix: &Matrix) -> Result<Vec<u8>> {
        let step = (self.reply_bytes / (matrix.rows() * part.row_bytes())).max(1);
        let matrix =
            matrix.iter_rows().map(|row| row.iter().map(|&e| e.into()).collect()).collect_vec();
        let mut rows = Vec::new();
        for start in words.clone().step_by(step) {
            let words = start..words.end.min(start.saturating_add(step));
            let request = wire::Repair { words, matrix: matrix.clone() };
            rows.append(&mut block_on(
                self.driver.run(|io| ask(io, self.server.clone(), part.clone(), request)),
            )??);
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
