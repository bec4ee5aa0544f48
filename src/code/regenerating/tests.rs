//! The regenerating codes, against their definition: any k servers decode, and any d repair another.

use itertools::Itertools;

use super::{ProductMatrix, testing::repair};
use crate::{
    code::Code,
    matrix::Matrix,
    testing::{assert_fails, code, field},
};

/// A code, with the `k` and `d` that it should have.
struct Specimen {
    code: Code,
    k: usize,
    d: usize,
}

/// Each form of each kind, over each kind of field, some of them with no point to spare.
fn codes() -> impl Iterator<Item = Specimen> {
    [
        ("mbr:n=2,k=1,d=1", 2, 1, 1),
        ("mbr:n=6,k=3,d=3", 256, 3, 3),
        ("mbr:n=7,k=2,d=5", 7, 2, 5),
        ("mbr:n=8,k=4,d=6,form=systematic", 8, 4, 6),
        ("mbr:n=8,k=3,d=4,form=mixed", 11, 3, 4),
        ("msr:n=3,k=2", 3, 2, 2),
        ("msr:n=6,k=3", 256, 3, 4),
        ("msr:n=7,k=3,form=systematic", 13, 3, 4),
        ("msr:n=8,k=4", 256, 4, 6),
        ("msr:n=9,k=5,d=8", 65_536, 5, 8),
        ("msr:n=8,k=3,form=mixed", 25, 3, 4),
    ]
    .into_iter()
    .map(|(description, order, k, d)| Specimen { code: code(description, order), k, d })
}

#[test]
fn any_k_servers_hold_the_message_and_no_fewer_do() {
    for Specimen { code, k, .. } in codes() {
        let recovers = |set: Vec<usize>| {
            let held = set.into_iter().flat_map(|server| code.stored(server));
            code.generator().select_columns(held).rank() == code.dimension()
        };
        assert!((0..code.servers()).combinations(k).all(recovers), "{code:?}");
        assert!(!(0..code.servers()).combinations(k - 1).any(recovers), "{code:?}");
        assert_eq!(code.proven_distance(), Some(code.servers() - k + 1));
    }
}

#[test]
fn any_d_helpers_rebuild_a_server_exactly_with_one_symbol_each() {
    for Specimen { code, d, .. } in codes() {
        for lost in 0..code.servers() {
            for helpers in (0..code.servers()).filter(|&h| h != lost).combinations(d) {
                let repaired = repair(&code, lost, &helpers).unwrap();
                assert_eq!(repaired.moved * code.stored(lost).len(), repaired.restored * d);
                assert!(repair(&code, lost, &helpers[1..]).is_none());
            }
        }
    }
}

#[test]
fn a_message_is_as_long_as_the_cut_set_bound_allows() {
    for Specimen { code, k, d } in codes() {
        let alpha = code.stored(0).len();
        assert_eq!(code.dimension(), (0..k).map(|i| alpha.min(d - i)).sum::<usize>());
    }
}

#[test]
fn the_systematic_form_keeps_the_message_uncoded_on_the_first_servers() {
    for (description, uncoded) in
        [("msr:n=6,k=3", [0, 1, 2, 3, 4, 5]), ("mbr:n=6,k=3,d=3", [0, 1, 2, 3, 4, 6])]
    {
        let systematic = code(&format!("{description},form=systematic"), 256);
        assert_eq!(
            systematic.generator().select_columns(uncoded),
            Matrix::identity(&field(256), 6)
        );
    }
}

#[test]
fn the_blocks_of_a_mixed_word_are_what_further_servers_would_hold() {
    let gf = field(256);
    // The message of the mixed code, if its servers are the first of a longer plain one.
    let message = |mixed: &str, longer: &Code| {
        let mixed = code(mixed, 256);
        let stored = longer.generator().select_columns(0..mixed.generator().columns());
        mixed.generator().solve_left(&stored).unwrap()
    };
    let held = |code: &Code, server| code.generator().select_columns(code.stored(server));

    let msr = code("msr:n=11,k=3", 256);
    assert_eq!(message("msr:n=8,k=3,form=mixed", &msr), msr.generator().select_columns(16..22));

    // An MBR block is what its server has in common with itself and the next, then its last symbol.
    let mbr = code("mbr:n=11,k=3,d=4", 256);
    let blocks = [(8, [9, 10]), (9, [10, 11]), (10, [11, 9])].map(|(server, points)| {
        let symbols = held(&mbr, server);
        (&symbols * &Matrix::vandermonde(&gf, 4, &points)).beside(&symbols.select_columns([3]))
    });
    assert_eq!(
        message("mbr:n=8,k=3,d=4,form=mixed", &mbr),
        blocks[0].beside(&blocks[1]).beside(&blocks[2])
    );
}

#[test]
fn an_msr_code_passes_over_points_whose_powers_collide() {
    // Modulo 19 the cubes of 1 to 5 are 1, 8, 8, 7 and 11; those of 6 to 10 are 7, 1, 18, 7 and 12.
    let code = code("msr:n=7,k=4", 19);
    assert_eq!(code.structure::<ProductMatrix>().unwrap().points, [1, 2, 4, 5, 8, 10, 0]);
}

#[test]
fn impossible_parameters_say_why() {
    for (description, order, cause) in [
        ("mbr:n=6,k=4,d=3", 256, "k must be from 1 to d = 3"),
        ("mbr:n=6,k=0,d=3", 256, "k must be from 1"),
        ("mbr:n=3,k=2,d=3", 256, "n must be more, not 3"),
        ("mbr:n=8,k=2,d=3", 7, "needs 8 points, and gf7 has only 7"),
        ("mbr:n=100,k=20,d=20", 256, "the limit is 1024"),
        ("mbr:n=1048576,k=1048575,d=1048575", 256, "the limit is 256"),
        ("mbr:n=6,k=3,d=3,form=odd", 256, "plain, systematic or mixed"),
        ("mbr:n=5,k=3,d=3,form=mixed", 256, "n must be at least 6"),
        ("mbr:n=8,k=4,d=4,form=mixed", 256, "choose an odd k"),
        ("mbr:n=6,k=3,d=3,form=mixed", 8, "needs 9 points"),
        ("msr:n=6,k=1", 256, "k must be at least 2"),
        ("msr:n=4,k=3", 256, "d = 4 helpers"),
        ("msr:n=6,k=3,d=5", 256, "d must be 2k − 2 = 4"),
        ("msr:n=8,k=3", 13, "gf13 has only 7"),
    ] {
        assert_fails(Code::new(description, &field(order)), cause);
    }
}
