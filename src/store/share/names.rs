//! What the files of a share, and of the publisher's folder around it, are called, and where they lie.

use std::path::{Path, PathBuf};

use crate::{
    store::files::{self, UNFINISHED},
    table::side,
};

/// The newest version's manifest, which lies beside the shares in a publisher's folder.
pub const MANIFEST: &str = "manifest.json";
/// The file, beside a recovered folder's manifest, that holds a later sequence number that was already used.
pub const SEQUENCE: &str = "last-sequence";
/// A version's manifest, with the numbers of the server and the shard whose files lie with it.
pub const HEADER: &str = "share.json";
/// The folder, inside a version's own, of the version before it.
pub const PREVIOUS: &str = "previous";
/// What comes before the number in the name of a share's folder.
pub const SERVER: &str = "server-";
/// What comes before the number in the name of a shard's folder.
pub const SHARD: &str = "shard-";
/// What comes before the number in the name of a node file.
pub const NODE: &str = "node-";

/// The folder of the share of `server`, in a `folder` that holds one for each server.
pub fn share_folder(folder: &Path, server: usize) -> PathBuf {
    folder.join(format!("{SERVER}{server}"))
}

/// The folder in `share` of the newest version's shard numbered `shard`, of `shards` in all.
pub fn shard_folder(share: &Path, shards: usize, shard: usize) -> PathBuf {
    if shards == 1 { share.to_owned() } else { share.join(format!("{SHARD}{shard}")) }
}

/// The folder of the version that has `age` newer ones, given that of the newest.
pub fn aged(mut newest: PathBuf, age: usize) -> PathBuf {
    newest.extend(vec![PREVIOUS; age]);
    newest
}

/// Whether `name` is that of a header, a node file or a side file.
pub fn is_part_file(name: &str) -> bool {
    let without_digest = match name.rsplit_once('-') {
        Some((stem, end)) if is_digest(end) => stem,
        _ => name,
    };
    name == HEADER
        || files::numbered(without_digest, NODE).is_some()
        || name.strip_prefix(side::PREFIX).is_some_and(is_digest)
}

/// Whether a file called `name` must belong to its folder's own version. A compact node need not:
/// it may be the previous version's.
pub fn is_own_file(name: &str) -> bool {
    name == HEADER || files::numbered(name, NODE).is_some()
}

/// Whether `name` is one that pirx or the system leaves in folders unasked.
pub fn is_litter(name: &str) -> bool {
    name.starts_with(UNFINISHED) || matches!(name, ".DS_Store" | "lost+found")
}

/// Whether `text` is a digest, shortened as it is in a file's name.
fn is_digest(text: &str) -> bool {
    text.len() == 16 && text.bytes().all(|byte| byte.is_ascii_hexdigit())
}
