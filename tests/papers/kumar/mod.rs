//! kumar
