//! Getting the records back from any sufficient set of shares.

use std::{ops::Range, path::Path};

use itertools::{Itertools, iproduct};

use super::{
    Meter,
    helper::{self, Helper, Slab},
    output::{self, Output},
    recipe::Goal,
    supply::{Sink, Supply, Verdict},
    tap::{Plane, gather},
};
use crate::{
    error::{Error, Result, ensure, error},
    input::Options,
    store::Progress,
    table::Manifest,
};

/// What [`export`] did.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Exported {
    /// The version that was exported.
    pub manifest: Manifest,
    /// With these, a build reads the output to the same records, leaving nothing to detection.
    pub options: Options,
    /// Shares and nodes that had to be left out, and why.
    pub warnings: Vec<String>,
}

/// Writes every record of the newest version that all of `shares` hold, each authenticated.
///
/// `out` is a folder for files, and otherwise a file in the table's format, gzipped if its name
/// ends in `.gz`. It must be new or empty. The records of one key keep their order, and so do raw
/// records; other order is not stored.
pub fn export(
    shares: &[impl AsRef<Path>],
    out: impl AsRef<Path>,
    mut progress: impl FnMut(Progress),
) -> Result<Exported> {
    let (helpers, faults): (Vec<_>, Vec<_>) =
        shares.iter().map(|share| Helper::folder(share.as_ref())).partition_result();
    let mut warnings = faults.iter().map(Error::to_string).collect();
    match write(&helpers, out.as_ref(), &mut progress, &mut warnings) {
        Ok(manifest) => {
            Ok(Exported { options: output::options(manifest.schema()), manifest, warnings })
        }
        Err(cause) => Err(helper::with_faults(cause, &warnings)),
    }
}

fn write(
    helpers: &[Helper],
    out: &Path,
    progress: &mut dyn FnMut(Progress),
    warnings: &mut Vec<String>,
) -> Result<Manifest> {
    ensure!(!helpers.is_empty(), Invalid, "there is no usable share to export from");
    let common = helper::common_versions(helpers).into_iter().next();
    let manifest = common.ok_or_else(|| helper::different_builds(helpers))?;
    let is_newer = |helper: &&Helper| {
        helper.versions().any(|version| version.sequence() > manifest.sequence())
    };
    let newer = helpers.iter().find(is_newer).map(Helper::describe);
    warnings
        .extend(newer.map(|held| format!("a newer version, which not all shares hold: {held}")));

    let blocks: usize =
        manifest.layers().map(|(layer, parts)| parts.len() * layer.blocks(manifest.code())).sum();
    let mut sink = Records {
        manifest: &manifest,
        output: output::create(manifest.schema(), out)?,
        part: 0,
        next_block: 0,
        records: 0,
        buffer: Vec::new(),
        meter: Meter::new(progress, "exporting", blocks as u64),
    };
    for (part, shard) in iproduct!(0..manifest.parts(), 0..manifest.shards()) {
        let wanted = Slab { manifest: &manifest, part, shard };
        (sink.part, sink.next_block) = (part, 0);
        let holders = helpers.iter().flat_map(|helper| helper.holders(wanted));
        let mut supply = Supply::new(wanted, Vec::new(), holders);
        let outcome = supply.deliver(&Goal::message(manifest.code()), &mut sink);
        warnings.append(&mut supply.faults);
        outcome?;
    }
    let (found, stated) = (sink.records, manifest.records());
    if found != stated {
        return Err(error!(Damaged, "there are {found} records, but the manifest says {stated}"));
    }
    sink.output.finish()?;
    Ok(manifest)
}

/// Passes on the records of authentic blocks.
struct Records<'a> {
    manifest: &'a Manifest,
    output: Box<dyn Output>,
    part: usize,
    /// Those before it are written, so a new attempt passes over them.
    next_block: usize,
    records: u64,
    buffer: Vec<u8>,
    meter: Meter<'a>,
}

impl Sink for Records<'_> {
    fn take(&mut self, words: Range<usize>, planes: &[Plane]) -> Result<Verdict> {
        let (code, (layer, _)) = (self.manifest.code(), self.manifest.part(self.part));
        let blocks = gather(planes, layer.row_bytes, &mut self.buffer)
            .chunks(layer.block_rows(code) * layer.row_bytes);
        let first = words.start * layer.blocks_per_word(code);
        for (number, rows) in (first..).zip(blocks).skip(self.next_block.saturating_sub(first)) {
            let Ok(block) = self.manifest.open_block(self.part, number, rows) else {
                return Ok(Verdict::Wrong);
            };
            block.for_each(|record| {
                self.records += 1;
                self.output.write(record)
            })?;
            self.next_block = number + 1;
            self.meter.advance(1);
        }
        Ok(Verdict::Sound)
    }
}
