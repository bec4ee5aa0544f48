//! The speed of expanding point keys, beside that of bare AES.

use std::{hint::black_box, time::Instant};

use anyhow::{Result, ensure};
use pirx::internal::query::point::{self, key_pair};
use pirx_cipher::Cipher;
use serde::Serialize;

use crate::measure::{Run, race};

/// About a part of a table of 10 million rows.
const BITS: usize = 700_000;
const KEYS: usize = 200;
/// The cipher is fastest on whole batches of each backend's, in L1.
const BLOCKS: usize = 960;

/// Gigabits of output a second, on one thread.
#[derive(Serialize)]
pub struct Expansion {
    pub keys: f64,
    pub aes: f64,
}

pub fn measure() -> Result<Expansion> {
    let pair = key_pair(BITS, 8, [[1; 16], [2; 16]]);
    let mut expected = point::expand(&pair[1], BITS);
    expected[1] ^= 1;
    let expand: Run = Box::new(|| {
        let start = Instant::now();
        let last =
            (0..KEYS).map(|_| black_box(point::expand(&pair[0], BITS))).reduce(|_, last| last);
        let seconds = start.elapsed().as_secs_f64();
        ensure!(last.as_ref() == Some(&expected), "two keys do not differ in their point alone");
        Ok(seconds / (KEYS * BITS) as f64)
    });
    let cipher = Cipher::new([0; 16]);
    let mut blocks = vec![[0; 16]; BLOCKS];
    let encrypt: Run = Box::new(|| {
        let start = Instant::now();
        let rounds = 20 * KEYS;
        (0..rounds).for_each(|_| cipher.encrypt(black_box(&mut blocks)));
        Ok(start.elapsed().as_secs_f64() / (rounds * BLOCKS * 128) as f64)
    });
    let timings = race(vec![expand, encrypt], 9)?;
    Ok(Expansion { keys: 1e-9 / timings[0].median, aes: 1e-9 / timings[1].median })
}
