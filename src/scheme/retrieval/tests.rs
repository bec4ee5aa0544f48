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

/// Asserts that a run decodes to the blocks that it names, among which are those wanted.
fn assert_retrieves(retrieval: &Retrieval, setting: &Setting, servers: &Servers) {
    let Setting { code, words, row_bytes, allowed, .. } = *setting;
    let mut rng = rng(2);
    let encoding = retrieval.encoding;
    let count = servers.blocks.len();
    let engine = |server: usize, shard| {
        let symbols = code.served(server).len();
        let held = shard_words(words, allowed.shards, shard);
        let rows = servers.shares[server][held.start * symbols..held.end * symbols].concat();
        let rows = Rows::new(code.field(), row_bytes, &rows).unwrap();
        Engine::new(rows, &Device::Cpu(Default::default()), Verify::Digest)
    };
    for first in [0, count / 2, count - 1] {
        let mut wanted = vec![first];
        wanted.resize_with(retrieval.blocks(), || rng.random_range(0..count));
        let (run, queries) = retrieval.draw(&wanted, allowed.shards, &mut rng);
        let mut answers = Vec::new();
        for server in 0..code.servers() {
            let cut = encoding.cut(code.served(server).len());
            let mut sum = Vec::new();
            for (shard, queries) in queries.iter().enumerate() {
                let queries =
                    queries[server].iter().map(|query| (encoding.kind, &query[..])).collect_vec();
                wire::shards::add(
                    code.field(),
                    &mut sum,
                    &engine(server, shard).answer(cut, &queries).unwrap(),
                );
            }
            answers.extend(sum);
        }
        let answers = answers.chunks(encoding.answer_bytes(code.field(), row_bytes)).collect_vec();
        let rows = run.decoder.decode_sums(
            code.field(),
            &answers,
            encoding.sums(),
            encoding.form.stripes,
            row_bytes,
        );
        let zeros = vec![0; servers.blocks[0].len()];
        let expected =
            run.blocks.iter().flat_map(|block| block.map_or(&zeros, |b| &servers.blocks[b]));
        assert!(
            rows == (expected.copied().collect(), true),
            "{} on {code}: {encoding:?}",
            retrieval.scheme.name
        );
        assert!(wanted.iter().all(|&block| run.blocks.contains(&Some(block))));
    }
}

/// Runs each scheme that applies on each family of codes, and returns those that did.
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
        let servers = Servers::new(&setting);
        let applies = setting.check().is_ok();
        for retrieval in schemes().filter(|_| applies).flat_map(|scheme| scheme.prepare(&setting)) {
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

/// The two keys of a pair differ only in their roots, and together they tell the word.
#[test]
fn no_server_gets_both_keys_of_a_pair_and_its_marks_are_the_same_for_any_block() {
    for retrieval in retrieve_with(query::Queries::Point, &[(1, 0, 1), (1, 1, 1)]) {
        let [first, other] = [0, 700].map(|block| {
            retrieval.draw(&vec![block; retrieval.blocks()], 1, &mut rng(block as u64)).1.remove(0)
        });
        for (server, queries) in first.iter().enumerate() {
            let length = point::term_bytes(803, retrieval.code.served(server).len());
            let [terms, others] = [queries, &other[server]].map(|queries| {
                let terms = queries.iter().flat_map(|query| query.chunks(length));
                terms.map(|term| term.split_at(point::key_bytes(803))).collect_vec()
            });
            let keys = terms.iter().map(|(key, _)| key).unique();
            assert!(keys.map(|key| &key[16..]).all_unique(), "{}", retrieval.scheme.name);
            assert!(terms.iter().map(|(_, marks)| marks).eq(others.iter().map(|(_, marks)| marks)));
        }
    }
}
