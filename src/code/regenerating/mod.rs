//! The `regenerating` codes.

use super::Family;

pub(super) const FAMILIES: &[Family] = &[];
