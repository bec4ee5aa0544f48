//! Tajeddine, Gnilke and El Rouayheb, "Private Information Retrieval from MDS Coded Data in
//! Distributed Storage Systems". The paper counts servers, stripes and rounds from 1.

use itertools::{Itertools, iproduct};

use crate::{
    code::Code,
    matrix::Matrix,
    scheme::{Plan, Rate, Setting, choose, tajeddine::*, testing::*},
    testing::{assert_fails, code, field},
};

/// The matrix over the prime field of this `order`, with negative entries as the paper prints them.
fn matrix<const N: usize>(order: u32, rows: &[[i32; N]]) -> Matrix {
    let reduce = |row: &[i32; N]| row.map(|entry| entry.rem_euclid(order as i32) as u16);
    Matrix::from_rows(&field(order), &rows.iter().map(reduce).collect_vec()).unwrap()
}

/// The code that these `rows` generate.
fn generated<const N: usize>(order: u32, rows: &[[i32; N]]) -> Code {
    Code::from_generator(matrix(order, rows)).unwrap()
}

/// The price of privacy: bytes downloaded for each byte of the block.
fn price(scheme: &str, code: &Code, collude: usize) -> Rate {
    assert_retrieves(scheme, &setting(code, collude)).recip()
}

/// For each stripe and server, the round that retrieves that symbol, or 0.
fn pattern(plan: &Plan) -> Vec<Vec<usize>> {
    let mut table = vec![vec![0; plan.rounds[0].masks.servers.len()]; plan.stripes];
    for (number, round) in (1..).zip(&plan.rounds) {
        for selector in &round.selectors {
            table[selector.stripe][selector.query] = number;
        }
    }
    table
}

#[test]
fn the_prices_are_those_of_theorems_1_to_3() {
    let mut with_groups = 0;
    for (n, k) in iproduct!(2..=10u64, 1..10).filter(|(n, k)| k < n) {
        let code = code(&format!("rs:n={n},k={k}"), 65_521);
        assert_eq!(price("tajeddine-1", &code, 1), (Rate::ONE - Rate::new(k, n)).recip());
        for b in 1..=n - k {
            assert_eq!(price("tajeddine-2", &code, b as usize), Rate::from(b + k));
            let delta = (n - b) / k;
            if let Err(leak) = choose(&setting(&code, b as usize), Some("tajeddine-3")) {
                assert!(delta > 1 && b > 1 && leak.to_string().contains("not private"), "{leak}");
                continue;
            }
            assert_eq!(price("tajeddine-3", &code, b as usize), Rate::new(b + delta * k, delta));
            with_groups += usize::from(delta > 1 && b > 1);
        }
    }
    assert!(with_groups > 0);
}

#[test]
fn example_1_adds_the_selector_on_the_last_two_of_four_servers() {
    let code = generated(3, &[[1, 0, 1, 1], [0, 1, 1, 2]]);
    let setting = setting(&code, 1);
    let plan = theorem_1(&setting).unwrap();
    assert_eq!(pattern(&plan), [[0, 0, 1, 1]]);
    assert_eq!(price("tajeddine-1", &code, 1), Rate::from(2));

    let protocol = plan.certify(&setting).unwrap();
    assert_eq!(find_leak(&protocol, &setting), None);
    assert_eq!(find_leak(&protocol, &Setting { collude: 2, ..setting }), Some(vec![0, 2]));
}

