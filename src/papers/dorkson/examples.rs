//! The worked examples of chapters 5 and 6 of Dorkson's thesis. Each stores 3 records.

use itertools::Itertools;

use crate::{
    code::{Code, regenerating::ProductMatrix},
    field::{Coefficients, Element},
    matrix::Matrix,
    scheme::{
        Rate, choose,
        testing::{assert_runs, setting},
    },
    testing::{code, field, rng},
};

/// The rows of `Ψ` in Example 5.4. Examples 5.1 and 5.6 have the first six, and Example 6.1 has the
/// first three columns.
const PSI_13: [[Element; 4]; 7] = [
    [1, 1, 1, 1],
    [1, 2, 4, 8],
    [1, 3, 9, 1],
    [1, 4, 3, 12],
    [1, 5, 12, 8],
    [1, 6, 10, 8],
    [1, 7, 10, 5],
];

/// What a server stores of a record, as combinations of the record's symbols.
fn stored(code: &Code, server: usize) -> Vec<Vec<Element>> {
    code.stored(server).map(|symbol| code.generator().column(symbol)).collect()
}

/// Asserts that each server stores what Tables 5.2 and 6.1 print, given its row of `psi`.
fn assert_stores_mbr(code: &Code, psi: &[[Element; 3]]) {
    assert_eq!(code.servers(), psi.len());
    for (server, &[a, b, c]) in psi.iter().enumerate() {
        assert_eq!(stored(code, server), [[a, b, 0, c, 0], [0, a, b, 0, c], [0, 0, 0, a, b]]);
    }
}

/// Asserts that each server stores what Tables 5.6 and 5.10 print, given its row of `psi`.
fn assert_stores_msr(code: &Code, psi: &[[Element; 4]]) {
    assert_eq!(code.servers(), psi.len());
    for (server, &[a, b, c, d]) in psi.iter().enumerate() {
        assert_eq!(stored(code, server), [[a, b, 0, c, d, 0], [0, a, b, 0, c, d]]);
    }
}

/// Asserts that a scheme retrieves at this rate, and that a run for the first records has the
/// thesis's pattern: a row for each stored symbol and a column for each server, with the number of
/// the subquery that adds 1 to that symbol's mask, or else 0.
fn assert_pattern<const N: usize>(scheme: &str, code: &Code, rate: Rate, expected: &[[usize; N]]) {
    let field = code.field();
    let setting = setting(code, 1);
    let protocol = choose(&setting, Some(scheme)).unwrap().protocol;
    assert_eq!(assert_runs(&*protocol, &setting), rate);

    let wanted = (0..protocol.traffic().blocks).collect_vec();
    let queries = protocol.draw(&wanted, &mut rng(3)).queries;
    let mut pattern = vec![[0; N]; expected.len()];
    for (server, subquery) in (0..N).cartesian_product(0..queries[0].len()) {
        let sent_to = |server: usize| Coefficients::Field.decode(field, &queries[server][subquery]);
        let query = sent_to(server);
        // The last server gets the bare mask.
        let mask = sent_to(N - 1);
        for symbol in (0..query.len()).filter(|&symbol| query[symbol] != mask[symbol]) {
            assert_eq!((field.sub(query[symbol], mask[symbol]), pattern[symbol][server]), (1, 0));
            pattern[symbol][server] = subquery + 1;
        }
    }
    assert_eq!(pattern, expected);
}

#[test]
fn example_5_1_makes_an_msr_code_systematic() {
    let plain = code("msr:n=6,k=3", 13);
    let systematic = code("msr:n=6,k=3,form=systematic", 13);
    let first_three = systematic.generator().select_columns(0..6);
    assert_eq!(first_three, Matrix::identity(&field(13), 6));

    // The entries of S₁, in terms of x₁₁, x₁₂, x₂₁, x₂₂, x₃₁ and x₃₂.
    let remapping = plain.generator().solve_left(systematic.generator()).unwrap();
    assert_eq!(
        [0, 1, 2].map(|s| remapping.column(s)),
        [[8, 5, 2, 9, 4, 1], [10, 6, 10, 3, 6, 9], [12, 5, 12, 6, 2, 12]]
    );
}

#[test]
fn example_5_2_reads_a_record_from_two_of_five_mbr_servers() {
    let code = code("mbr:n=5,k=2,d=3", 7);
    assert_stores_mbr(&code, &[[1, 1, 1], [1, 2, 4], [1, 3, 2], [1, 4, 2], [1, 5, 4]]);
    let table_5_3 = [[1, 1, 0, 0, 0], [2, 2, 0, 0, 0], [3, 3, 0, 0, 0]];
    assert_pattern("dorkson-2", &code, Rate::new(5, 15), &table_5_3);
}

/// The code of Example 5.4 as it is printed, with its seventh server at the point 7.
fn printed_example_5_4() -> Code {
    let mended = code("msr:n=7,k=3", 13).structure::<ProductMatrix>().unwrap().clone();
    ProductMatrix { points: (1..=7).collect(), ..mended }.plain().unwrap()
}

#[test]
fn example_5_4_reads_a_record_from_three_of_seven_msr_servers() {
    assert_stores_msr(&printed_example_5_4(), &PSI_13);
    let table_5_7 = [[1, 1, 1, 0, 0, 0, 0], [2, 2, 2, 0, 0, 0, 0]];
    for code in [printed_example_5_4(), code("msr:n=7,k=3", 13)] {
        assert_pattern("dorkson-3", &code, Rate::new(6, 14), &table_5_7);
    }
}

#[test]
fn example_5_4_cannot_recover_from_its_last_servers_until_the_seventh_moves_to_zero() {
    let last_three = |code: &Code| code.generator().select_columns(8..14).rank();
    assert_eq!(last_three(&printed_example_5_4()), 5);
    let mended = code("msr:n=7,k=3", 13);
    assert_stores_msr(&mended, &[&PSI_13[..6], &[[1, 0, 0, 0]]].concat());
    assert_eq!(last_three(&mended), 6);
}

#[test]
fn example_5_6_spares_a_server_by_staggering_the_subqueries() {
    let code = code("msr:n=6,k=3", 13);
    assert_stores_msr(&code, &PSI_13[..6]);
    let table_5_11 = [[1, 2, 3, 0, 0, 0], [2, 3, 1, 0, 0, 0]];
    assert_pattern("dorkson-4", &code, Rate::new(6, 18), &table_5_11);
}

#[test]
fn example_6_1_reads_two_records_at_once() {
    let code = code("mbr:n=7,k=2,d=3", 13);
    assert_stores_mbr(&code, &PSI_13.map(|[a, b, c, _]| [a, b, c]));
    let table_6_2 = [
        [1, 1, 0, 0, 0, 0, 0],
        [2, 2, 0, 0, 0, 0, 0],
        [3, 3, 0, 0, 0, 0, 0],
        [0, 0, 1, 1, 0, 0, 0],
        [0, 0, 2, 2, 0, 0, 0],
        [0, 0, 3, 3, 0, 0, 0],
    ];
    assert_pattern("dorkson-5", &code, Rate::new(10, 21), &table_6_2);
}
