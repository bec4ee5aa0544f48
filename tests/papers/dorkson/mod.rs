//! dorkson
