//! The demo's temporary folder, which goes even if the demo is interrupted.

use std::{
    fs,
    path::{Path, PathBuf},
    process,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    thread,
};

use anyhow::Context;

use crate::signals;

/// What a shell reports for a command that Ctrl-C ended.
const INTERRUPTED: i32 = 130;
/// A build that is under way may add files while its folder is being removed.
const REMOVALS: usize = 100;

/// A temporary folder. While it exists, a signal removes it and ends the process.
pub struct Scratch {
    path: PathBuf,
    /// Whether the folder still exists. A signal's thread holds the lock until the process has ended.
    exists: Arc<Mutex<bool>>,
}

impl Scratch {
    pub fn new() -> anyhow::Result<Self> {
        // Listen first, so that no signal finds a folder and no listener.
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let interrupted = runtime.block_on(async { signals::shutdown() })?;
        let path = tempfile::tempdir().context("cannot make a temporary folder")?.keep();
        let scratch = Self { path: path.clone(), exists: Arc::new(Mutex::new(true)) };

        let exists = scratch.exists.clone();
        thread::spawn(move || {
            runtime.block_on(interrupted);
            let exists = lock(&exists);
            if *exists {
                remove(&path);
                process::exit(INTERRUPTED);
            }
        });
        Ok(scratch)
    }

    pub fn path(&self) -> &Path {
        &self.path
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        let mut exists = lock(&self.exists);
        remove(&self.path);
        *exists = false;
    }
}

fn lock(exists: &Mutex<bool>) -> MutexGuard<'_, bool> {
    exists.lock().unwrap_or_else(PoisonError::into_inner)
}

fn remove(folder: &Path) {
    for _ in 0..REMOVALS {
        if fs::remove_dir_all(folder).is_ok() || !folder.exists() {
            return;
        }
    }
}
