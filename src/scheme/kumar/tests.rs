//! The schemes for any linear code: their rates, their privacy, and the optimiser against brute force.

use itertools::{Itertools, iproduct};
use rand::RngExt;

use super::{finite::Finite, query_codes};
use crate::{
    code::Code,
    field::Coefficients,
    matrix::{Cover, Matrix, WorkBudget},
    scheme::{Coins, Draw, Protocol, Rate, Setting, Traffic, choose, testing::*},
    testing::{self, assert_fails, code, field},
};

/// Sparse enough that many fall short of capacity.
fn random_codes(seed: u64, count: usize, longest: usize) -> impl Iterator<Item = Code> {
    let mut rng = testing::rng(seed);
    let draw = move || {
        let field = field(rng.random_range(2..=5));
        let n = rng.random_range(2..=longest);
        let k = rng.random_range(1..n);
        let dense = testing::matrix(&mut rng, &field, k, n);
        let entry = |i, j| if rng.random_ratio(3, 4) { dense[(i, j)] } else { 0 };
        Code::from_generator(Matrix::from_fn(&field, k, n, entry)).ok()
    };
    std::iter::repeat_with(draw).flatten().take(count)
}

#[test]
fn the_rate_on_a_random_code_is_the_one_its_weights_allow() {
    let mut short = 0;
    let mut none = 0;
    for code in random_codes(1, 400, 10) {
        let n = code.servers() as u64;
        let k = code.dimension() as u64;
        let weights = code.generalized_weights().unwrap();
        let least = (1..).zip(weights).map(|(s, d)| Rate::new(d as u64, s)).min().unwrap();
        let expected = Rate::new(k, n) * (least - 1);
        if expected == Rate::ZERO {
            assert_fails(choose(&setting(&code, 1), Some("kumar-2")), "is only on servers");
            none += 1;
        } else {
            assert_eq!(assert_retrieves("kumar-2", &setting(&code, 1)), expected);
            short += usize::from(expected < Rate::new(n - k, n));
        }
    }
    assert!(short > 50 && none > 20, "{short} fall short of capacity and {none} allow nothing");
}

/// Whether any `sets` information sets and `patterns` correctable patterns hold each coordinate
/// equally often, by trying them all.
fn exists(generator: &Matrix, checks: &Matrix, sets: usize, patterns: usize) -> bool {
    let independent = |matrix: &Matrix| {
        let is_independent =
            |set: &Vec<usize>| matrix.select_columns(set.clone()).rank() == set.len();
        (0..matrix.columns()).powerset().filter(is_independent).collect_vec()
    };
    let unions = |parts: Vec<Vec<usize>>, count| {
        (0..count).fold(std::collections::HashSet::from([vec![]]), |unions, _| {
            iproduct!(&unions, &parts)
                .map(|(a, b)| a.iter().merge(b).copied().collect_vec())
                .collect()
        })
    };
    let mut bases = independent(generator);
    bases.retain(|set| set.len() == generator.rows());
    !unions(bases, sets).is_disjoint(&unions(independent(checks), patterns))
}

#[test]
fn the_optimiser_agrees_with_brute_force_on_any_two_codes() {
    let mut rng = testing::rng(2);
    for code in random_codes(2, 120, 5) {
        let generator = code.generator();
        let n = code.servers();
        let rows = rng.random_range(1..n);
        let (checks, _) = testing::matrix(&mut rng, code.field(), rows, n).echelon();
        let best = iproduct!(1..=checks.rows(), 1..=code.dimension())
            .filter(|&(sets, patterns)| exists(generator, &checks, sets, patterns))
            .map(|(sets, patterns)| Rate::new(sets as u64, patterns as u64))
            .max();
        let cover = Cover::best(generator, &checks, &mut WorkBudget::default()).ok();
        let ratio = |c: &Cover| Rate::new(c.information_sets.len() as u64, c.patterns.len() as u64);
        assert_eq!(cover.as_ref().map(ratio), best, "{generator:?}\n{checks:?}");

        let Some(Cover { information_sets, patterns }) = cover else { continue };
        assert!(information_sets.iter().all(|set| code.is_information_set(set)));
        assert!(patterns.iter().all(|set| checks.select_columns(set.clone()).rank() == set.len()));
        assert_eq!(information_sets.concat().iter().counts(), patterns.concat().iter().counts());
    }
}

#[test]
fn a_search_stops_when_its_effort_is_spent() {
    let code = code("rm:r=2,m=6", 2);
    let mut effort = WorkBudget::default();
    effort.spend((1 << 30) - 200_000).unwrap();
    assert_fails(
        Cover::best(code.generator(), &code.generator().kernel(), &mut effort),
        "past its limit",
    );
}

#[test]
fn every_query_code_is_as_private_as_it_claims() {
    let named = ["rm:r=1,m=4", "tamo-barg:n=9,k=4,r=2", "replica:n=17", "hamming:m=3"];
    for code in random_codes(3, 60, 12).chain(named.map(|name| code(name, 16))) {
        for masks in
            (2..=code.servers().min(7)).flat_map(|t| query_codes::known(&setting(&code, t)))
        {
            let t = masks.proven_privacy.min(code.servers());
            assert_eq!(masks.generator.has_independent_columns(t), Some(true), "{code:?}");
        }
    }
}

#[test]
fn any_code_retrieves_against_fewer_servers_than_its_distance() {
    for code in random_codes(4, 100, 9) {
        for t in 2..code.distance().unwrap() {
            let rate = assert_retrieves("kumar-3", &setting(&code, t));
            assert!(rate >= Rate::new(1, code.servers() as u64));
        }
    }
}

