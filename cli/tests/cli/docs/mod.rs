//! What the manual and the examples show, run as it is written there.

mod examples;
mod manual;
