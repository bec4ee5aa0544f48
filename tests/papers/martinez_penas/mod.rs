//! martinez_penas
