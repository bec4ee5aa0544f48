//! Vardy and Yaakobi's worked examples, with their misprints noted where they have any.

use itertools::Itertools;

use super::{parameters, recovery_sets};
use crate::{
    code::{
        Code,
        pir::{PirCode, systematic::from_graph},
    },
    matrix::Matrix,
    scheme::{
        Rate,
        emulation::{Emulation, KServer},
        testing::*,
    },
    testing::{assert_fails, code, field, rng},
};

/// The parts in each of a server's symbols, counted from 1.
fn stored(code: &Code, server: usize) -> Vec<Vec<usize>> {
    let parts =
        |j| code.generator().column(j).iter().positions(|&c| c == 1).map(|i| i + 1).collect();
    code.stored(server).map(parts).collect()
}

/// The recovery sets of `part`, with parts and servers counted from 1.
fn sets_from_1(code: &Code, part: usize) -> Vec<Vec<usize>> {
    let sets = recovery_sets(code, part - 1).into_iter();
    sets.map(|set| set.iter().map(|server| server + 1).collect()).collect()
}

/// The answers that a 3-server protocol reads for a part, counted from 1, and the number it gets.
fn answers_read(code: &Code, part: usize) -> (Vec<usize>, usize) {
    let protocol = KServer::new(code.field(), 3, 2).unwrap();
    let draw =
        Emulation::new(&setting(code, 1), protocol).unwrap().draw_part(part - 1, 0, &mut rng(1));
    let read = draw.decoding.row(0).iter().positions(|&c| c != 0).map(|i| i + 1);
    (read.collect(), draw.queries.concat().len())
}

#[test]
fn example_2_eight_servers_emulate_three_replicas_of_four_parts() {
    let ring = from_graph(&field(2), 4, &[vec![0, 3], vec![0, 1], vec![1, 2], vec![2, 3]]);
    let code = ring.unwrap().into_code().unwrap();
    assert_eq!(parameters(&code), (8, 4, 3));
    assert_eq!(
        (4..8).flat_map(|j| stored(&code, j)).collect_vec(),
        [[1, 2], [2, 3], [3, 4], [1, 4]]
    );
    assert_eq!(sets_from_1(&code, 1), [vec![1], vec![2, 5], vec![4, 8]]);
    assert_eq!(sets_from_1(&code, 2), [vec![1, 5], vec![2], vec![3, 6]]);
    assert_eq!(answers_read(&code, 1), (vec![1, 2, 4, 5, 8], 8));
    assert_eq!(answers_read(&code, 2), (vec![1, 2, 3, 5, 6], 8));
    assert_eq!(assert_retrieves("emulation-k", &setting(&code, 1)), Rate::new(2, 8));
}

#[test]
fn example_3_a_square_has_a_parity_for_each_row_and_column() {
    for side in 1..=15 {
        let square = code(&format!("cubic:s={},sets=3", side * side), 2);
        assert_eq!(parameters(&square), (side * side + 2 * side, side * side, 3));
    }
    let code = code("cubic:s=9,sets=3", 2);
    let parities = (9..15).flat_map(|j| stored(&code, j)).collect_vec();
    assert_eq!(parities, [[1, 2, 3], [4, 5, 6], [7, 8, 9], [1, 4, 7], [2, 5, 8], [3, 6, 9]]);
}

#[test]
fn example_4_the_cyclic_15_7_code_has_five_sets() {
    let code = code("majority-logic:n=15,sets=5", 2);
    assert_eq!(parameters(&code), (15, 7, 5));
    let shifts = Matrix::from_fn(code.field(), 7, 15, |i, j| {
        [0, 4, 6, 7, 8].map(|e| e + i).contains(&j).into()
    });
    assert_eq!(code.generator(), &shifts.reduced());
    let to_14 =
        |set: Vec<usize>| set.iter().map(|server| (server + 14) % 15).sorted().collect_vec();
    assert_eq!(
        recovery_sets(&code, 0).into_iter().map(to_14).sorted().collect_vec(),
        [vec![0, 2, 6], vec![1, 5, 13], vec![3, 11, 12], vec![7, 8, 10], vec![14]]
    );
}

