//! The `mrlrc` codes.

use super::Family;

pub(super) const FAMILIES: &[Family] = &[];
