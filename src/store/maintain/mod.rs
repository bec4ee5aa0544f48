//! Checking, repairing and exporting shares.
