//! Reads a version's records back from its shares, each block authenticated.
//!
//! An export or an update scans whole layers, and goes round a damaged node if the code allows. An
//! update of a few keys reads just their blocks instead, by `seek`.

use std::{
    ops::Range,
    path::{Path, PathBuf},
};

use itertools::{Itertools, iproduct};
use rayon::prelude::*;

use super::{
    Meter,
    helper::{self, Helper, PartShard},
    planes::{Plane, gather},
    repair_plan::Goal,
    symbols::{Reconstructor, Sink, Verdict},
};
use crate::{
    error::{Error, Hint, Result, ensure, error},
    store::{Part, Progress, side},
    table::{
        Fields, Manifest, Provenance,
        stack::{Level, Stack},
    },
};

/// A reader of one version's records, from shares that hold it.
pub(in crate::store) struct RecordReader {
    pub manifest: Manifest,
    pub(super) helpers: Vec<Helper>,
    /// For each layer: once its node files are known to match the manifest, no block needs its own check.
    provenance: Vec<Provenance>,
    /// Nodes that had to be left out, and why.
    pub faults: Vec<String>,
}

impl RecordReader {
    /// A reader of the version `manifest` from `helpers`, once its side files are read. Why a share
    /// could not give one goes into `faults`.
    pub(super) fn new(
        manifest: &Manifest,
        helpers: Vec<Helper>,
        faults: &mut Vec<String>,
    ) -> Result<Self> {
        let mut manifest = manifest.clone();
        for file in manifest.lacking() {
            manifest = manifest.with_side(&helper::side_file(&helpers, file, faults)?)?;
        }
        let provenance = vec![Provenance::Untrusted; manifest.height()];
        Ok(Self { manifest, helpers, provenance, faults: Vec::new() })
    }

    /// A reader of the version `manifest` from the folders `shares`, in the order of their servers.
    /// It fails unless each has every file of the version, at its right length.
    pub fn in_all(manifest: &Manifest, shares: impl Iterator<Item = PathBuf>) -> Result<Self> {
        let helpers =
            shares.enumerate().map(|(server, share)| open_whole(manifest, server, &share));
        let helpers = helpers.collect::<Result<_>>().map_err(advise_repair)?;
        Self::new(manifest, helpers, &mut Vec::new())
    }

    /// Has [`Self::verify_layers`] hash all the version's node files.
    pub fn verify_files(&mut self, progress: &mut dyn FnMut(Progress)) {
        progress(Progress { stage: "checking", done: 0, total: None });
        self.verify_layers(Level::all(self.manifest.height()));
    }

    /// Hashes the node files of the layers at `levels`, which is many times as fast as verifying each
    /// block's signature. If a file is damaged, later scans of its layer verify the signatures after all.
    pub fn verify_layers(&mut self, levels: impl IntoIterator<Item = Level>) {
        for level in levels {
            if self.provenance[level.index()] == Provenance::Untrusted
                && self.check_layer(level).is_ok()
            {
                self.provenance[level.index()] = Provenance::VerifiedFiles;
            }
        }
    }

    /// Hashes all the version's node files, and fails unless each matches the manifest.
    pub fn check_files(&self) -> Result<()> {
        Level::all(self.manifest.height()).try_for_each(|level| self.check_layer(level))
    }

    fn check_layer(&self, level: Level) -> Result<()> {
        let numbers = self.manifest.parts_at(level);
        let parts = self.helpers.iter().flat_map(|helper| &helper.parts);
        let parts = parts
            .filter(|part| *part.manifest() == self.manifest && numbers.contains(&part.number()));
        let nodes = parts.flat_map(|part| part.nodes().map(move |node| (part, node))).collect_vec();
        nodes.par_iter().try_for_each(|(part, node)| part.verify_node(*node)).map_err(advise_repair)
    }

    /// The version's layers, each of which is scanned whole when it is read.
    pub fn stack<'a>(&'a mut self, progress: &'a mut dyn FnMut(Progress)) -> impl Stack {
        StoredLayers { reader: self, progress }
    }
}

