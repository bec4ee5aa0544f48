//! The limits on the size of a lookup's queries.
//!
//! Some are fixed here, and a scheme that passes one of those is refused. Others are stated by the
//! servers, and a scheme that passes one of those is only ranked last.

use super::{Allowed, Setting, Traffic};
use crate::{
    code::Code,
    error::{Result, ensure},
    query::{Encoding, Extent},
};

/// The most stripes that a server takes by default. No scheme asks for more.
pub(crate) const MAX_STRIPES: usize = 1024;
/// The most bytes that one query may take, or stand for once a server has expanded it.
const MAX_QUERY_BYTES: usize = 64 << 20;
/// The most that one run may upload, since the client holds it all.
const MAX_RUN_BYTES: u64 = 2 << 30;

/// Refuses `traffic` whose dense queries would pass a fixed limit.
pub(super) fn check_limits(traffic: &Traffic, setting: &Setting) -> Result<()> {
    let code = setting.code;
    let stripes = traffic.form.stripes;
    ensure!(
        stripes <= MAX_STRIPES,
        Unsupported,
        "it would cut each row into {stripes} stripes, and the limit is {MAX_STRIPES}"
    );

    // The coefficients of eight words are whole bytes even if they are bits.
    let eight_words = traffic.form.query_bytes(code.field(), 8 * most_symbols(code));
    let query = setting.words.div_ceil(8).saturating_mul(eight_words);
    ensure!(
        query <= MAX_QUERY_BYTES,
        Unsupported,
        "one query would take {query} bytes, and the limit is {MAX_QUERY_BYTES}; build with longer rows"
    );

    let run = traffic.cost(&Setting { wanted: 1, ..*setting }).bytes_up;
    ensure!(
        run <= MAX_RUN_BYTES,
        Unsupported,
        "one lookup would upload {run} bytes, and the limit is {MAX_RUN_BYTES}; build with longer rows"
    );
    Ok(())
}

/// Refuses an `encoding` in which a query to a whole share would stand for more than the fixed limit.
pub(super) fn check_charge(encoding: Encoding, setting: &Setting) -> Result<()> {
    let bytes = setting.largest_charge(encoding, 1);
    ensure!(
        bytes <= MAX_QUERY_BYTES,
        Unsupported,
        "one query would stand for {bytes} bytes, and the limit is {MAX_QUERY_BYTES}"
    );
    Ok(())
}

impl Setting<'_> {
    /// Whether the limits that the servers state let one query in this `encoding` through.
    pub(super) fn fits(&self, encoding: Encoding) -> bool {
        let Allowed { stripes, query_bytes, answer_bytes, shards, .. } = self.allowed;
        encoding.form.stripes <= stripes
            && self.largest_charge(encoding, shards) <= query_bytes
            && encoding.answer_bytes(self.code.field(), self.row_bytes) <= answer_bytes
    }

    /// The most bytes that any server counts one query for, if each share is cut into `shards`.
    fn largest_charge(&self, encoding: Encoding, shards: usize) -> usize {
        let extent = Extent {
            words: self.words.div_ceil(shards),
            symbols: most_symbols(self.code),
            row_bytes: self.row_bytes,
        };
        encoding.charge(self.code.field(), extent)
    }
}

/// The most symbols of a word that one server serves.
fn most_symbols(code: &Code) -> usize {
    (0..code.servers()).map(|server| code.served(server).len()).max().unwrap_or(0)
}
