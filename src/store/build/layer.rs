//! From spilled records to the node files of a layer.

use itertools::Itertools;

use super::{
    Report,
    contents::Contents,
    encode::Encoder,
    output::Output,
    payloads::Payloads,
    shape::{Arrangement, Planner},
    sort,
    spill::Spill,
};
use crate::{error::Result, store::SecretKey, table::Layer};

/// What a build and an update both have, once they know what goes into a layer.
pub(super) struct Mill<'a> {
    pub output: &'a Output,
    pub publisher: Option<&'a SecretKey>,
}

impl Mill<'_> {
    /// Stages a layer whose parts are numbered from `first`, and shows its records to `inspect`.
    pub fn layer(
        &self,
        spill: Spill,
        planner: Planner,
        first: usize,
        report: &mut Report,
        inspect: impl FnOnce(&Contents),
    ) -> Result<Layer> {
        let (lookups, staging) = (planner.lookups, self.output.staging());
        let (sorted, mut contents) = sort::by_cell(spill, planner.wants_keys(), staging, report)?;
        report.step("laying out", 0, None);
        let Arrangement { shape, index, placement } =
            planner.plan(&mut contents, &mut report.warnings)?;
        // A table that no lookup could read is refused before it is encoded.
        lookups.price(shape)?;
        inspect(&contents);

        let mut payloads = Payloads::new(sorted, contents.keys.take(), placement);
        drop(contents);
        let encoder = Encoder::new(lookups, shape, self.publisher.map(|key| (first, key)));
        let parts =
            (0..shape.parts).map(|part| encoder.write(part, &mut payloads, self.output, report));
        let (words, row_bytes) = (shape.words, shape.row_bytes);
        let block_rows = lookups.has_row_blocks.then_some(1);
        Ok(Layer { words, row_bytes, block_rows, index, parts: parts.try_collect()? })
    }
}
