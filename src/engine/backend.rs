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

    /// Where the rows are now.
    #[doc(hidden)]
    fn placement(&self) -> Placement {
        Placement::default()
    }

    /// Rows of a previous version give up their room to those that are not. This may take a while.
    #[doc(hidden)]
    fn set_previous(&self, _is_previous: bool) {}
}

/// Where a backend's rows are.
#[derive(Debug, Clone, Copy, Default)]
pub struct Placement {
    /// The bytes of them that are on GPUs.
    pub resident_bytes: u64,
    /// The GPUs that are lost, and that it will open again.
    pub lost_devices: usize,
}
