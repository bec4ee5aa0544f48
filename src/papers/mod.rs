//! The papers' worked examples and tables, number for number. They check the mathematics beneath
//! the public API, so they are compiled into the library's own tests.

mod dorkson;
mod kumar;
mod martinez_penas;
mod tajeddine;
mod vardy_yaakobi;
