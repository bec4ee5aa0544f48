//! The trait that a device implements to compute products for an engine.

use std::ops::Range;

use super::Cut;
use crate::{error::Result, field::Form};

/// Computes `Q·W` for the rows `W` that it was made with. Nothing that it returns is trusted.
pub trait Backend: Send + Sync {
    /// Writes one answer for each query into `answers`, back to back.
    ///
    /// There is at least one query, each is valid in this form, and `answers` is zeroed and
    /// exactly long enough. Several threads may call this at once.
    fn multiply(&self, form: Form, queries: &[&[u8]], answers: &mut [u8]) -> Result<()>;

    /// Does as [`multiply`](Self::multiply) for any `cut` of the share. An engine sends every whole
    /// product here.
    ///
    /// `None` leaves the product to the CPU, as this default does with folds and buckets.
    fn multiply_cut(&self, cut: Cut, queries: &[&[u8]], answers: &mut [u8]) -> Option<Result<()>> {
        cut.encoding.is_plain().then(|| self.multiply(cut.form(), queries, answers))
    }

    /// Does as [`multiply_cut`](Self::multiply_cut), as if every row outside `range` were zeros. A server cuts
    /// a product that is longer than a full batch into such parts, so that other clients can go between them.
    ///
    /// `None` leaves the part to the CPU, as this default does.
    fn multiply_rows(
        &self,
        _range: Range<usize>,
        _cut: Cut,
        _queries: &[&[u8]],
        _answers: &mut [u8],
    ) -> Option<Result<()>> {
        None
    }

    /// Where the rows are now, for an engine's [`Health`](super::Health).
    fn placement(&self) -> Placement {
        Placement::default()
    }

    /// Tells the backend whether its rows are of a previous version, and so should give up their room
    /// on the device to newer ones. This may take a while.
    fn set_previous(&self, _is_previous: bool) {}
}

/// Where a backend's rows are. Start from the default, and change its fields.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct Placement {
    /// The bytes of the rows that are on GPUs.
    pub resident_bytes: u64,
    /// The GPUs that are lost, and that the backend will open again.
    pub lost_devices: usize,
}