fn advise_repair(cause: Error) -> Error {
    error!(Damaged, hint = Hint::Repair, "{cause}; {hint} can restore the share").with_source(cause)
}

/// Opens the folder `share`, which must hold every file that `server` has of the version `manifest`.
fn open_whole(manifest: &Manifest, server: usize, share: &Path) -> Result<Helper> {
    let helper = Helper::folder(share)?;
    let is_own = |part: &&Part| part.manifest() == manifest && part.server() == server;
    let own = helper.parts.iter().filter(is_own).cloned().collect_vec();
    let count = own.iter().unique_by(|part| (part.number(), part.shard())).count();
    ensure!(
        count == manifest.parts() * manifest.shards(),
        Damaged,
        "{} lacks version {}",
        share.display(),
        manifest.version()
    );

    // A feed has the base's side file from the version before, and its length grows with the table.
    let lacking = manifest.lacking();
    for (file, path) in own.iter().filter_map(Part::side_file) {
        if lacking.contains(&file) {
            side::read(file, &path)?;
        }
    }
    for part in &own {
        for node in part.nodes() {
            // Opening a node checks its header and its length.
            part.read_node(node)?;
        }
    }
    Ok(helper)
}

/// A version's layers, as its shares hold them.
struct StoredLayers<'a> {
    reader: &'a mut RecordReader,
    progress: &'a mut dyn FnMut(Progress),
}

impl Stack for StoredLayers<'_> {
    fn height(&self) -> usize {
        self.reader.manifest.height()
    }

    fn read(&mut self, level: Level, visit: impl FnMut(&Fields) -> Result<()>) -> Result<()> {
        let RecordReader { manifest, helpers, provenance, faults } = &mut *self.reader;
        let manifest = &*manifest;
        let parts = manifest.parts_at(level);
        let (layer, _) = manifest.part(parts.start);
        let blocks = parts.len() * layer.blocks(manifest.code());
        let mut sink = RecordSink {
            manifest,
            provenance: provenance[level.index()],
            visit,
            part: 0,
            next_block: 0,
            buffer: Vec::new(),
            meter: Meter::new(self.progress, "reading the shares", blocks as u64),
        };

        for (part, shard) in iproduct!(parts, 0..manifest.shards()) {
            let wanted = PartShard { manifest, part, shard };
            sink.part = part;
            sink.next_block = 0;
            let holders = helpers.iter().flat_map(|helper| helper.holders(wanted));
            let mut supply = Reconstructor::new(wanted, Vec::new(), holders);
            let outcome = supply.deliver(&Goal::message(manifest.code()), &mut sink);
            faults.append(&mut supply.faults);
            outcome?;
        }
        Ok(())
    }
}

/// Passes on the records of authentic blocks.
struct RecordSink<'a, F> {
    manifest: &'a Manifest,
    provenance: Provenance,
    visit: F,
    part: usize,
    /// The first block whose records are not yet passed on. A new attempt skips the earlier ones.
    next_block: usize,
    buffer: Vec<u8>,
    meter: Meter<'a>,
}

impl<F: FnMut(&Fields) -> Result<()>> Sink for RecordSink<'_, F> {
    fn take(&mut self, words: Range<usize>, planes: &[Plane]) -> Result<Verdict> {
        let manifest = self.manifest;
        let part = self.part;
        let code = manifest.code();
        let (layer, _) = manifest.part(part);
        let rows = gather(planes, layer.row_bytes, &mut self.buffer);
        let first = words.start * layer.blocks_per_word(code);
        let blocks = rows.par_chunks(layer.block_rows(code) * layer.row_bytes).enumerate();
        let blocks = blocks.skip(self.next_block.saturating_sub(first));
        let provenance = self.provenance;
        let open = |(index, rows)| {
            (first + index, manifest.unpack_block(part, first + index, rows, provenance))
        };

        for (number, block) in blocks.map(open).collect::<Vec<_>>() {
            let Ok(block) = block else { return Ok(Verdict::Wrong) };
            block.for_each_new(&mut self.visit)?;
            self.next_block = number + 1;
            self.meter.advance(1);
        }
        Ok(Verdict::Sound)
    }
}
