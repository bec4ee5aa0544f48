//! The `emulation` schemes.

use super::Scheme;

pub(super) const SCHEMES: &[Scheme] = &[];
