//! Codes with one symbol on each server.

pub(crate) mod reed_solomon;

use super::Family;

pub(super) const FAMILIES: &[Family] = &[reed_solomon::RS, reed_solomon::REPLICA];