#[test]
fn example_2_has_the_pattern_of_table_2() {
    let code = code("rs:n=15,k=4", 16);
    let table = [
        [1, 2, 3, 4, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0],
        [2, 3, 4, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0],
        [3, 4, 1, 2, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0],
        [0, 0, 0, 0, 1, 1, 1, 1, 0, 0, 0, 0, 0, 0, 0],
        [0, 0, 0, 0, 2, 2, 2, 2, 0, 0, 0, 0, 0, 0, 0],
        [0, 0, 0, 0, 3, 3, 3, 3, 0, 0, 0, 0, 0, 0, 0],
        [0, 0, 0, 0, 4, 4, 4, 4, 0, 0, 0, 0, 0, 0, 0],
        [0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 0, 0, 0],
        [0, 0, 0, 0, 0, 0, 0, 0, 2, 2, 2, 2, 0, 0, 0],
        [0, 0, 0, 0, 0, 0, 0, 0, 3, 3, 3, 3, 0, 0, 0],
        [0, 0, 0, 0, 0, 0, 0, 0, 4, 4, 4, 4, 0, 0, 0],
    ];
    assert_eq!(pattern(&theorem_1(&setting(&code, 1)).unwrap()), table);
    assert_eq!(price("tajeddine-1", &code, 1), Rate::new(15, 11));
}

#[test]
fn example_3_has_the_pattern_of_table_3() {
    let code = generated(5, &[[1, 0, 1, 1, 1], [0, 1, 1, 2, 3]]);
    let table = [[1, 2, 0, 0, 0], [0, 0, 1, 1, 0], [0, 0, 2, 2, 0]];
    assert_eq!(pattern(&theorem_1(&setting(&code, 1)).unwrap()), table);
    assert_eq!(price("tajeddine-1", &code, 1), Rate::new(5, 3));
}

#[test]
fn example_4_draws_its_masks_from_the_dual_code() {
    let code = generated(5, &[[1, 0, 0, 1, 1], [0, 1, 0, 1, 2], [0, 0, 1, 1, 3]]);
    let plan = theorem_2(&setting(&code, 2)).unwrap();
    assert_eq!(
        plan.rounds[0].masks.generator,
        matrix(5, &[[-1, -1, -1, 1, 0], [-1, -2, -3, 0, 1]])
    );
    assert_eq!(pattern(&plan), [[1, 2, 3, 0, 0]]);
    assert_eq!(price("tajeddine-2", &code, 2), Rate::from(5));
}

fn code_of_table_5() -> Code {
    generated(5, &[[1, 0, 1, 1, 1, 1], [0, 1, 1, 2, 3, 4]])
}

#[test]
fn example_5_asks_four_of_six_servers() {
    let code = code_of_table_5();
    let plan = theorem_2(&setting(&code, 2)).unwrap();
    assert_eq!(plan.rounds[0].masks.generator, matrix(5, &[[-1, -1, 1, 0], [-1, -2, 0, 1]]));
    assert_eq!(plan.traffic(&code).queries, [2, 2, 2, 2, 0, 0]);
    assert_eq!(price("tajeddine-2", &code, 2), Rate::from(4));
}

#[test]
fn example_6_asks_all_six_in_one_round() {
    let code = code_of_table_5();
    let setting = Setting { words: 2, ..setting(&code, 2) };
    let plan = theorem_3(&setting).unwrap();
    let masks = matrix(5, &[[-1, -3, 1, -2, 1, 0], [-1, -4, 2, -3, 0, 1]]);
    assert_eq!(plan.rounds[0].masks.generator, masks);
    assert_eq!(pattern(&plan), [[1, 0, 1, 0, 0, 0]]);
    assert_eq!(price("tajeddine-3", &code, 2), Rate::from(3));
    assert_eq!(find_leak(&plan.certify(&setting).unwrap(), &setting), None);
}

#[test]
fn theorem_3_leaks_on_the_8_3_code_over_gf13_and_is_refused() {
    let code = code("rs:n=8,k=3", 13);
    let setting = setting(&code, 2);
    let masks = theorem_3(&setting).unwrap().rounds[0].masks.clone();
    assert_eq!(masks.generator.select_columns([1, 5]).rank(), 1);
    assert_fails(choose(&setting, Some("tajeddine-3")), "not private: servers [1, 5]");
    assert_ne!(choose(&setting, None).unwrap().scheme.name, "tajeddine-3");
}