#[test]
fn reed_muller_masks_are_bits_against_several_servers() {
    // The rate is one less the dimension of the star product over n.
    for (name, t, rate) in [
        ("replica:n=7", 2, Rate::new(4, 7)),
        ("replica:n=8", 3, Rate::new(1, 2)),
        ("replica:n=16", 7, Rate::new(5, 16)),
        ("rs:n=16,k=2", 3, Rate::new(1, 2)),
        ("rm:r=1,m=4", 3, Rate::new(5, 16)),
    ] {
        let code = code(name, 256);
        assert_eq!(assert_retrieves("reed-muller", &setting(&code, t)), rate, "{name}");
        let retrieval = choose(&setting(&code, t), Some("reed-muller")).unwrap();
        assert_eq!(retrieval.protocol.traffic().form.coefficients, Coefficients::Bits);
    }
    let code = code("replica:n=4", 256);
    let tiny = |t| Setting { words: 2, ..setting(&code, t) };
    let protocol = choose(&tiny(3), Some("reed-muller")).unwrap().protocol;
    assert_eq!(find_leak(&*protocol, &tiny(3)), None);
    assert!(find_leak(&*protocol, &tiny(4)).is_some());
}

#[test]
fn protocol_1_has_the_rate_of_theorem_1() {
    for code in random_codes(5, 40, 6) {
        let Ok(cover) = code.cover() else { continue };
        let kappa = cover.patterns.len() as u64;
        let nu = kappa + cover.information_sets.len() as u64;
        for words in (1..6).take_while(|&f| nu.pow(f as u32) <= 256) {
            let limit =
                Rate::new((nu - kappa) * code.dimension() as u64, kappa * code.servers() as u64);
            let expected = limit / (Rate::ONE - Rate::new(kappa, nu).pow(words as i32));
            assert_eq!(
                assert_retrieves("kumar-1", &Setting { words, ..setting(&code, 1) }),
                expected
            );
        }
    }
}

/// A protocol whose stripes stay in order.
struct Unshuffled(Finite);

struct InOrder;

impl Coins for InOrder {
    fn below(&mut self, bound: usize) -> usize {
        bound - 1
    }
}

impl Protocol for Unshuffled {
    fn traffic(&self) -> Traffic {
        self.0.traffic()
    }

    fn draw(&self, wanted: &[usize], _: &mut dyn Coins) -> Draw {
        self.0.draw(wanted, &mut InOrder)
    }
}

#[test]
fn protocol_1_gives_one_view_for_every_block_only_if_it_shuffles() {
    let code = code("replica:n=2", 2);
    let setting = Setting { words: 2, ..setting(&code, 1) };
    let finite = Finite::new(&setting).unwrap();
    assert_eq!(find_leak(&finite, &setting), None);
    assert_eq!(find_leak(&finite, &Setting { collude: 2, ..setting }), Some(vec![0, 1]));
    assert!(find_leak(&Unshuffled(finite), &setting).is_some());
}

/// With uniform permutations, these two facts make the views equal where they are too many to list.
#[test]
fn protocol_1_repeats_no_stripe_and_sums_the_same_blocks_whichever_is_wanted() {
    for (name, words) in [("replica:n=2", 6), ("rs:n=3,k=2", 4), ("rs:n=5,k=2", 4)] {
        let code = code(name, 256);
        let finite = Finite::new(&Setting { words, ..setting(&code, 1) }).unwrap();
        let stripes = finite.traffic().form.stripes;
        let shape = |queries: &Vec<Vec<u8>>| {
            let ones = |query| {
                Coefficients::Bits.decode(code.field(), query).into_iter().positions(|bit| bit == 1)
            };
            assert!(queries.iter().flat_map(|query| ones(query)).all_unique());
            queries.iter().map(|query| ones(query).map(|i| i / stripes).collect_vec()).collect_vec()
        };
        let draws = (0..words).map(|wanted| finite.draw(&[wanted], &mut testing::rng(6)).queries);
        assert!(draws.flatten().map(|queries| shape(&queries)).all_equal());
    }
}

#[test]
fn any_wrong_answer_spoils_protocol_1_whichever_block_is_wanted() {
    // Short of capacity, so some answers are redundant. The rows are padded too.
    let generator = [[1u16, 0, 0, 1, 0], [0, 1, 0, 1, 0], [0, 0, 1, 0, 1]];
    let code = Code::from_generator(Matrix::from_rows(&field(256), &generator).unwrap()).unwrap();
    let setting = Setting { words: 2, row_bytes: 11, ..setting(&code, 1) };
    let finite = Finite::new(&setting).unwrap();
    let servers = Servers::new(&setting);
    let form = finite.traffic().form;
    for wanted in 0..2 {
        let draw = finite.draw(&[wanted], &mut testing::rng(7));
        let honest = servers.answers(form, &draw.queries);
        for (answer, byte) in iproduct!(0..honest.len(), 0..2) {
            let mut answers = honest.clone();
            answers[answer][byte] ^= 1;
            let answers = answers.iter().map(Vec::as_slice).collect_vec();
            let rows = draw.decoder.decode(code.field(), &answers, form.stripes, setting.row_bytes);
            assert_ne!(rows, servers.blocks[wanted], "answer {answer}, byte {byte}");
        }
    }
}

#[test]
fn protocol_1_refuses_a_large_table_with_the_size_it_would_need() {
    let code = code("rs:n=5,k=2", 256);
    let refused = |words| choose(&Setting { words, ..setting(&code, 1) }, Some("kumar-1"));
    assert_fails(refused(5), "5^5 stripes a row, and the limit is 1024; it fits at most 4 blocks");
    assert_fails(refused(1 << 32), "5^4294967296 stripes");
}
