//! The PIR codes: their generators stay fixed, and their distances and repair sets are as stated.

use itertools::{Itertools, iproduct};

use super::{PirCode, Recovery, steiner::Steiner, systematic::from_graph};
use crate::{
    code::{Code, RepairMethod},
    matrix::Matrix,
    testing::{assert_fails, code, field},
};

/// A small code of each family. The last two need characteristic 2.
const SMALL: [&str; 8] = [
    "parity:s=3",
    "cubic:s=5,sets=4",
    "steiner:points=7,size=3",
    "steiner:points=4,size=2,parts=points",
    "constant-weight:parities=7,sets=4",
    "pir-array:t=2",
    "majority-logic:n=15,sets=4",
    "pir:s=5,sets=5",
];

#[test]
fn a_generator_is_the_same_in_every_field_that_admits_it() {
    let entries = |code: Code| code.generator().iter_rows().map(<[_]>::to_vec).collect_vec();
    for (index, description) in SMALL.into_iter().enumerate() {
        let orders = if index < 6 { &[256, 65_536, 13, 9][..] } else { &[256, 65_536] };
        for &order in orders {
            assert_eq!(entries(code(description, order)), entries(code(description, 2)));
        }
    }
}

/// Shares on disk were encoded with these, so the fingerprints can never change.
#[test]
fn a_description_keeps_its_generator() {
    let shortest = iproduct!([2, 7, 12, 20, 33], 2..=9).map(|(s, k)| format!("pir:s={s},sets={k}"));
    let others = [
        "steiner:points=13,size=3",
        "steiner:points=9,size=3",
        "steiner:points=16,size=4",
        "steiner:points=21,size=5",
    ];
    let fingerprint = |descriptions: Vec<String>| {
        let generators =
            descriptions.iter().map(|description| code(description, 2).generator().clone());
        let entries =
            generators.flat_map(|g| g.iter_rows().flatten().map(|&c| c as u8).collect_vec());
        blake3::hash(&entries.collect_vec()).to_hex()[..16].to_owned()
    };
    let named = SMALL.into_iter().chain(others).map(String::from);
    assert_eq!(fingerprint(shortest.collect()), "94d0f6fb3cc2d5d9");
    assert_eq!(fingerprint(named.collect()), "2021288776b22427");
}

#[test]
fn no_server_of_a_shortest_code_stores_only_zeros() {
    for (s, k) in iproduct!((1..=30).step_by(4), 2..=8) {
        let generator = code(&format!("pir:s={s},sets={k}"), 2).generator().transpose();
        assert!(generator.iter_rows().all(|server| server.contains(&1)), "s = {s}, k = {k}");
    }
}

#[test]
fn a_stated_distance_is_the_least_weight_of_a_word() {
    for code in SMALL.map(|description| code(description, 2)) {
        let weight = |message: Vec<u16>| {
            let word = code.generator().combine_rows(&message);
            (0..code.servers()).filter(|&server| word[code.stored(server)].contains(&1)).count()
        };
        let messages = itertools::repeat_n(0..2, code.dimension()).multi_cartesian_product();
        let least = messages.skip(1).map(weight).min().unwrap();
        assert!(least >= code.structure::<Recovery>().unwrap().sets());
        assert_eq!(code.proven_distance().unwrap_or(least), least, "{code}");
    }
    assert_eq!(code("cubic:s=9,sets=3", 256).proven_distance(), Some(3));
}

#[test]
fn each_server_of_a_repair_set_follows_from_the_rest() {
    for code in SMALL.map(|description| code(description, 4)).iter().filter(|code| code.is_scalar())
    {
        let RepairMethod::Local(sets) = code.repair() else { panic!("{code} has no repair sets") };
        let rank = |servers: Vec<usize>| code.generator().select_columns(servers).rank();
        for set in sets {
            for rest in set.iter().copied().combinations(set.len() - 1) {
                assert_eq!(rank(rest), rank(set.clone()));
            }
        }
    }
}

#[test]
fn in_every_steiner_system_two_points_lie_on_just_one_line() {
    let systems = iproduct!(0..90, 0..10).filter_map(|(points, size)| Steiner::new(points, size));
    let mut seen = Vec::new();
    for system in systems.filter(|system| system.points + system.line_count() <= 450) {
        let lines = system.lines();
        assert!(lines.iter().all(|line| line.len() == system.size));
        let pairs = lines.into_iter().flat_map(|line| line.into_iter().combinations(2));
        assert!(pairs.sorted().eq((0..system.points).combinations(2)));
        seen.push((system.points, system.size));
    }
    for known in [(13, 3), (15, 3), (16, 4), (40, 4), (64, 4), (21, 5), (25, 5), (73, 9)] {
        assert!(seen.contains(&known), "{known:?}");
    }
}

#[test]
fn sets_that_overlap_or_fall_short_are_rejected() {
    let twice_together = from_graph(&field(2), 2, &[vec![0, 1], vec![0, 1]]).unwrap();
    assert_fails(twice_together.into_code(), "part 0 are not disjoint");
    let generator = Matrix::from_rows::<u8>(&field(2), &[[1, 0, 1], [0, 1, 1]]).unwrap();
    let sets = vec![vec![vec![0], vec![1, 2]], vec![vec![1], vec![2]]];
    assert_fails(
        PirCode::scalar(generator, sets).into_code(),
        "part 1 does not follow from servers [2]",
    );
}

#[test]
fn a_bad_description_says_why() {
    for (description, order, cause) in [
        ("parity:s=0", 2, "at least 1"),
        ("parity:s=256", 2, "the limit is 256"),
        ("cubic:s=4,sets=1", 2, "at least 2"),
        ("cubic:s=100,sets=100", 2, "the limit is 256"),
        ("cubic:s=1000000,sets=1000000", 2, "the limit is 256"),
        ("majority-logic:n=31,sets=3", 2, "15, 63 or 255"),
        ("majority-logic:n=15,sets=7", 2, "one of 3, 4, 5, 6"),
        ("majority-logic:n=15,sets=5", 13, "characteristic 2"),
        ("steiner:points=8,size=3", 2, "no Steiner system of 8 points"),
        ("steiner:points=36,size=6", 2, "no Steiner system"),
        ("steiner:points=200,size=2", 2, "the limit is 256"),
        ("steiner:points=7,size=3,parts=planes", 2, "lines or points"),
        ("constant-weight:parities=3,sets=5", 2, "at most parities + 1 = 4"),
        ("constant-weight:parities=200,sets=100", 2, "to search"),
        ("constant-weight:parities=30,sets=3", 2, "the limit is 256"),
        ("pir:s=100,sets=100", 2, "the limit is 256"),
        ("pir:s=3,sets=4", 3, "characteristic 2"),
        ("pir-array:t=3", 2, "length 385"),
    ] {
        assert_fails(Code::new(description, &field(order)), cause);
    }
}
