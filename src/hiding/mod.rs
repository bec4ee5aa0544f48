//! The cryptography of a hidden table, in which neither a share nor any query shows a key or a record.
//!
//! `prf` is the oblivious pseudorandom function of RFC 9497. The publisher evaluates it on each key, and a
//! client has the *gate* evaluate it on a key that the gate does not see. From the output, `entry` derives
//! the tag under which the key's records lie in an ordinary table, and the key that encrypts them.
//!
//! `docs/formats.md` specifies the construction, and `docs/security.md` says what it hides from whom.

pub(crate) mod entry;
pub(crate) mod prf;
#[cfg(test)]
mod tests;
