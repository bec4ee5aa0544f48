//! Kumar, Lin, Rosnes and Graell i Amat, "Achieving Maximum Distance Separable Private Information
//! Retrieval Capacity With Linear Codes".

mod examples;
mod tables;

use crate::{
    code::Code,
    matrix::Matrix,
    scheme::{Rate, testing::*},
    testing::field,
};

/// The binary matrix whose `rows` are written as strings of digits, with white space between.
fn bits(rows: &str) -> Matrix {
    let row = |row: &str| row.bytes().map(|digit| digit - b'0').collect::<Vec<_>>();
    Matrix::from_rows(&field(2), &rows.split_whitespace().map(row).collect::<Vec<_>>()).unwrap()
}

/// The [5,3,2] code of section IV-D and Example 4.
fn c1() -> Code {
    Code::from_generator(bits("10010 01011 00101")).unwrap()
}

/// The [7,3,4] code of Example 5.
fn c8() -> Code {
    Code::from_parity_check(&bits("0111000 1010100 1100010 1110001")).unwrap()
}

/// The [12,4,6] code of section VIII-B.
fn c11() -> Code {
    let checks = "011010000000 101001000000 111000100000 110100010000
                  101100001000 011100000100 111100000010 001100000001";
    Code::from_parity_check(&bits(checks)).unwrap()
}

/// The rate at which `scheme` retrieves from `code`, against `collude` servers.
fn rate(scheme: &str, code: &Code, collude: usize) -> Rate {
    assert_retrieves(scheme, &setting(code, collude))
}

/// The asymptotic MDS-PIR capacity.
fn capacity(code: &Code) -> Rate {
    Rate::ONE - Rate::new(code.dimension() as u64, code.servers() as u64)
}
