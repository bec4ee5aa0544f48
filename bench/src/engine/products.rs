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

/// The order q and the degree r of each extension that is timed.
const EXTENSIONS: [(u32, usize); 3] = [(256, 2), (256, 4), (13, 3)];
/// The pairs of vectors in one product.
const PAIRS: usize = 256;
/// The groups of r scalars in a vector. Each group stands for an r by r matrix.
const GROUPS: usize = 64;

type VectorPair = (Vec<Scalar>, Vec<Scalar>);

#[derive(Clone, Copy)]
enum ProductKind {
    CoordinateWise,
    Inner,
}

impl ProductKind {
    fn name(self) -> &'static str {
        match self {
            Self::CoordinateWise => "coordinate-wise",
            Self::Inner => "inner",
        }
    }

    fn multiply(
        self,
        device: &Device,
        extension: &Extension,
        pairs: &[VectorPair],
    ) -> pirx::Result<Vec<Vec<Scalar>>> {
        match self {
            Self::CoordinateWise => products::coordinate_wise(device, extension, pairs),
            Self::Inner => products::inner(device, extension, pairs),
        }
    }
}

/// The rate of each product over each extension, on each device.
#[derive(Default, Serialize)]
pub(super) struct Products(Vec<ProductRate>);

#[derive(Serialize)]
struct ProductRate {
    product: &'static str,
    field: String,
    degree: usize,
    backend: &'static str,
    /// Millions of products of two r by r matrices.
    millions_per_second: f64,
}

/// Times every product `samples` times on each of `devices`, and compares it with the reference's.
pub(super) fn run(devices: &[Device], samples: usize) -> Result<Products> {
    let kinds = [ProductKind::CoordinateWise, ProductKind::Inner];
    let mut rates = Vec::new();
    for ((order, degree), kind) in iproduct!(EXTENSIONS, kinds) {
        let trial = &ProductTrial::new(kind, Extension::new(&Field::new(order)?, degree)?)?;
        // One run goes untimed, since the first on a GPU compiles the shader.
        for device in devices {
            trial.time(device)?;
        }

        let runs = devices.iter().map(|device| Box::new(move || trial.time(device)) as Run);
        for (device, timing) in devices.iter().zip(measure::race(runs.collect(), samples)?) {
            rates.push(ProductRate {
                product: kind.name(),
                field: trial.extension.base().to_string(),
                degree,
                backend: device.kind(),
                millions_per_second: (PAIRS * GROUPS) as f64 / timing.median / 1e6,
            });
        }
    }
    Ok(Products(rates))
}

/// One product of random vectors, and what the reference makes of it.
struct ProductTrial {
    kind: ProductKind,
    extension: Extension,
    pairs: Vec<VectorPair>,
    expected: Vec<Vec<Scalar>>,
}

impl ProductTrial {
    fn new(kind: ProductKind, extension: Extension) -> Result<Self> {
        let rng = &mut SmallRng::seed_from_u64(3);
        let mut pairs = Vec::new();
        for _ in 0..PAIRS {
            pairs.push((random_vector(&extension, rng)?, random_vector(&extension, rng)?));
        }
        let expected = kind.multiply(&Device::Reference, &extension, &pairs)?;
        Ok(Self { kind, extension, pairs, expected })
    }

    /// The seconds of the product on `device`. A wrong result is an error.
    fn time(&self, device: &Device) -> Result<f64> {
        let start = Instant::now();
        let found = self.kind.multiply(device, &self.extension, &self.pairs)?;
        let seconds = start.elapsed().as_secs_f64();
        let name = self.kind.name();
        ensure!(found == self.expected, "{device} gives another {name} product than the reference");
        Ok(seconds)
    }
}

fn random_vector(extension: &Extension, rng: &mut SmallRng) -> pirx::Result<Vec<Scalar>> {
    let order = extension.base().order();
    let degree = extension.degree();
    let mut vector = Vec::new();
    for _ in 0..GROUPS * degree {
        let coordinates = (0..degree).map(|_| rng.random_range(0..order) as Element).collect_vec();
        vector.push(extension.scalar(&coordinates)?);
    }
    Ok(vector)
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
