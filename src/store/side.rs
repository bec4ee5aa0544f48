//! Side files on disk: what a client needs of a layer, and is too large for the manifest.
//!
//! Every shard of every share has its own copy, beside its nodes.

use std::{
    collections::BTreeMap,
    fs::File,
    io::Read,
    path::{Path, PathBuf},
};

use super::{Part, files::cannot};
use crate::{
    error::{Result, ensure},
    table::side::SideFile,
};

impl Part {
    /// The side file of this part's layer and its path, if there is one and this is the layer's first part.
    pub(crate) fn side_file(&self) -> Option<(SideFile, PathBuf)> {
        let (layer, first) = self.manifest().layer_of(self.number());
        let file = layer.side.filter(|_| first == self.number())?;
        Some((file, self.home().join(file.name())))
    }

    /// The name of the [`Self::side_file`], which follows from its content.
    pub(crate) fn side_file_name(&self) -> Option<String> {
        self.side_file().map(|(file, _)| file.name())
    }

    /// The paths of this part's node files and of its side file.
    pub(crate) fn paths(&self) -> impl Iterator<Item = PathBuf> {
        self.nodes().map(|node| self.node_path(node)).chain(self.side_file().map(|(_, path)| path))
    }

    /// Reads the side files of `parts`, checks each against the manifest, and returns them by name.
    pub(crate) fn read_side_files(parts: &[Self]) -> Result<BTreeMap<String, Vec<u8>>> {
        let files = parts.iter().filter_map(Self::side_file);
        files.map(|(file, path)| Ok((file.name(), read(file, &path)?))).collect()
    }
}

/// The content at `path`, which must be that of `file`.
pub(super) fn read(file: SideFile, path: &Path) -> Result<Vec<u8>> {
    let mut content = Vec::new();
    let shown = path.display();
    ensure!(path.try_exists().unwrap_or(true), Damaged, "{shown} is missing");
    File::open(path)
        .and_then(|open| open.take(file.bytes as u64 + 1).read_to_end(&mut content))
        .map_err(cannot("read", path))?;
    ensure!(file.is(&content), Damaged, "{shown} is damaged: it does not match the manifest");
    Ok(content)
}
