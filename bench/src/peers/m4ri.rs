//! M4RI: dense matrix products over GF(2).

use std::{ffi::c_int, ptr::NonNull, slice, time::Instant};

use anyhow::{Context, Result, ensure};

use crate::{measure::Run, workload::Batch};

/// `mzd_t` as release 20200125 lays it out. Its accessors are inline, so there is no other way in.
#[repr(C)]
struct Mzd {
    rows: c_int,
    columns: c_int,
    private: [u8; 32],
    high_bitmask: u64,
    blocks: *mut u8,
    row_starts: *const *mut u8,
}

#[link(name = "m4ri")]
unsafe extern "C" {
    fn mzd_init(rows: c_int, columns: c_int) -> *mut Mzd;
    fn mzd_free(matrix: *mut Mzd);
    fn mzd_mul(c: *mut Mzd, a: *const Mzd, b: *const Mzd, cutoff: c_int) -> *mut Mzd;
    fn mzd_mul_m4rm(c: *mut Mzd, a: *const Mzd, b: *const Mzd, k: c_int) -> *mut Mzd;
}

/// Which of M4RI's products to use. For the Four Russians, a k of zero lets M4RI choose one.
#[derive(Debug, Clone, Copy)]
enum Algorithm {
    Strassen,
    FourRussians(c_int),
}

struct M4riMatrix {
    mzd: NonNull<Mzd>,
    row_bytes: usize,
}

impl M4riMatrix {
    fn new(rows: &[&[u8]]) -> Result<Self> {
        let row_bytes = rows[0].len();
        ensure!(row_bytes.is_multiple_of(8), "rows must be whole 64-bit words");
        // SAFETY: it takes any sizes, and returns a matrix that `drop` frees.
        let mzd = unsafe { mzd_init(rows.len().try_into()?, (row_bytes * 8).try_into()?) };
        let mut matrix =
            Self { mzd: NonNull::new(mzd).context("M4RI is out of memory")?, row_bytes };
        // SAFETY: `mzd_t` is 64 bytes in every release.
        let high_bitmask = unsafe { matrix.mzd.as_ref() }.high_bitmask;
        ensure!(
            high_bitmask == u64::MAX,
            "this M4RI does not lay matrices out as release 20200125 does"
        );
        rows.iter().enumerate().for_each(|(index, row)| matrix.row(index).copy_from_slice(row));
        Ok(matrix)
    }

    fn row(&mut self, index: usize) -> &mut [u8] {
        // SAFETY: `new` checked the layout, and each row holds `row_bytes` bytes that we own.
        unsafe {
            let mzd = self.mzd.as_ref();
            assert!(index < mzd.rows as usize);
            slice::from_raw_parts_mut(*mzd.row_starts.add(index), self.row_bytes)
        }
    }
}

impl Drop for M4riMatrix {
    fn drop(&mut self) {
        // SAFETY: `mzd_init` made it, and nothing else frees it.
        unsafe { mzd_free(self.mzd.as_ptr()) }
    }
}

/// Finds M4RI's fastest setting for `batch`. Returns that setting's name, and a run that fails
/// unless it gives `expected`. Converting to M4RI's format is not timed.
pub(crate) fn tuned<'a>(batch: &Batch, expected: &'a [u8]) -> Result<(String, Run<'a>)> {
    let row_bytes = batch.rows.row_bytes();
    let share = M4riMatrix::new(&batch.rows.bytes().chunks(row_bytes).collect::<Vec<_>>())?;
    let queries = M4riMatrix::new(&batch.queries())?;
    let zeros = vec![0; row_bytes];
    let mut answers = M4riMatrix::new(&vec![&zeros[..]; batch.count()])?;

    let mut seconds = move |setting| {
        let [c, a, b] = [&answers, &queries, &share].map(|matrix| matrix.mzd.as_ptr());
        let start = Instant::now();
        // SAFETY: the three matrices are alive and distinct, and their shapes make a product.
        unsafe {
            match setting {
                Algorithm::Strassen => mzd_mul(c, a, b, 0),
                Algorithm::FourRussians(k) => mzd_mul_m4rm(c, a, b, k),
            }
        };
        let seconds = start.elapsed().as_secs_f64();
        let right =
            expected.chunks(row_bytes).enumerate().all(|(index, row)| answers.row(index) == row);
        ensure!(right, "M4RI disagrees");
        Ok(seconds)
    };
    let settings =
        [0, 2, 3, 4, 5, 6].map(Algorithm::FourRussians).into_iter().chain([Algorithm::Strassen]);
    let setting = super::fastest(settings, &mut seconds)?;
    let name = match setting {
        Algorithm::Strassen => "M4RI, mzd_mul".into(),
        Algorithm::FourRussians(k) => format!("M4RI, mzd_mul_m4rm with k = {k}"),
    };
    Ok((name, Box::new(move || seconds(setting))))
}
