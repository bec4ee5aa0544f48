//! Asking one server: each shard gets its own queries, and their answers add up.

use std::net::SocketAddr;

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use itertools::{Itertools, iproduct};

use super::strategy::{Section, Strategy};
use crate::{
    query::{Encoding, Kind, Queries},
    transport::{Fault, Io, Post, Reply, Server},
    wire::{self, Limits, shards},
};

/// The most requests that one server has from us at once.
const PARALLEL_SHARDS: usize = 16;
/// The most that all have together, though each may have one. Every request is an open file, and
/// macOS allows a process 256.
const PARALLEL_REQUESTS: usize = 192;

/// A server that claims a share.
///
/// It gets that share's queries and no others. Where two claim one share, both get the same
/// queries: the liar sees no more than any server, and the other's answers still count.
#[derive(Clone)]
pub(super) struct Holder {
    pub server: Server,
    /// The socket that its address last led to.
    pub peer: Option<SocketAddr>,
    pub share: usize,
    pub terms: Terms,
    /// The versions that all its latest replies listed, newest first, if they all listed any.
    pub news: Option<Vec<String>>,
}

/// What a server says that it takes.
#[derive(Clone, PartialEq)]
pub(super) struct Terms {
    pub limits: Limits,
    pub queries: Vec<Queries>,
}

impl Terms {
    pub fn takes(&self, queries: Queries) -> bool {
        queries == Queries::Dense || self.queries.contains(&queries)
    }
}

/// What a server gave for one batch.
#[derive(Default)]
pub(super) struct Answered {
    /// For each section its answers, back to back, which are valid row data.
    pub answers: Vec<Vec<u8>>,
    pub peer: Option<SocketAddr>,
    /// The versions that each reply listed.
    listed: Vec<Option<Vec<String>>>,
}

impl Answered {
    /// The versions that every reply listed, since each shard may be a process of its own.
    pub fn news(&self) -> Option<Vec<String>> {
        let lists: Vec<_> = self.listed.iter().map(Option::as_ref).collect::<Option<_>>()?;
        let is_common = |version: &&String| lists.iter().all(|list| list.contains(version));
        Some(lists.first()?.iter().filter(is_common).cloned().collect())
    }
}

impl Holder {
    /// Fails if its published terms rule out any request of the strategy.
    pub fn can_run(&self, strategy: &Strategy) -> Result<(), Fault> {
        iproduct!(&strategy.sections, 0..strategy.manifest.shards())
            .try_for_each(|(section, shard)| self.capacity(strategy, section, shard).map(drop))
    }

    /// The most queries that one request to a shard may hold.
    fn capacity(
        &self,
        strategy: &Strategy,
        section: &Section,
        shard: usize,
    ) -> Result<usize, Fault> {
        let (manifest, encoding) = (&strategy.manifest, section.retrieval.encoding);
        let kind = encoding.kind.queries();
        if !self.terms.takes(kind) {
            return Err(self
                .server
                .fault(format!("takes no {kind} queries: upgrade it, or use --queries auto")));
        }
        let extent = manifest.extent(section.parts.start, self.share, shard);
        let [query, answer] =
            [encoding.charge(manifest.code().field(), extent), section.answer_bytes(manifest)]
                .map(|bytes| bytes.saturating_mul(section.parts.len()));
        let (limits, stripes) = (self.terms.limits, encoding.form.stripes);
        match limits.queries_that_fit(query, answer) {
            fit if fit > 0 && stripes <= limits.stripes => Ok(fit),
            _ => Err(self.server.fault(format!(
                "cannot take one query of {query} bytes in {stripes} stripes with an answer of \
                 {answer} bytes: it has {limits:?}"
            ))),
        }
    }

    /// Sends the `bodies` of its share, which are by section and shard.
    pub async fn ask(
        &self,
        io: &Io,
        strategy: &Strategy,
        bodies: Vec<&[Bytes]>,
    ) -> Result<Answered, Fault> {
        let (field, sections) = (strategy.manifest.code().field(), strategy.sections.len());
        let requests =
            iproduct!(0..sections, 0..strategy.manifest.shards()).map(|(section, shard)| {
                let body = bodies[section][shard].clone();
                async move { (section, self.ask_shard(io, strategy, section, shard, body).await) }
            });
        let parallel = (PARALLEL_REQUESTS / strategy.asked.len()).clamp(1, PARALLEL_SHARDS);
        let mut requests = stream::iter(requests.collect_vec()).buffer_unordered(parallel);

        let mut answered = Answered { answers: vec![Vec::new(); sections], ..Answered::default() };
        while let Some((section, replies)) = requests.next().await {
            let mut answers = Vec::new();
            for reply in replies? {
                let versions = reply.header(wire::VERSIONS_HEADER).map(wire::read_versions);
                answered.listed.push(versions);
                answered.peer = reply.peer;
                answers.extend(reply.body);
            }
            field
                .validate_row(&answers)
                .map_err(|e| self.server.fault(format!("answered wrongly: {e}")))?;
            shards::add(field, &mut answered.answers[section], &answers);
        }
        Ok(answered)
    }

    async fn ask_shard(
        &self,
        io: &Io,
        strategy: &Strategy,
        section: usize,
        shard: usize,
        mut body: Bytes,
    ) -> Result<Vec<Reply>, Fault> {
        let (manifest, section) = (&strategy.manifest, &strategy.sections[section]);
        let (number, parameters) = (shard.to_string(), parameters(section));
        let route: &[&str] =
            if manifest.shards() == 1 { &["answers"] } else { &["shards", &number, "answers"] };
        let extent = manifest.extent(section.parts.start, self.share, shard);
        let query_bytes = section.parts.len()
            * section.retrieval.encoding.query_bytes(manifest.code().field(), extent);
        let (capacity, mut replies) = (self.capacity(strategy, section, shard)?, Vec::new());
        while !body.is_empty() {
            let count = capacity.min(body.len() / query_bytes);
            let post = Post {
                database: manifest.name(),
                version: manifest.version(),
                share: self.share,
                route,
                parameters: &parameters,
                content_type: wire::BINARY,
                body: body.split_to(count * query_bytes),
                reply_bytes: count * section.parts.len() * section.answer_bytes(manifest),
            };
            replies.push(self.server.post(io, post).await?);
        }
        Ok(replies)
    }
}

/// Whatever is at its default is left out, since the first servers refuse what they do not know.
fn parameters(Section { parts, retrieval, .. }: &Section) -> Vec<(&'static str, String)> {
    let Encoding { form, fold, kind } = retrieval.encoding;
    let mut parameters = vec![
        ("coefficients", form.coefficients.to_string()),
        ("stripes", form.stripes.to_string()),
    ];
    if parts.end > 1 {
        parameters.push(("parts", format!("{}-{}", parts.start, parts.end - 1)));
    }
    if fold > 1 {
        parameters.push(("fold", fold.to_string()));
    }
    match kind {
        Kind::Dense => {}
        Kind::Point { terms } => parameters.push(("points", terms.to_string())),
        Kind::Buckets { buckets } => parameters.push(("buckets", buckets.to_string())),
    }
    parameters
}
