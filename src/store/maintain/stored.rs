//! Reading a version's records back from its shares, each block authenticated.

use std::{
    collections::HashMap,
    fs::File,
    io::{Read, Seek, SeekFrom},
    ops::Range,
    path::PathBuf,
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
    error::{Hint, Result, ensure, error},
    matrix::Matrix,
    store::{Part, Progress, files::cannot, node::HEADER_BYTES},
    table::{Block, Fields, Manifest},
};

/// A reader of one version's records, from shares that hold it.
pub(in crate::store) struct RecordReader {
    pub manifest: Manifest,
    helpers: Vec<Helper>,
    /// Whether every node file is known to match the manifest, so that no block needs its own check.
    is_verified: bool,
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
        let manifest =
            manifest.lacking().into_iter().try_fold(manifest.clone(), |manifest, file| {
                manifest.with_side(&helper::side_file(&helpers, file, faults)?)
            })?;
        Ok(Self { manifest, helpers, is_verified: false, faults: Vec::new() })
    }

    /// A reader of the version `manifest` from the folders `shares`, in the order of their servers.
    /// It fails unless each has every file of the version, at its right length.
    pub fn in_all(manifest: &Manifest, shares: impl Iterator<Item = PathBuf>) -> Result<Self> {
        let open = |(server, share): (usize, PathBuf)| {
            let helper = Helper::folder(&share)?;
            let own = helper
                .parts
                .iter()
                .filter(|part| (part.manifest(), part.server()) == (manifest, server));
            let shown = share.display();
            let version = manifest.version();
            let count = own.clone().unique_by(|part| (part.number(), part.shard())).count();
            ensure!(
                count == manifest.parts() * manifest.shards(),
                Damaged,
                "{shown} lacks version {version}"
            );
            Part::read_side_files(&own.clone().cloned().collect_vec())?;
            own.flat_map(|part| part.nodes().map(|node| part.read_node(node)))
                .try_for_each(|file| file.map(drop))?;
            Ok(helper)
        };
        let helpers = shares.enumerate().map(open).collect::<Result<_>>();
        let helpers = helpers.map_err(|cause| {
            error!(Damaged, hint = Hint::Repair, "{cause}; {hint} can restore the share")
                .with_source(cause)
        })?;
        Self::new(manifest, helpers, &mut Vec::new())
    }

    /// Hashes all the version's node files, which is many times as fast as verifying each block's
    /// signature. If one is damaged, later scans verify those as ever.
    pub fn verify_files(&mut self, progress: &mut dyn FnMut(Progress)) {
        progress(Progress { stage: "checking", done: 0, total: None });
        let parts = self
            .helpers
            .iter()
            .flat_map(|helper| &helper.parts)
            .filter(|part| *part.manifest() == self.manifest);
        let nodes = parts.flat_map(|part| part.nodes().map(move |node| (part, node))).collect_vec();
        self.is_verified = nodes
            .par_iter()
            .all(|(part, node)| part.read_node(*node).and_then(|file| file.finish()).is_ok());
    }

    /// Visits each entry of the patch.
    pub fn patch(
        &mut self,
        progress: &mut dyn FnMut(Progress),
        visit: impl FnMut(&Fields) -> Result<()>,
    ) -> Result<()> {
        self.scan(self.manifest.body().base.parts.len()..self.manifest.parts(), progress, visit)
    }

    /// Visits each record of the base.
    pub fn base(
        &mut self,
        progress: &mut dyn FnMut(Progress),
        visit: impl FnMut(&Fields) -> Result<()>,
    ) -> Result<()> {
        self.scan(0..self.manifest.body().base.parts.len(), progress, visit)
    }

    fn scan(
        &mut self,
        parts: Range<usize>,
        progress: &mut dyn FnMut(Progress),
        visit: impl FnMut(&Fields) -> Result<()>,
    ) -> Result<()> {
        let manifest = &self.manifest;
        let blocks: usize =
            parts.clone().map(|part| manifest.part(part).0.blocks(manifest.code())).sum();
        let meter = Meter::new(progress, "reading the shares", blocks as u64);
        let mut sink = Records {
            manifest,
            is_verified: self.is_verified,
            visit,
            part: 0,
            next_block: 0,
            buffer: Vec::new(),
            meter,
        };
        for (part, shard) in iproduct!(parts, 0..manifest.shards()) {
            let wanted = PartShard { manifest, part, shard };
            sink.part = part;
            sink.next_block = 0;
            let holders = self.helpers.iter().flat_map(|helper| helper.holders(wanted));
            let mut supply = Reconstructor::new(wanted, Vec::new(), holders);
            let outcome = supply.deliver(&Goal::message(manifest.code()), &mut sink);
            self.faults.append(&mut supply.faults);
            outcome?;
        }
        Ok(())
    }

    /// The number of records that the base has for each of `keys`, which are identities, and the
    /// most bytes that those records take of any one block. It reads only their blocks.
    pub fn count_in_base(&self, keys: &[&[u8]]) -> Result<(Vec<usize>, usize)> {
        let mut most_bytes = 0;
        let manifest = &self.manifest;
        let base = &self.manifest.body().base;
        let each = base.blocks_per_word(manifest.code());
        let mut counts = vec![0; keys.len()];
        let homes: Vec<_> = keys.iter().map(|key| manifest.keying().home(key)).try_collect()?;
        for part in 0..base.parts.len() {
            let numbers = homes.iter().map(|home| manifest.block_of(part, home));
            let places = numbers.zip(0..).sorted().collect_vec();
            for shard in 0..manifest.shards() {
                let words = manifest.shard_words(part, shard);
                let [from, to] = [words.start, words.end]
                    .map(|word| places.partition_point(|&(number, _)| number < word * each));
                let mut files = Seeker::open(&self.helpers, PartShard { manifest, part, shard })?;
                for places in places[from..to].chunk_by(|a, b| a.0 == b.0) {
                    let here: HashMap<_, _> =
                        places.iter().map(|&(_, key)| (keys[key], key)).collect();
                    let mut bytes = 0;
                    files.block(places[0].0)?.for_each(|record| {
                        if let Some(&key) = here.get(&*manifest.keying().identity(record)?) {
                            counts[key] += 1;
                            bytes += record.bytes();
                        }
                        Ok(())
                    })?;
                    most_bytes = most_bytes.max(bytes);
                }
            }
        }
        Ok((counts, most_bytes))
    }
}

