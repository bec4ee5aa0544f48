//! The classic codes, against searches for their distances and their known parameters.

use itertools::{Itertools, iproduct};

use crate::{
    code::{Code, RepairMethod},
    testing::{assert_fails, code, field},
};

/// Small members of every family that claims a distance or a locality.
fn small_codes() -> impl Iterator<Item = Code> {
    let mut names = vec![
        "grs:n=5,k=2,points=9/1/5/0/7,multipliers=3/1/4/1/5".to_owned(),
        "uuv:u=hamming,u.m=3".into(),
        "uuv:u=rs,u.n=5,u.k=4,v=rs,v.n=5,v.k=3".into(),
    ];
    names.extend((2..5).flat_map(|m| [format!("hamming:m={m}"), format!("simplex:m={m}")]));
    names.extend(iproduct!(0..5, 1..5).map(|(r, m)| format!("rm:r={r},m={m}")));
    names.extend(iproduct!(2..4, 1..4).map(|(q, j)| format!("array-lrc:q={q},j={j}")));
    names.extend(
        iproduct!([8, 9], 1..8, 1..4).map(|(n, k, r)| format!("tamo-barg:n={n},k={k},r={r}")),
    );
    names.extend(
        iproduct!([4, 5], 2..4, 2..4, 0..3).map(|(k, r, delta, global)| {
            format!("pyramid:k={k},r={r},delta={delta},global={global}")
        }),
    );
    iproduct!(names, [9, 13, 16]).filter_map(|(name, order)| Code::new(&name, &field(order)).ok())
}

#[test]
fn every_claimed_distance_is_the_one_that_a_search_finds() {
    assert!(small_codes().count() > 150);
    for code in small_codes() {
        let unnamed = Code::from_generator(code.generator().clone()).unwrap();
        assert_eq!(code.proven_distance().unwrap(), unnamed.distance().unwrap(), "{code:?}");
    }
}

#[test]
fn every_server_of_a_local_group_follows_from_the_others() {
    let mut families = Vec::new();
    for code in small_codes() {
        let RepairMethod::Local(groups) = code.repair() else { continue };
        let rank = |set: Vec<usize>| code.generator().select_columns(set).rank();
        for group in groups {
            for rest in group.iter().copied().combinations(group.len() - 1) {
                assert_eq!(rank(rest), rank(group.clone()), "{group:?} of {code:?}");
            }
        }
        families.extend(code.to_string().split(':').next().map(str::to_owned));
    }
    families.dedup();
    assert_eq!(families, ["simplex", "rm", "array-lrc", "tamo-barg", "pyramid"]);
}

#[test]
fn a_binary_family_has_one_generator_over_every_binary_field() {
    for name in
        ["hamming:m=4", "simplex:m=4", "rm:r=2,m=4", "array-lrc:q=5,j=2", "uuv:u=simplex,u.m=3"]
    {
        let small = code(name, 2);
        let large = code(name, 256);
        assert!(small.generator().iter_rows().eq(large.generator().iter_rows()), "{name}");
    }
}

#[test]
fn the_golay_codes_have_their_known_parameters() {
    for (name, order, k, distance) in [
        ("cyclic:n=23,g=1/0/1/0/1/1/1/0/0/0/1/1", 2, 12, 7),
        ("cyclic:n=11,g=2/0/1/2/1/1", 3, 6, 5),
    ] {
        let golay = code(name, order);
        assert_eq!((golay.dimension(), golay.distance()), (k, Some(distance)));
    }
}

#[test]
fn constructions_that_should_coincide_do() {
    for (a, b) in [
        ("hamming:m=3", "cyclic:n=7,g=1/1/0/1"),
        ("rm:r=2,m=4", "uuv:u=rm,u.r=2,u.m=3,v=rm,v.r=1,v.m=3"),
        ("rm:r=1,m=3", "uuv:u=uuv,u.u=rm,u.u.r=1,u.u.m=1"),
        ("rs:n=6,k=3", "grs:n=6,k=3"),
        ("rs:n=6,k=3", "pyramid:k=3,r=3,global=2"),
    ] {
        assert_eq!(code(a, 256).generator(), code(b, 256).generator(), "{a}");
    }
}

#[test]
fn impossible_parameters_say_why() {
    for (name, order, cause) in [
        ("grs:n=3,k=1,points=1/2/1", 7, "distinct"),
        ("grs:n=3,k=1,points=1/2", 7, "there are 2 points"),
        ("grs:n=2,k=1,points=1/7", 7, "points: 7 is outside gf7"),
        ("grs:n=2,k=1,multipliers=1/0", 7, "no multiplier may be 0"),
        ("cyclic:n=7,g=1/1/1", 2, "does not divide x^7 − 1"),
        ("cyclic:n=7,g=1/1/0", 2, "must not be 0"),
        ("cyclic:n=7,g=1/1/0/1,shorten=4", 2, "below n = 7"),
        ("cyclic:n=511,g=1/1", 2, "the limit is 256"),
        ("hamming:m=9", 2, "limit of 8"),
        ("simplex:m=3", 13, "binary code"),
        ("rm:r=4,m=3", 2, "r must be from 0 to m"),
        ("rm:r=1,m=64", 2, "limit of 8"),
        ("pyramid:k=8,r=4,global=2", 8, "at least 11 elements"),
        ("pyramid:k=8,r=0,global=2", 256, "r must be from 1"),
        ("tamo-barg:n=10,k=4,r=2", 13, "whole groups"),
        ("tamo-barg:n=9,k=7,r=2", 13, "k must be from 1 to n·r/(r + 1) = 6"),
        ("tamo-barg:n=12,k=4,r=5", 256, "must divide 256 or 255"),
        ("tamo-barg:n=15,k=4,r=2", 13, "larger field"),
        ("uuv:u=hamming,u.m=3,v=replica,v.n=6", 2, "v must too"),
        ("uuv:u=hamming,u.n=3", 2, "u: m is missing"),
        ("uuv:u=msr,u.n=6,u.k=3,v=unread", 256, "u must have one symbol"),
        ("uuv:u=hamming,u.m=8", 2, "the limit is 256"),
        ("array-lrc:q=9,j=2", 2, "prime"),
        ("array-lrc:q=17,j=2", 2, "the limit is 256"),
    ] {
        assert_fails(Code::new(name, &field(order)), cause);
    }
}
