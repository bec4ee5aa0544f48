//! Asking one server: each shard gets its own queries, and their answers add up.

use std::{net::SocketAddr, ops::Range};

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use itertools::{Itertools, iproduct};

use super::{
    claimant::Claimant,
    strategy::{Section, Strategy},
};
use crate::{
    error::Hint,
    query::{Encoding, Queries},
    transport::{Fault, Io, Post, Reply},
    wire::{self, shards},
};

/// The most requests that one server has from us at once.
const PARALLEL_SHARDS: usize = 16;
/// The most that all have together, though each may have one. Every request is an open file, and
/// macOS allows a process 256.
const PARALLEL_REQUESTS: usize = 192;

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

impl Claimant {
    /// Fails if this server's published terms rule out any request of `strategy`.
    pub fn can_run(&self, strategy: &Strategy) -> Result<(), Fault> {
        iproduct!(strategy.requests(), 0..strategy.manifest.shards()).try_for_each(
            |(sections, shard)| {
                self.capacity(strategy, &strategy.sections[sections], shard).map(drop)
            },
        )
    }

    /// The most queries that one request to a shard may hold.
    fn capacity(
        &self,
        strategy: &Strategy,
        sections: &[Section],
        shard: usize,
    ) -> Result<usize, Fault> {
        let manifest = &strategy.manifest;
        let encoding = sections[0].retrieval.encoding;
        let kind = encoding.kind.traits().queries;
        if !self.terms.takes(kind) {
            let auto = Hint::Queries.choice(Queries::Auto);
            let problem = format!("takes no {kind} queries: upgrade it, or use {auto}");
            return Err(self.server.fault(problem).with_hint(Hint::Queries));
        }
        let field = manifest.code().field();
        let [mut sent, mut query, mut answer] = [0usize; 3];
        for extent in parts(sections).map(|part| manifest.extent(part, self.share, shard)) {
            sent = sent.saturating_add(encoding.query_bytes(field, extent));
            query = query.saturating_add(encoding.charge(field, extent));
            answer = answer.saturating_add(encoding.answer_bytes(field, extent.row_bytes));
        }
        let limits = self.terms.limits;
        let stripes = encoding.form.stripes;
        match limits.queries_that_fit(sent, query, answer) {
            fit if fit > 0 && stripes <= limits.stripes => Ok(fit),
            _ => Err(self.server.fault(format!(
                "cannot take one query of {query} bytes in {stripes} stripes with an answer of \
                 {answer} bytes: it has {limits:?}"
            ))),
        }
    }

    /// Sends this server its queries, `bodies`, which are by section and shard, and adds up the shards'
    /// answers.
    pub async fn ask(
        &self,
        io: &Io,
        strategy: &Strategy,
        bodies: Vec<&[Bytes]>,
    ) -> Result<Answered, Fault> {
        let manifest = &strategy.manifest;
        let field = strategy.manifest.code().field();
        let requests =
            iproduct!(strategy.requests(), 0..manifest.shards()).map(|(sections, shard)| {
                let bodies = bodies[sections.clone()].iter().map(|all| &all[shard]).collect_vec();
                async move {
                    (sections.clone(), self.ask_shard(io, strategy, sections, shard, bodies).await)
                }
            });
        let parallel = (PARALLEL_REQUESTS / strategy.asked.len()).clamp(1, PARALLEL_SHARDS);
        let mut requests = stream::iter(requests.collect_vec()).buffer_unordered(parallel);

        let mut answered =
            Answered { answers: vec![Vec::new(); bodies.len()], ..Answered::default() };
        while let Some((sections, replies)) = requests.next().await {
            let lengths = strategy.sections[sections.clone()]
                .iter()
                .map(|s| s.parts.len() * s.answer_bytes(manifest))
                .collect_vec();
            let mut answers = vec![Vec::new(); sections.len()];
            for reply in replies? {
                let versions = reply.header(wire::VERSIONS_HEADER).map(wire::read_versions);
                answered.listed.push(versions);
                answered.peer = reply.peer;
                field
                    .validate_row(&reply.body)
                    .map_err(|e| self.server.fault(format!("answered wrongly: {e}")))?;
                for mut rest in reply.body.chunks(lengths.iter().sum()) {
                    for (answers, &length) in answers.iter_mut().zip(&lengths) {
                        answers.extend_from_slice(
                            rest.split_off(..length).expect("its length was checked"),
                        );
                    }
                }
            }
            for (sums, answers) in answered.answers[sections].iter_mut().zip(answers) {
                if sums.is_empty() { *sums = answers } else { shards::add(field, sums, &answers) }
            }
        }
        Ok(answered)
    }

    async fn ask_shard(
        &self,
        io: &Io,
        strategy: &Strategy,
        sections: Range<usize>,
        shard: usize,
        bodies: Vec<&Bytes>,
    ) -> Result<Vec<Reply>, Fault> {
        let manifest = &strategy.manifest;
        let sections = &strategy.sections[sections];
        let number = shard.to_string();
        let parameters = parameters(sections);
        let route: &[&str] =
            if manifest.shards() == 1 { &["answers"] } else { &["shards", &number, "answers"] };
        let length = |Section { parts, retrieval, .. }: &Section| {
            let extent = manifest.extent(parts.start, self.share, shard);
            parts.len() * retrieval.encoding.query_bytes(manifest.code().field(), extent)
        };
        let query_bytes: usize = sections.iter().map(length).sum();
        let answer_bytes: usize =
            sections.iter().map(|s| s.parts.len() * s.answer_bytes(manifest)).sum();
        let mut body = match bodies[..] {
            [only] => only.clone(),
            _ => {
                let pieces = iproduct!(
                    0..bodies[0].len() / length(&sections[0]),
                    sections.iter().map(length).zip(&bodies)
                );
                pieces
                    .map(|(query, (length, body))| &body[query * length..][..length])
                    .collect_vec()
                    .concat()
                    .into()
            }
        };
        let capacity = self.capacity(strategy, sections, shard)?;
        let mut replies = Vec::new();
        while !body.is_empty() {
            let count = capacity.min(body.len() / query_bytes);
            let post = Post {
                database: manifest.name(),
                version: manifest.version(),
                share: self.share,
                peer: self.peer,
                route,
                parameters: &parameters,
                content_type: wire::BINARY,
                body: body.split_to(count * query_bytes),
                reply_bytes: count * answer_bytes,
            };
            replies.push(self.server.post(io, post).await?);
        }
        Ok(replies)
    }
}

fn parts(sections: &[Section]) -> Range<usize> {
    sections[0].parts.start..sections[sections.len() - 1].parts.end
}

/// Whatever is at its default is left out, since the first servers refuse what they do not know.
fn parameters(sections: &[Section]) -> Vec<(&'static str, String)> {
    let Encoding { form, fold, kind } = sections[0].retrieval.encoding;
    let parts = parts(sections);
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
    parameters.extend(kind.parameters().into_iter().map(|(name, value)| (name, value.to_string())));
    parameters
}
