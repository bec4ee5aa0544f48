//! What the tests of every module share.

use std::{error::Error as StdError, iter};

use rand::{RngExt, SeedableRng, rngs::StdRng};
use serde_json::Value;

use crate::{
    Error, ErrorKind, Hint, Result,
    code::Code,
    field::{Element, Field},
    matrix::Matrix,
};

pub fn rng(seed: u64) -> StdRng {
    StdRng::seed_from_u64(seed)
}

pub fn field(order: u32) -> Field {
    Field::new(order).unwrap()
}

pub fn code(description: &str, order: u32) -> Code {
    Code::new(description, &field(order)).unwrap()
}

/// Every binary field, and the extremes of each other kind.
pub fn fields() -> Vec<Field> {
    let odd = [3, 13, 127, 251, 257, 65_521, 9, 125, 243, 729, 59_049, 63_001];
    let chosen = [(256, 0x11B), (9, 10)].map(|(q, m)| Field::with_modulus(q, m).unwrap());
    (1..=16).map(|w| 1 << w).chain(odd).map(field).chain(chosen).collect()
}

/// `count` uniform integers below `order`.
pub fn elements(rng: &mut StdRng, order: u32, count: usize) -> Vec<Element> {
    (0..count).map(|_| rng.random_range(0..order) as Element).collect()
}

/// A uniformly random row of `bytes` bytes over `field`.
pub fn row(rng: &mut StdRng, field: &Field, bytes: usize) -> Vec<u8> {
    field.row_encoding().encode(field, &elements(rng, field.order(), field.row_elements(bytes)))
}

pub fn matrix(rng: &mut StdRng, field: &Field, rows: usize, columns: usize) -> Matrix {
    Matrix::from_fn(field, rows, columns, |_, _| rng.random_range(0..field.order()) as Element)
}

/// Asserts that `result` is an error whose message contains `cause`.
#[track_caller]
pub fn assert_fails<T>(result: Result<T>, cause: &str) {
    failure(result, cause);
}

/// Asserts that `result` is an error of this `kind`, whose message contains `cause`.
#[track_caller]
pub fn assert_fails_as<T>(result: Result<T>, kind: ErrorKind, cause: &str) {
    let error = failure(result, cause);
    assert_eq!(error.kind(), kind, "{error}");
}

/// Like [`assert_fails_as`], and asserts that the error has this `hint` and that its message names it.
#[track_caller]
pub fn assert_advises<T>(result: Result<T>, kind: ErrorKind, hint: Hint, cause: &str) {
    let error = failure(result, cause);
    assert_eq!(error.kind(), kind, "{error}");
    assert_eq!(error.hint(), Some(hint), "{error}");
    assert!(error.to_string().contains(&hint.to_string()), "{error} does not name {hint}");
}

/// The error in `result`, whose message must contain `cause`.
#[track_caller]
fn failure<T>(result: Result<T>, cause: &str) -> Error {
    let error = result.err().expect("this should have failed");
    let message = error.to_string();
    assert!(message.contains(cause), "{message:?} does not name {cause:?}");
    error
}

/// The first error of the type `E` in the chain of sources of `error`. Panics if there is none.
#[track_caller]
pub fn find_source<E: StdError + 'static>(error: &Error) -> &E {
    let mut sources = iter::successors(error.source(), |&source| source.source());
    sources.find_map(|source| source.downcast_ref()).expect("no source has that type")
}

/// Reads `tests/vectors/{name}.json`, which a second implementation wrote.
pub fn vectors(name: &str) -> Value {
    let path = format!("{}/tests/vectors/{name}.json", env!("CARGO_MANIFEST_DIR"));
    serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap()
}

/// The entries of `list`, from a vector file. Panics if there are none.
pub fn cases(list: &Value) -> &[Value] {
    list.as_array().filter(|cases| !cases.is_empty()).unwrap()
}

pub fn number(value: &Value) -> usize {
    value.as_u64().unwrap() as usize
}

pub fn unhex(value: &Value) -> Vec<u8> {
    let pairs = value.as_str().unwrap().as_bytes().chunks(2);
    pairs.map(|pair| u8::from_str_radix(str::from_utf8(pair).unwrap(), 16).unwrap()).collect()
}
