//! The register of kernels: which one each instruction set uses for which product.

use std::sync::{Mutex, PoisonError};

use itertools::Itertools;

use super::{
    isa::*,
    kernels::*,
    processor::Cpu,
    product::{Method, Pieces, Product, Task},
    scatter::Scatter,
    sparse::Sparse,
    tier::Tier,
};
#[cfg(target_arch = "x86_64")]
use super::{karatsuba::Karatsuba, patterns::Patterns};
use crate::field::Coefficients::{self, Bits, Field};

fn dispatch(cpu: &Cpu, product: &Product, answers: &mut [&mut [u8]]) {
    #[cfg(target_arch = "x86_64")]
    let width = answers[0].len();
    let mut runner = Runner { cpu, product, answers };
    // Small batches are bound by memory, and have loops of their own.
    let lanes = match product.coefficients {
        Bits => product.queries.len(),
        Field => product.queries.len() * product.field.element_bytes(),
    };
    let shape = (product.field.characteristic(), product.coefficients, lanes);

    #[cfg(target_arch = "x86_64")]
    if let (Tier::Avx512, Some(isa)) = (cpu.tier(), Avx512::detect()) {
        return match shape {
            (2, Bits, 1) => runner.run(isa, Sparse),
            (2, Bits, _) if Patterns::suits(product, width, 3) => runner.run(isa, Patterns),
            (2, Bits, _) => runner.run(isa, GfniBits::<_, 4, 2, 4>(isa)),
            (2, Field, 1) => runner.run(isa, GfniStream::<_, 1, 2, 2>::new(isa, product)),
            (2, Field, 2) => runner.run(isa, GfniStream::<_, 2, 4, 2>::new(isa, product)),
            (2, Field, ..=8) => runner.run(isa, GfniStream::<_, 8, 2, 16>::new(isa, product)),
            (2, Field, _) => runner.run(isa, Gfni::<_, 4>::new(isa, product)),
            _ => runner.run(isa, Vnni(isa, Digits::new(product))),
        };
    }
    #[cfg(target_arch = "x86_64")]
    if let (Tier::Avx2Gfni, Some(isa)) = (cpu.tier(), Avx2Gfni::detect()) {
        match shape {
            (2, Bits, 4..) => return runner.run(isa, GfniBits::<_, 8, 4, 2>(isa)),
            (2, Field, ..=2) => {
                return runner.run(isa, GfniStream::<_, 2, 4, 2>::new(isa, product));
            }
            (2, Field, _) => return runner.run(isa, Gfni::<_, 2>::new(isa, product)),
            _ => {}
        }
    }
    #[cfg(target_arch = "x86_64")]
    if let (Tier::Avx2 | Tier::Avx2Gfni, Some(isa)) = (cpu.tier(), Avx2::detect()) {
        return match shape {
            (2, Bits, 1) => runner.run(isa, Sparse),
            (2, Bits, _) if Patterns::suits(product, width, 16) => runner.run(isa, Patterns),
            (2, Bits, ..=16) => runner.run(isa, FourRussians::<8, 8, 16>::new(product)),
            (2, Bits, ..64) => runner.run(isa, FourRussians::<8, 16, 16>::new(product)),
            (2, Bits, ..192) => runner.run(isa, FourRussians::<12, 16, 16>::new(product)),
            (2, Bits, _) => runner.run(isa, FourRussians::<6, 64, 8>::new(product)),
            (2, Field, _) if Karatsuba::suits(product, width) => runner.run(isa, Karatsuba(isa)),
            (2, Field, ..=2) => runner.run(isa, Shuffle::<8>::new(isa, product)),
            (2, Field, _) => runner.run(isa, Shuffle::<32>::new(isa, product)),
            _ => runner.run(isa, Float::<32>(Digits::new(product))),
        };
    }
    debug_assert_eq!(cpu.tier(), Tier::Portable);
    match shape {
        (2, Bits, 1) => runner.run(Baseline, Sparse),
        (2, ..) => runner.run(Baseline, FourRussians::<8, 16, 16>::new(product)),
        _ => runner.run(Baseline, Float::<16>(Digits::new(product))),
    }
}

/// Computes a bucket query's `product` by `method` into `answers`. Only the width of the XOR depends on
/// the instruction set.
pub(super) fn scatter(cpu: &Cpu, product: &Product, method: Scatter, answers: &mut [&mut [u8]]) {
    let mut runner = Runner { cpu, product, answers };
    #[cfg(target_arch = "x86_64")]
    match (cpu.tier(), Avx512::detect(), Avx2::detect()) {
        (Tier::Avx512, Some(isa), _) => return runner.run(isa, method),
        (Tier::Avx2 | Tier::Avx2Gfni, _, Some(isa)) => return runner.run(isa, method),
        _ => {}
    }
    runner.run(Baseline, method);
}

struct Runner<'a, 'p, 'b> {
    cpu: &'a Cpu,
    product: &'a Product<'p>,
    answers: &'a mut [&'b mut [u8]],
}

impl Runner<'_, '_, '_> {
    fn run(&mut self, isa: impl Isa, method: impl Method) {
        let product = self.product;
        product.run(self.cpu, &method, self.answers, &|task| isa.compute(&method, product, task));
    }
}

impl Product<'_> {
    /// Writes each query's answer into `answers`, which start as zeros.
    pub fn write(&self, cpu: &Cpu, answers: &mut [&mut [u8]]) {
        if answers.first().is_none_or(|answer| answer.is_empty()) || self.pieces == 0 {
            return;
        }
        if (self.field.order(), self.coefficients) == (2, Coefficients::Field) {
            let pack = |query: &&[u8]| {
                Coefficients::Bits.encode(self.field, &self.coefficients.decode(self.field, query))
            };
            let queries = self.queries.iter().map(pack).collect_vec();
            let queries = &queries.iter().map(Vec::as_slice).collect_vec();
            let piece = Pieces::Apart(&|index| self.piece.get(index));
            return Product { coefficients: Coefficients::Bits, queries, piece, ..*self }
                .write(cpu, answers);
        }
        dispatch(cpu, self, answers);
    }

    /// Runs every task through `compute`, which is `method`'s on some instruction set. Each query
    /// has as many of the `answers`.
    fn run(
        &self,
        cpu: &Cpu,
        method: &dyn Method,
        answers: &mut [&mut [u8]],
        compute: &(dyn Fn(&Task) -> Vec<u8> + Sync),
    ) {
        let tasks = self.tasks(method, answers[0].len(), cpu.threads());
        let each = answers.len() / self.queries.len();
        let answers = Mutex::new(answers);
        cpu.for_each(tasks, |task| {
            let parts = compute(&task);
            let parts = parts.chunks(parts.len() / (each * task.queries.len()));
            let mut answers = answers.lock().unwrap_or_else(PoisonError::into_inner);
            for (answer, part) in answers[each * task.queries.start..].iter_mut().zip(parts) {
                let answer = &mut answer[task.columns.clone()];
                if task.pieces.len() == self.pieces {
                    answer.copy_from_slice(&part[..answer.len()]);
                } else {
                    self.field.add_scaled_row(answer, 1, part);
                }
            }
        });
    }
}
