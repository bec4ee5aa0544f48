//! Each kind of table, code and scheme, from `build` through `serve` to `get`.

mod compact;
mod formats;
mod lists;
mod rules;
mod schemes;
mod tuning;
