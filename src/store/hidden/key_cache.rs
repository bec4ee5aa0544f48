//! The entry keys of the last edition, so that the next need not evaluate the PRF on them again.
//!
//! The file has a slot for each key, sorted by a keyed hash of that key. An edition goes through its own keys
//! in the same order, reading the old file and writing a new one, so the memory is bounded.
//!
//! Each slot is encrypted under a key that is derived from the secret. So the file opens nothing once that
//! secret is destroyed, and a damaged slot is evaluated again, where it would have made its key absent.

use std::{
    fs::{self, File},
    io::{BufReader, BufWriter, Read, Write},
    path::PathBuf,
};

use super::{Seeded, state::TableState};
use crate::{
    error::Result,
    hiding::entry::{Cipher, EntryKey, SEAL_BYTES},
    store::files::cannot,
};

const FILE: &str = "keys";

/// The keyed hash of a normalized key.
pub(in crate::store) type KeyId = [u8; 16];

/// One key's place in the file.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(in crate::store) struct Slot {
    id: KeyId,
    sealed: [u8; size_of::<EntryKey>() + SEAL_BYTES],
}

/// What names and encrypts the slots of one table under one secret.
pub(in crate::store) struct SlotKeys {
    hash_key: [u8; 32],
    cipher: Cipher,
}

impl SlotKeys {
    pub fn new(secret: &Seeded, database: &str) -> Self {
        let derive = |context| secret.derive_key(context, database);
        Self {
            hash_key: derive("pirx 2027-01-02 names of cached keys"),
            cipher: Cipher::new(&derive("pirx 2027-01-02 cipher of cached keys")),
        }
    }

    pub fn id(&self, key: &[u8]) -> KeyId {
        let hash = blake3::keyed_hash(&self.hash_key, key);
        *hash.as_bytes().first_chunk().expect("an id is shorter than a hash")
    }

    pub fn seal(&self, id: KeyId, key: &EntryKey) -> Slot {
        let sealed = self.cipher.seal(&id, bytemuck::bytes_of(key).to_vec());
        Slot { id, sealed: bytemuck::pod_read_unaligned(&sealed) }
    }

    /// The key in `slot`, unless that is damaged.
    pub fn open(&self, slot: &Slot) -> Option<EntryKey> {
        Some(bytemuck::pod_read_unaligned(&self.cipher.open(&slot.id, &slot.sealed)?))
    }
}

/// The old file as far as it has been read, and the new one as far as it is written.
pub(in crate::store) struct KeyCache {
    path: PathBuf,
    old: Option<BufReader<File>>,
    /// The old file's first slot that has not been passed.
    next: Option<Slot>,
    new: BufWriter<File>,
    new_path: PathBuf,
}

impl KeyCache {
    pub fn open(state: &TableState) -> Result<Self> {
        let path = state.path().join(FILE);
        let new_path = path.with_added_extension("new");
        let new = BufWriter::new(File::create(&new_path).map_err(cannot("write", &new_path))?);
        let old = File::open(&path).ok().map(BufReader::new);
        let mut cache = Self { path, old, next: None, new, new_path };
        cache.advance();
        Ok(cache)
    }

    /// The old slot of `id`, if there is one. The ids must be asked in ascending order.
    pub fn take(&mut self, id: &KeyId) -> Option<Slot> {
        while self.next.is_some_and(|slot| slot.id < *id) {
            self.advance();
        }
        self.next.filter(|slot| slot.id == *id)
    }

    /// Reads the next old slot. A file that cannot be read counts as ending there.
    fn advance(&mut self) {
        let mut slot: Slot = bytemuck::Zeroable::zeroed();
        let read = self.old.as_mut().map(|old| old.read_exact(bytemuck::bytes_of_mut(&mut slot)));
        self.next = read.and_then(Result::ok).map(|()| slot);
    }

    /// Adds `slot` to the new file.
    pub fn put(&mut self, slot: &Slot) -> Result<()> {
        self.new.write_all(bytemuck::bytes_of(slot)).map_err(cannot("write", &self.new_path))
    }

    /// Makes the new file the one that the next edition reads.
    pub fn commit(mut self) -> Result<()> {
        self.old = None;
        self.new.flush().map_err(cannot("write", &self.new_path))?;
        fs::rename(&self.new_path, &self.path).map_err(cannot("write", &self.path))
    }
}

impl Drop for KeyCache {
    fn drop(&mut self) {
        fs::remove_file(&self.new_path).ok();
    }
}
