//! The speed of expanding point keys (distributed point functions), beside that of bare AES.

use std::{hint::black_box, time::Instant};

use anyhow::{Result, ensure};
use pirx::internal::query::point::{self, key_pair};
use pirx_cipher::Cipher;
use serde::Serialize;

use crate::measure::race_pair;

/// The bits that a key expands to: about the rows of one part, in a table of 10 million records.
const BITS: usize = 700_000;
/// The keys that are expanded in one sample.
const KEYS: usize = 200;
/// The blocks in one call of the cipher. They fit L1, and are whole batches for each of its backends.
const BLOCKS: usize = 960;
/// The calls of the cipher in one sample.
const CALLS: usize = 20 * KEYS;
const SAMPLES: usize = 9;

/// Gigabits of output a second, on one thread.
#[derive(Serialize)]
pub struct Expansion {
    pub keys: f64,
    pub aes: f64,
}

pub fn measure() -> Result<Expansion> {
    // The two keys of a pair expand to the same bits but for their point, here bit 8.
    let pair = key_pair(BITS, 8, [[1; 16], [2; 16]]);
    let mut expected = point::expand(&pair[1], BITS);
    expected[1] ^= 1;
    let cipher = Cipher::new([0; 16]);
    let mut blocks = vec![[0; 16]; BLOCKS];

    let [keys, aes] = race_pair(
        Box::new(|| time_expansion(&pair[0], &expected)),
        Box::new(|| Ok(time_aes(&cipher, &mut blocks))),
        SAMPLES,
    )?;
    Ok(Expansion { keys: 1e-9 / keys.median, aes: 1e-9 / aes.median })
}

/// The seconds for each bit of expanding `key`, which must give the `expected` bits.
fn time_expansion(key: &[u8], expected: &[u8]) -> Result<f64> {
    let start = Instant::now();
    let mut bits = Vec::new();
    for _ in 0..KEYS {
        bits = black_box(point::expand(key, BITS));
    }
    let seconds = start.elapsed().as_secs_f64();
    ensure!(bits == expected, "two keys do not differ in their point alone");
    Ok(seconds / (KEYS * BITS) as f64)
}

/// The seconds for each bit of encrypting `blocks`.
fn time_aes(cipher: &Cipher, blocks: &mut [[u8; 16]]) -> f64 {
    let start = Instant::now();
    for _ in 0..CALLS {
        cipher.encrypt(black_box(&mut *blocks));
    }
    start.elapsed().as_secs_f64() / (CALLS * BLOCKS * 128) as f64
}
