//! The GPU backend.

use std::{fmt, sync::Arc};

use super::{Backend, Rows};
use crate::error::{Result, error};

/// An open adapter. Clones share it.
#[derive(Clone)]
pub struct Gpu {}

impl Gpu {
    /// The best hardware adapter, if there is one.
    pub fn hardware() -> Option<Self> {
        None
    }

    /// The adapter with this number or this text in its name, or else the best, software included.
    pub fn open(_adapter: Option<&str>) -> Result<Self> {
        Err(error!(Device, "there is no GPU adapter"))
    }

    pub(super) fn load(&self, _rows: Arc<Rows>) -> Result<Box<dyn Backend>> {
        Err(error!(Device, "there is no GPU adapter"))
    }
}

impl fmt::Display for Gpu {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("GPU")
    }
}
