//! What a device must do to serve.

use super::Cut;
use crate::{error::Result, field::Form};

/// Computes `Q·W` for the rows `W` that it was made with. Nothing that it returns is trusted.
pub trait Backend: Send + Sync {
    /// Writes one answer for each query into `answers`, back to back.
    ///
    /// There is at least one query, each is valid in this form, and `answers` is zeroed and
    /// exactly long enough. Several threads may call this at once.
    fn multiply(&self, form: Form, queries: &[&[u8]], answers: &mut [u8]) -> Result<()>;

    /// The same for any way to cut the share. `None` leaves the product to the CPU.
    #[doc(hidden)]
    fn multiply_cut(&self, cut: Cut, queries: &[&[u8]], answers: &mut [u8]) -> Option<Result<()>> {
        cut.encoding.is_plain().then(|| self.multiply(cut.form(), queries, answers))
    }
}
