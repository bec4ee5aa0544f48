//! The optimised rates of Tables II, III and IV of Kumar et al.
//!
//! For C2 and C13 the paper gives only the parameters, so these are codes that have them.

use super::{c1, c8, c11, capacity, rate};
use crate::{
    code::Code,
    matrix::Matrix,
    scheme::{Masks, Rate, kumar::best_plan, testing::*},
    testing::{code, field},
};

/// `(x + 1)(x⁴ + x + 1)`, whose multiples have weight at least 4.
const EVEN_HAMMING: &str = "1/0/1/0/1/1";

/// The LRC of "XORing Elephants": a [14,10] Reed-Solomon code, and the sum of each half of its data.
fn c5() -> Code {
    let gf16 = field(16);
    let points: Vec<_> = (0..14).map(|j| gf16.pow(2, j)).collect();
    let rs = Matrix::vandermonde(&gf16, 4, &points).kernel().reduced();
    let sums = Matrix::from_fn(&gf16, 10, 2, |i, half| (i / 5 == half).into());
    Code::from_generator(rs.beside(&sums)).unwrap()
}

fn c9() -> Code {
    code("tamo-barg:n=9,k=4,r=2", 13)
}

fn c10() -> Code {
    code("tamo-barg:n=12,k=6,r=3", 13)
}

/// Tamo and Barg's code with two recovery sets: the span of 1, x, x⁴ and x⁶ on the units of GF(13).
fn c12() -> Code {
    let gf13 = field(13);
    let term = |i: usize, j: usize| gf13.pow(2, [0, 1, 4, 6][i] * j as u64);
    Code::from_generator(Matrix::from_fn(&gf13, 4, 12, term)).unwrap()
}

/// A code's `[n, k, d]`: its length, dimension and distance.
fn parameters(code: &Code) -> [usize; 3] {
    [code.servers(), code.dimension(), code.distance().unwrap()]
}

/// Whether the paper's four digits are those of `rate`, rounded either way.
fn prints_as(rate: Rate, printed: u64) -> bool {
    [(rate * 10_000).floor(), (rate * 10_000).ceil()].contains(&printed.into())
}

#[test]
fn tables_2_and_3_reach_capacity() {
    for (code, expected, printed) in [
        (c1(), [5, 3, 2], 4000),
        (code(&format!("cyclic:n=15,g={EVEN_HAMMING},shorten=4"), 2), [11, 6, 4], 4545),
        (code("pyramid:k=8,r=4,global=2", 256), [12, 8, 4], 3333),
        (code("pyramid:k=12,r=6,delta=3,global=2", 256), [18, 12, 5], 3333),
        (c5(), [16, 10, 5], 3750),
        (c8(), [7, 3, 4], 5714),
        (c9(), [9, 4, 5], 5555),
        (c10(), [12, 6, 6], 5000),
    ] {
        assert_eq!(parameters(&code), expected);
        let rate = rate("kumar-2", &code, 1);
        assert!(rate == capacity(&code) && prints_as(rate, printed), "{expected:?}: {rate}");
    }
}

#[test]
fn the_array_codes_reach_capacity_above_their_published_rates() {
    for (j, expected, best, published) in
        [(3, [154, 121, 4], Rate::new(3, 14), 2013), (6, [187, 121, 7], Rate::new(6, 17), 3262)]
    {
        let code = code(&format!("array-lrc:q=11,j={j}"), 2);
        assert_eq!(parameters(&code), expected);
        assert_eq!((rate("kumar-2", &code, 1), capacity(&code)), (best, best));
        assert!(best * 10_000 > published.into());
    }
}

/// A storage code, and the generator of the query code that the paper pairs it with.
struct Pairing {
    code: Code,
    masks: Matrix,
}

/// Pairs `code` with itself.
fn with_itself(code: Code) -> Pairing {
    Pairing { masks: code.generator().clone(), code }
}

/// Pairs `code` with the Reed-Solomon code of dimension 2 that has server `j` at `2^exponent(j)`.
fn with_rs(code: Code, exponent: fn(usize) -> usize) -> Pairing {
    let point = |j| code.field().pow(2, exponent(j) as u64);
    let points: Vec<_> = (0..code.servers()).map(point).collect();
    Pairing { masks: Matrix::vandermonde(code.field(), 2, &points), code }
}

#[test]
fn table_4_reaches_the_upper_bound() {
    let c13 = code(&format!("uuv:u=cyclic,u.n=15,u.g={EVEN_HAMMING},u.shorten=2"), 2);
    for (Pairing { code, masks }, expected, t, product, printed) in [
        (with_rs(c9(), |j| j / 3 + j % 3 * 4), [9, 4, 5], 2, [6, 4], 3333),
        (with_rs(c10(), |j| j / 4 + j % 4 * 3), [12, 6, 6], 2, [8, 5], 3333),
        (with_itself(c11()), [12, 4, 6], 2, [10, 2], 1667),
        (with_rs(c12(), |j| j), [12, 4, 6], 2, [7, 5], 4167),
        (with_itself(c13), [26, 9, 8], 3, [22, 1], 1538),
        (with_itself(code("uuv:u=rm,u.r=1,u.m=4", 2)), [32, 6, 16], 3, [16, 8], 5000),
    ] {
        assert_eq!(parameters(&code), expected);
        let retrieval = Code::from_generator(code.generator().star(&masks)).unwrap();
        assert_eq!(parameters(&retrieval)[1..], product, "{expected:?}");

        // First with the paper's query code, then with the one that Protocol 3 picks.
        let setting = setting(&code, t);
        let plan = best_plan(&code, vec![Masks::scalar(masks, 0)]).unwrap();
        let optimised = assert_runs(&plan.certify(&setting).unwrap(), &setting);
        assert!(optimised == capacity(&retrieval) && prints_as(optimised, printed), "{expected:?}");
        assert_eq!(rate("kumar-3", &code, t), optimised, "{expected:?}");
    }
}
