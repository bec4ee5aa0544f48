//! Sends one batch's queries to one server.
//!
//! Each shard of its share gets its own queries, in as many requests as the server's limits call for.
//! The shards' answers add up to the share's.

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
    table::Manifest,
    transport::{Fault, Io, Post, Reply},
    wire::{self, shards},
};

/// The most requests that one server has from us at once.
const PARALLEL_SHARDS: usize = 16;
/// The most requests that all the servers have from us at once, though each may always have one.
/// Every request is an open file, and macOS allows a process 256.
const PARALLEL_REQUESTS: usize = 192;

/// What a server gave for one batch.
#[derive(Default)]
pub(super) struct Answered {
    /// For each section its answers, back to back, which are valid row data.
    pub answers: Vec<Vec<u8>>,
    /// The socket that replied.
    pub peer: Option<SocketAddr>,
    /// For each reply, the versions in its header, if it had that header.
    listed: Vec<Option<Vec<String>>>,
}

impl Answered {
    /// The versions that every reply listed, since each shard may be a process of its own.
    pub fn common_versions(&self) -> Option<Vec<String>> {
        let lists: Vec<_> = self.listed.iter().map(Option::as_ref).collect::<Option<_>>()?;
        let is_common = |version: &&String| lists.iter().all(|list| list.contains(version));
        Some(lists.first()?.iter().filter(is_common).cloned().collect())
    }
}

impl Claimant {
    /// Fails if this server's published terms rule out any request of `strategy`.
    pub fn can_run(&self, strategy: &Strategy) -> Result<(), Fault> {
        for (sections, shard) in iproduct!(strategy.requests(), 0..strategy.manifest.shards()) {
            self.capacity(strategy, &strategy.sections[sections], shard)?;
        }
        Ok(())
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
            let fault = self.server.fault(format!("takes no {kind} queries"));
            return Err(fault.advising(format!(": upgrade it, or use {auto}"), Hint::Queries));
        }

        let field = manifest.code().field();
        // A query counts against the server's limits both as it is sent, and once its keys are expanded.
        let mut sent = 0usize;
        let mut expanded = 0usize;
        let mut answer = 0usize;
        for extent in parts(sections).map(|part| manifest.extent(part, self.share, shard)) {
            sent = sent.saturating_add(encoding.query_bytes(field, extent));
            expanded = expanded.saturating_add(encoding.charge(field, extent));
            answer = answer.saturating_add(encoding.answer_bytes(field, extent.row_bytes));
        }

        let limits = self.terms.limits;
        let stripes = encoding.form.stripes;
        let fit = limits.queries_that_fit(sent, expanded, answer);
        if fit == 0 || stripes > limits.stripes {
            return Err(self.server.fault(format!(
                "cannot take one query of {expanded} bytes in {stripes} stripes with an answer of \
                 {answer} bytes: it has {limits:?}"
            )));
        }
        Ok(fit)
    }

    /// Sends this server its queries, `bodies[section][shard]`, and adds up the shards' answers.
    pub async fn ask(
        &self,
        io: &Io,
        strategy: &Strategy,
        bodies: Vec<&[Bytes]>,
    ) -> Result<Answered, Fault> {
        let mut requests = Vec::new();
        for (sections, shard) in iproduct!(strategy.requests(), 0..strategy.manifest.shards()) {
            let bodies = bodies[sections.clone()].iter().map(|all| &all[shard]).collect_vec();
            requests.push(async move {
                let replies = self.ask_shard(io, strategy, sections.clone(), shard, bodies).await;
                (sections, replies)
            });
        }
        let parallel = (PARALLEL_REQUESTS / strategy.asked.len()).clamp(1, PARALLEL_SHARDS);
        let mut requests = stream::iter(requests).buffer_unordered(parallel);

        let mut answered =
            Answered { answers: vec![Vec::new(); bodies.len()], ..Answered::default() };
        while let Some((sections, replies)) = requests.next().await {
            self.add_shard(&mut answered, strategy, sections, replies?)?;
        }
        Ok(answered)
    }

    /// Adds to `answered` one shard's `replies` for a range of the strategy's `sections`.
    fn add_shard(
        &self,
        answered: &mut Answered,
        strategy: &Strategy,
        sections: Range<usize>,
        replies: Vec<Reply>,
    ) -> Result<(), Fault> {
        let field = strategy.manifest.code().field();
        let lengths = answer_lengths(&strategy.manifest, &strategy.sections[sections.clone()]);

        let mut by_section = vec![Vec::new(); sections.len()];
        for reply in replies {
            answered.listed.push(reply.header(wire::VERSIONS_HEADER).map(wire::read_versions));
            answered.peer = reply.peer;
            field
                .validate_row(&reply.body)
                .map_err(|cause| self.server.fault(format!("answered wrongly: {cause}")))?;
            deinterleave(&reply.body, &lengths, &mut by_section);
        }

        for (sums, answers) in answered.answers[sections].iter_mut().zip(by_section) {
            if sums.is_empty() {
                *sums = answers;
            } else {
                shards::add(field, sums, &answers);
            }
        }
        Ok(())
    }

    /// Sends one shard its `bodies`, one for each of `sections`. If they do not fit in one request,
    /// the requests go one after another.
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

        let query_lengths = self.query_lengths(manifest, sections, shard);
        let query_bytes: usize = query_lengths.iter().sum();
        let answer_bytes: usize = answer_lengths(manifest, sections).iter().sum();
        let mut body = interleave(&bodies, &query_lengths);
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

    /// For each of `sections`, the length of one query to `shard` on all its parts.
    fn query_lengths(&self, manifest: &Manifest, sections: &[Section], shard: usize) -> Vec<usize> {
        let length = |Section { parts, retrieval, .. }: &Section| {
            let extent = manifest.extent(parts.start, self.share, shard);
            parts.len() * retrieval.encoding.query_bytes(manifest.code().field(), extent)
        };
        sections.iter().map(length).collect()
    }
}

/// For each of `sections`, the length of the answers to one query on all its parts.
fn answer_lengths(manifest: &Manifest, sections: &[Section]) -> Vec<usize> {
    sections.iter().map(|section| section.parts.len() * section.answer_bytes(manifest)).collect()
}

/// Joins the sections' `bodies` into one: the first query of each, then the second of each, and so
/// on. `lengths` gives the length of a query in each.
fn interleave(bodies: &[&Bytes], lengths: &[usize]) -> Bytes {
    if let [only] = bodies {
        return Bytes::clone(only);
    }
    let mut joined = Vec::with_capacity(bodies.iter().map(|body| body.len()).sum());
    for query in 0..bodies[0].len() / lengths[0] {
        for (body, &length) in bodies.iter().zip(lengths) {
            joined.extend_from_slice(&body[query * length..][..length]);
        }
    }
    joined.into()
}

/// Appends the answers in a reply's `body` to those of their `sections`. They come in the order of
/// [`interleave`], and `lengths` gives the length of an answer in each section.
fn deinterleave(body: &[u8], lengths: &[usize], sections: &mut [Vec<u8>]) {
    for mut rest in body.chunks(lengths.iter().sum()) {
        for (answers, &length) in sections.iter_mut().zip(lengths) {
            answers.extend_from_slice(rest.split_off(..length).expect("its length was checked"));
        }
    }
}

/// The parts of some neighbouring `sections`.
fn parts(sections: &[Section]) -> Range<usize> {
    sections[0].parts.start..sections[sections.len() - 1].parts.end
}

/// The URL parameters of a request for `sections`. Whatever is at its default is left out, since the
/// first release of the server refuses a parameter that it does not know.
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
