//! The `martinez_penas` schemes.

use super::Scheme;

pub(super) const SCHEMES: &[Scheme] = &[];
