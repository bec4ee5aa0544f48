//! Every scheme, in every way to write its queries.

use itertools::{Itertools, iproduct};
use rand::RngExt;

use super::*;
use crate::{
    code::families,
    engine::{Device, Engine, Rows, Verify},
    query::{self, point},
    scheme::{Allowed, schemes, testing::*},
    testing::{code, rng},
};

/// All the answers to `queries`, server after server. An engine computes each shard's, and they are added up.
fn answers(encoding: Encoding, queries: &[Sent], setting: &Setting, servers: &Servers) -> Vec<u8> {
    let Setting { code, words, row_bytes, allowed, .. } = *setting;
    let mut answers = Vec::new();
    for server in 0..code.servers() {
        let symbols = code.served(server).len();
        let mut sum = Vec::new();
        for (shard, queries) in queries.iter().enumerate() {
            let held = shard_words(words, allowed.shards, shard);
            let rows = servers.shares[server][held.start * symbols..held.end * symbols].concat();
            let rows = Rows::new(code.field(), row_bytes, &rows).unwrap();
            let engine = Engine::new(rows, &Device::Cpu(Default::default()), Verify::Digest);

            let queries =
                queries[server].iter().map(|query| (encoding.kind, &query[..])).collect_vec();
            let of_shard = engine.answer(encoding.cut(symbols), &queries).unwrap();
            wire::shards::add(code.field(), &mut sum, &of_shard);
        }
        answers.extend(sum);
    }
    answers
}

/// Asserts that a run decodes to the blocks that it names, among which are those wanted.
fn assert_retrieves(retrieval: &Retrieval, setting: &Setting, servers: &Servers) {
    let Setting { code, row_bytes, allowed, .. } = *setting;
    let field = code.field();
    let mut rng = rng(2);
    let encoding = retrieval.encoding;
    let stripes = encoding.form.stripes;
    let count = servers.blocks.len();
    for first in [0, count / 2, count - 1] {
        let mut wanted = vec![first];
        wanted.resize_with(retrieval.blocks(), || rng.random_range(0..count));
        let (run, queries) = retrieval.draw(&wanted, allowed.shards, &mut rng);

        let answers = answers(encoding, &queries, setting, servers);
        let answers = answers.chunks(encoding.answer_bytes(field, row_bytes)).collect_vec();
        let decoded = run.decoder.decode_sums(field, &answers, encoding.sums(), stripes, row_bytes);

        let zeros = vec![0; servers.blocks[0].len()];
        let expected =
            run.blocks.iter().flat_map(|block| block.map_or(&zeros, |b| &servers.blocks[b]));
        assert!(
            decoded.is_consistent && decoded.rows.iter().eq(expected),
            "{} on {code}: {encoding:?}",
            retrieval.scheme.name
        );
        assert!(wanted.iter().all(|&block| run.blocks.contains(&Some(block))));
    }
}

/// Runs each scheme that applies on each family of codes, and returns those that did. Each of `cases` is
/// a t, a number of faults to tolerate and a number of shards.
fn retrieve_with(queries: query::Queries, cases: &[(usize, usize, usize)]) -> Vec<Retrieval> {
    let mut ran = Vec::new();
    let small =
        families().map(|family| code(family.example, 256)).filter(|code| code.servers() <= 10);
    for (code, &(collude, tolerate, shards)) in iproduct!(small, cases) {
        let allowed = Allowed::new(queries, 16, shards);
        let wanted = if queries == query::Queries::Buckets { 4 } else { 1 };
        let setting = Setting {
            tolerate,
            words: 803,
            row_bytes: 5,
            wanted,
            allowed,
            ..setting(&code, collude)
        };
        if setting.check().is_err() {
            continue;
        }
        let servers = Servers::new(&setting);
        for retrieval in schemes().filter_map(|scheme| scheme.prepare(&setting).ok()) {
            assert_retrieves(&retrieval, &setting, &servers);
            ran.push(retrieval);
        }
    }
    ran
}

#[test]
fn point_keys_retrieve_by_every_plan_of_bit_masks() {
    let ran = retrieve_with(query::Queries::Point, &[(1, 0, 1), (1, 0, 3), (1, 1, 2)]);
    for name in ["star", "kumar-2", "robust"] {
        assert!(ran.iter().any(|retrieval| retrieval.scheme.name == name), "{name}");
    }
    assert!(ran.iter().any(|retrieval| retrieval.encoding.form.stripes > 1));
    assert!(ran.iter().any(|retrieval| !retrieval.code.is_scalar()));
}

#[test]
fn grid_keys_retrieve_by_every_plan_of_bit_masks_at_any_t() {
    let ran = retrieve_with(query::Queries::Grid, &[(1, 0, 2), (1, 1, 1), (2, 0, 3), (3, 0, 1)]);
    for name in ["star", "kumar-3", "robust"] {
        assert!(ran.iter().any(|retrieval| retrieval.scheme.name == name), "{name}");
    }
    assert!(ran.iter().any(|retrieval| retrieval.encoding.form.stripes > 1));
    assert!(ran.iter().any(|retrieval| retrieval.encoding.fold > 1));
    assert!(ran.iter().any(|retrieval| !retrieval.code.is_scalar()));
}

#[test]
fn folds_retrieve_by_every_scheme() {
    let ran = retrieve_with(query::Queries::Dense, &[(1, 0, 1), (2, 0, 3), (1, 1, 2)]);
    assert!(ran.iter().filter(|retrieval| retrieval.encoding.fold > 1).count() > ran.len() / 2);
}

#[test]
fn buckets_retrieve_by_every_plan_for_one_block() {
    let ran = retrieve_with(query::Queries::Buckets, &[(2, 0, 2), (1, 1, 1)]);
    for name in ["star", "kumar-3", "robust-rs", "robust"] {
        assert!(ran.iter().any(|retrieval| retrieval.scheme.name == name), "{name}");
    }
    assert!(ran.iter().any(|retrieval| retrieval.encoding.form.stripes > 1));
    assert!(ran.iter().any(|retrieval| !retrieval.code.is_scalar()));
}

/// The key and the marks of each term of point `queries` on 803 words.
fn keys_and_marks(queries: &[Vec<u8>], term_bytes: usize) -> Vec<(&[u8], &[u8])> {
    let terms = queries.iter().flat_map(|query| query.chunks(term_bytes));
    terms.map(|term| term.split_at(point::key_bytes(803))).collect()
}

/// The two keys of a pair differ only in their roots, and together they tell the word.
#[test]
fn no_server_gets_both_keys_of_a_pair_and_its_marks_are_the_same_for_any_block() {
    for retrieval in retrieve_with(query::Queries::Point, &[(1, 0, 1), (1, 1, 1)]) {
        let queries_for = |block: usize| {
            let wanted = vec![block; retrieval.blocks()];
            let (_, mut by_shard) = retrieval.draw(&wanted, 1, &mut rng(block as u64));
            by_shard.remove(0)
        };
        let first = queries_for(0);
        let other = queries_for(700);
        for (server, queries) in first.iter().enumerate() {
            let length = point::term_bytes(803, retrieval.code.served(server).len());
            let terms = keys_and_marks(queries, length);
            let others = keys_and_marks(&other[server], length);
            let keys = terms.iter().map(|(key, _)| key).unique();
            assert!(keys.map(|key| &key[16..]).all_unique(), "{}", retrieval.scheme.name);
            assert!(terms.iter().map(|(_, marks)| marks).eq(others.iter().map(|(_, marks)| marks)));
        }
    }
}
