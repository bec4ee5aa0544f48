//! The matrix products over GF(q^r), GPU against CPU against the reference.

use std::{fmt, time::Instant};

use anyhow::{Result, ensure};
use itertools::{Itertools, iproduct};
use pirx::{
    engine::Device,
    extension::{Extension, Scalar},
    field::{Element, Field},
    products,
};
use rand::{RngExt, SeedableRng, rngs::SmallRng};
use serde::Serialize;

use crate::{
    measure::{self, Run},
    table,
};

/// The orders q and the degrees r.
const EXTENSIONS: [(u32, usize); 3] = [(256, 2), (256, 4), (13, 3)];
const PAIRS: usize = 256;
const GROUPS: usize = 64;

type Pair = (Vec<Scalar>, Vec<Scalar>);
type Product = fn(&Device, &Extension, &[Pair]) -> pirx::Result<Vec<Vec<Scalar>>>;

#[derive(Default, Serialize)]
pub(super) struct Products(Vec<Row>);

#[derive(Serialize)]
struct Row {
    product: &'static str,
    field: String,
    degree: usize,
    backend: &'static str,
    /// Millions of products of two r by r matrices.
    millions_per_second: f64,
}

pub(super) fn run(devices: &[Device], samples: usize) -> Result<Products> {
    let kinds: [(_, Product); 2] = [
        ("coordinate-wise", |device, extension, pairs| {
            products::coordinate_wise(device, extension, pairs)
        }),
        ("inner", |device, extension, pairs| products::inner(device, extension, pairs)),
    ];
    let mut rows = Vec::new();
    for ((order, degree), (product, multiply)) in iproduct!(EXTENSIONS, kinds) {
        let extension = Extension::new(&Field::new(order)?, degree)?;
        let pairs = random_pairs(&extension)?;
        let expected = multiply(&Device::Reference, &extension, &pairs)?;
        let extension = &extension;
        let pairs = &pairs;
        let expected = &expected;
        let time = move |device: &Device| {
            let start = Instant::now();
            let found = multiply(device, extension, pairs)?;
            let seconds = start.elapsed().as_secs_f64();
            ensure!(
                found == *expected,
                "{device} gives another {product} product than the reference"
            );
            Ok(seconds)
        };
        // The first run on a GPU compiles the shader.
        devices.iter().try_for_each(|device| time(device).map(drop))?;
        let runs = devices.iter().map(|device| Box::new(move || time(device)) as Run).collect();
        rows.extend(devices.iter().zip(measure::race(runs, samples)?).map(|(device, timing)| {
            Row {
                product,
                field: extension.base().to_string(),
                degree,
                backend: device.kind(),
                millions_per_second: (PAIRS * GROUPS) as f64 / timing.median / 1e6,
            }
        }));
    }
    Ok(Products(rows))
}

fn random_pairs(extension: &Extension) -> pirx::Result<Vec<Pair>> {
    let mut rng = SmallRng::seed_from_u64(3);
    let order = extension.base().order();
    let r = extension.degree();
    let mut scalar =
        |_| extension.scalar(&(0..r).map(|_| rng.random_range(0..order) as Element).collect_vec());
    let mut vector = || (0..GROUPS * r).map(&mut scalar).collect::<pirx::Result<_>>();
    (0..PAIRS).map(|_| Ok((vector()?, vector()?))).collect()
}

impl fmt::Display for Products {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0.is_empty() {
            return Ok(());
        }
        writeln!(f)?;
        let head = self.0.iter().map(|row| row.backend).unique().join("|");
        let lines = self.0.chunk_by(|a, b| a.product == b.product).map(|rows| {
            let rates = rows.iter().map(|row| format!("{:.2}", row.millions_per_second)).join("|");
            format!("{}|{}|{}|{rates}", rows[0].product, rows[0].field, rows[0].degree)
        });
        table::write_lines(f, &format!("product|over|r|{head}"), lines, 2)?;
        writeln!(
            f,
            "\nMillions of products of r by r matrices a second, on {PAIRS} pairs of {GROUPS} groups. The GPU's time\n\
             includes the CPU's check, which computes them again."
        )
    }
}
