//! Timing products, with every output compared.
//!
//! Whatever is compared runs in turns, by [`race`], and is judged by its median. A product counts
//! only if it equals that of a [`witness`], which shares no kernel with it.

use std::time::Instant;

use anyhow::{Result, ensure};
use pirx::engine::{Backend, Cpu, Device, Tier};
use serde::Serialize;

use crate::workload::Batch;

/// The seconds that repeated runs took.
#[derive(Debug, Clone, Copy, Serialize)]
pub(crate) struct Timing {
    pub median: f64,
    pub fastest: f64,
    pub slowest: f64,
}

impl Timing {
    /// Sums up the `seconds` of at least one run.
    pub fn of(mut seconds: Vec<f64>) -> Self {
        seconds.sort_by(f64::total_cmp);
        let last = seconds.len() - 1;
        let median = f64::midpoint(seconds[last / 2], seconds[last.div_ceil(2)]);
        Self { median, fastest: seconds[0], slowest: seconds[last] }
    }

    /// Half the range, as a percentage of the median.
    pub fn spread(&self) -> f64 {
        50.0 * (self.slowest - self.fastest) / self.median
    }
}

/// Something to time. Each call runs it once, checks its output and returns its seconds.
pub(crate) type Run<'a> = Box<dyn FnMut() -> Result<f64> + 'a>;

/// Times each run `samples` times, in turn, so that the machine's noise falls on all alike.
pub(crate) fn race(mut runs: Vec<Run>, samples: usize) -> Result<Vec<Timing>> {
    let mut seconds = vec![Vec::new(); runs.len()];
    for _ in 0..samples {
        for (run, seconds) in runs.iter_mut().zip(&mut seconds) {
            seconds.push(run()?);
        }
    }
    Ok(seconds.into_iter().map(Timing::of).collect())
}

/// A [`race`] of two.
pub(crate) fn race_pair<'a>(
    first: Run<'a>,
    second: Run<'a>,
    samples: usize,
) -> Result<[Timing; 2]> {
    let timings = race(vec![first, second], samples)?;
    Ok([timings[0], timings[1]])
}

/// A backend's answers to a batch, and the seconds that they took.
pub(crate) fn product(backend: &dyn Backend, batch: &Batch) -> Result<(Vec<u8>, f64)> {
    let queries = batch.queries();
    let start = Instant::now();
    let mut answers = vec![0; batch.answer_bytes()];
    backend.multiply(batch.form, &queries, &mut answers)?;
    Ok((answers, start.elapsed().as_secs_f64()))
}

/// Runs of one product, which fail unless it gives the `expected` answers.
pub(crate) fn checked<'a>(
    backend: &'a dyn Backend,
    batch: &'a Batch,
    expected: &'a [u8],
) -> Run<'a> {
    Box::new(move || {
        let (answers, seconds) = product(backend, batch)?;
        ensure!(
            answers == expected,
            "two backends disagree on {} {} queries to {:?}",
            batch.count(),
            batch.form.coefficients,
            batch.rows
        );
        Ok(seconds)
    })
}

/// The answers to `batch` to compare with, from the fastest backend that is not the `timed` tier.
pub(crate) fn witness(batch: &Batch, timed: Option<Tier>) -> Result<Vec<u8>> {
    // AVX2 with GFNI shares kernels with AVX-512 and with AVX2. So it is never a witness, and only
    // the portable tier can be one for it.
    let is_apart = |&other: &Tier| match timed {
        Some(Tier::Avx2Gfni) => other == Tier::Portable,
        _ => Some(other) != timed && other != Tier::Avx2Gfni,
    };
    let device = match Tier::supported().find(is_apart) {
        Some(other) => Device::Cpu(Cpu::default().with_tier(other)?),
        None => Device::Reference,
    };
    let backend = device.load(batch.rows.clone())?;
    let (answers, _) = product(backend.as_ref(), batch)?;
    Ok(answers)
}

/// Reads every byte as quickly as one thread can: with the widest vectors, fetching ahead.
#[allow(unsafe_code)]
pub(crate) fn read(bytes: &[u8]) -> [u64; 8] {
    #[inline(always)]
    fn fold(bytes: &[u8], ahead: impl Fn(*const u8)) -> [u64; 8] {
        bytes.as_chunks::<64>().0.iter().fold([0; 8], |sum, line| {
            ahead(line.as_ptr().wrapping_add(8192));
            let words: [u64; 8] = bytemuck::cast(*line);
            std::array::from_fn(|i| sum[i] ^ words[i])
        })
    }
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx512f") {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        #[target_feature(enable = "avx512f")]
        fn wide(bytes: &[u8]) -> [u64; 8] {
            fold(bytes, |address| _mm_prefetch::<_MM_HINT_T0>(address.cast()))
        }
        // SAFETY: the processor has AVX-512.
        return unsafe { wide(bytes) };
    }
    fold(bytes, |_| ())
}

#[cfg(test)]
mod tests {
    use pirx::field::{Coefficients, Field};

    use super::*;
    use crate::workload;

    #[test]
    fn a_wrong_output_fails_the_run() {
        let rows = workload::share(&Field::default(), 1000, 100).unwrap();
        let batch = Batch::new(&rows, Coefficients::Bits, 3);
        let cpu = Device::Cpu(Cpu::default()).load(rows).unwrap();
        let mut expected = witness(&batch, Some(Cpu::default().tier())).unwrap();
        assert!(checked(&*cpu, &batch, &expected)().is_ok());
        expected[299] ^= 1;
        assert!(checked(&*cpu, &batch, &expected)().is_err());
    }

    #[test]
    fn the_median_is_the_middle() {
        assert_eq!(Timing::of(vec![9.0, 1.0, 2.0]).median, 2.0);
        assert_eq!(Timing::of(vec![9.0, 1.0, 2.0, 4.0]).median, 3.0);
    }
}