/// Passes on the records of authentic blocks.
struct Records<'a, F> {
    manifest: &'a Manifest,
    is_verified: bool,
    visit: F,
    part: usize,
    /// The first block whose records are not yet passed on. A new attempt skips the earlier ones.
    next_block: usize,
    buffer: Vec<u8>,
    meter: Meter<'a>,
}

impl<F: FnMut(&Fields) -> Result<()>> Sink for Records<'_, F> {
    fn take(&mut self, words: Range<usize>, planes: &[Plane]) -> Result<Verdict> {
        let manifest = self.manifest;
        let part = self.part;
        let code = manifest.code();
        let (layer, _) = manifest.part(part);
        let rows = gather(planes, layer.row_bytes, &mut self.buffer);
        let first = words.start * layer.blocks_per_word(code);
        let blocks = rows.par_chunks(layer.block_rows(code) * layer.row_bytes).enumerate();
        let blocks = blocks.skip(self.next_block.saturating_sub(first));
        let is_verified = self.is_verified;
        let open = |(index, rows)| {
            (first + index, manifest.unpack_block(part, first + index, rows, is_verified))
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

/// Reads single blocks of one shard of a part, from the first node files that determine them.
struct Seeker<'a> {
    slab: PartShard<'a>,
    /// Each with its path, and its rows of a word.
    files: Vec<(File, PathBuf, usize)>,
    decoder: Matrix,
}

impl<'a> Seeker<'a> {
    fn open(helpers: &[Helper], slab: PartShard<'a>) -> Result<Self> {
        let code = slab.manifest.code();
        let mut files = Vec::new();
        let mut columns = Vec::new();
        let identity = Matrix::identity(code.field(), code.dimension());
        let parts = helpers
            .iter()
            .flat_map(|helper| &helper.parts)
            .filter(|part| PartShard::of(part) == slab);
        for (part, node) in parts.flat_map(|part| part.nodes().map(move |node| (part, node))) {
            let path = part.node_path(node);
            files.push((
                File::open(&path).map_err(cannot("read", &path))?,
                path,
                part.node_columns(node).len(),
            ));
            columns.extend(part.node_columns(node));
            let known = (columns.len() >= code.dimension())
                .then(|| code.generator().select_columns(columns.iter().copied()));
            if let Some(solution) = known.and_then(|known| known.solve(&identity)) {
                return Ok(Self { slab, files, decoder: solution.transpose() });
            }
        }
        Err(error!(Damaged, "the shares do not determine the table"))
    }

    fn block(&mut self, number: usize) -> Result<Block> {
        let PartShard { manifest, part, shard } = self.slab;
        let code = manifest.code();
        let (layer, _) = manifest.part(part);
        let each = layer.blocks_per_word(code);
        let mut symbols = Vec::new();
        let word = number / each - manifest.shard_words(part, shard).start;
        for (file, path, rows) in &mut self.files {
            let start = symbols.len();
            let length = *rows * layer.row_bytes;
            symbols.resize(start + length, 0);
            file.seek(SeekFrom::Start(HEADER_BYTES as u64 + word as u64 * length as u64))
                .and_then(|_| file.read_exact(&mut symbols[start..]))
                .map_err(cannot("read", path))?;
        }
        let block = code.field().validate_row(&symbols).and_then(|()| {
            let message =
                self.decoder.apply(&symbols.chunks(layer.row_bytes).collect_vec(), layer.row_bytes);
            let rows = &message[number % each * layer.block_rows(code)..][..layer.block_rows(code)];
            manifest.open_block(part, number, &rows.concat())
        });
        block.map_err(|_| {
            let paths = self.files.iter().map(|(_, path, _)| path.display()).join(" or ");
            error!(Damaged, hint = Hint::Repair, "{paths} is damaged; {hint} can restore the share")
        })
    }
}