#[test]
fn example_5_a_projective_plane_doubles_the_storage_for_q_plus_2_sets() {
    for q in [2, 3, 4, 5, 7, 8, 9] {
        let s = q * q + q + 1;
        let plane = code(&format!("steiner:points={s},size={},parts=points", q + 1), 2);
        assert_eq!(parameters(&plane), (2 * s, s, q + 2));
    }
}

#[test]
fn example_6_ten_parts_are_the_pairs_of_five_parities() {
    let code = code("constant-weight:parities=5,sets=3", 2);
    assert_eq!(parameters(&code), (15, 10, 3));
    let parities = (10..15).flat_map(|j| stored(&code, j)).collect_vec();
    assert_eq!(parities, [[1, 2, 3, 4], [1, 5, 6, 7], [2, 5, 8, 9], [3, 6, 8, 10], [4, 7, 9, 10]]);
}

/// Example 9, with the part that server 2 stores in its sixth row.
fn example_9(sixth: usize) -> PirCode {
    let servers: [[&[usize]; 7]; 4] = [
        [&[1], &[2], &[4], &[5], &[7], &[8], &[10, 11, 12]],
        [&[2], &[3], &[5], &[6], &[7, 8, 9], &[sixth], &[11]],
        [&[3], &[1], &[4, 5, 6], &[8], &[9], &[11], &[12]],
        [&[1, 2, 3], &[6], &[4], &[9], &[7], &[12], &[10]],
    ];
    let symbols = servers.as_flattened();
    let generator = Matrix::from_fn(&field(2), 12, 28, |i, j| symbols[j].contains(&(i + 1)).into());
    // Two servers store each part, and the other two store its sum and that sum's other terms.
    let sets = |part: usize| {
        let summing = 3 - part / 3;
        let storing = (0..4).filter(|&server| server != summing).collect_vec();
        let first = storing[part % 3];
        let other = storing[(part + 1) % 3];
        let second = storing[(part + 2) % 3];
        vec![vec![first], vec![second], vec![other, summing]]
    };
    PirCode { generator, symbols_per_server: 7, sets: (0..12).map(sets).collect() }
}

#[test]
fn example_9_four_servers_of_seven_symbols_need_x10_where_x11_is_printed() {
    assert_fails(example_9(11).into_code(), "part 9 does not follow from servers [1]");
    let code = example_9(10).into_code().unwrap();
    assert_eq!(parameters(&code), (4, 12, 3));
    assert_eq!(sets_from_1(&code, 1), [vec![1], vec![2, 4], vec![3]]);
    assert_eq!(answers_read(&code, 1), (vec![1, 8, 9, 16, 22], 28));
    assert_eq!(assert_retrieves("emulation-k", &setting(&code, 1)), Rate::new(2, 28));
}

#[test]
fn example_10_twenty_five_servers_have_fifteen_sets() {
    let array = code("pir-array:t=2", 2);
    assert_eq!(parameters(&array), (25, 6, 15));
    let printed = (1..=5).map(|j| vec![j]).chain((6..=15).map(|j| vec![j, j + 10]));
    assert_eq!(sets_from_1(&array, 1), printed.collect_vec());
    assert_eq!(stored(&array, 5), [[2], [3]]);
    assert_eq!(stored(&array, 16), [[1, 2, 4], [3, 5, 6]]);
    // Table III prints x3 + x4 + x5 here, which leaves x6 off the server.
    assert_eq!(stored(&array, 15), [[1, 2, 3], [4, 5, 6]]);
    // The paper has M(3, 15) = 26, but Theorem 9 gives at least 26.25.
    assert_eq!(code("pir:s=3,sets=15", 2).servers(), 27);
}
