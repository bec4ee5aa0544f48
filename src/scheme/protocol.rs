//! What the client needs of any scheme: its traffic, its queries and its decoder.
//!
//! A certified plan is a [`Protocol`], and a scheme that is no plan implements the trait itself.

use std::sync::Arc;

use super::{Coins, Decoder, Plan, Traffic};
use crate::error::{Result, error};

/// For each server, its queries as they are sent.
pub(crate) type Sent = Vec<Vec<Vec<u8>>>;

/// A scheme made for one setting. One *run* of it fetches `traffic().blocks` blocks.
pub(crate) trait Protocol: Send + Sync {
    /// What each run sends, whichever blocks it is for.
    fn traffic(&self) -> Traffic;

    /// Draws the queries of one run, for the `wanted` blocks. A block may be wanted more than once.
    fn draw(&self, wanted: &[usize], coins: &mut dyn Coins) -> Draw;

    /// The plan that this protocol runs, if it runs one, and that plan's decoder.
    fn plan(&self) -> Option<(&Plan, &Arc<Decoder>)> {
        None
    }

    /// Like [`Self::plan`], for a block at `_place` in its word. The place matters only where blocks are
    /// single rows, each of which has a plan of its own.
    fn plan_at(&self, _place: usize) -> Option<(&Plan, &Arc<Decoder>)> {
        self.plan()
    }

    /// A decoder for any run that reads no answer of the `absent` servers.
    fn decoder_without(&self, _absent: &[usize]) -> Result<Decoder> {
        Err(error!(Unsupported, "this scheme needs every server's answer"))
    }
}

/// One run's queries, and how to read their answers.
pub(crate) struct Draw {
    pub queries: Sent,
    pub decoder: Arc<Decoder>,
}
