//! What each step of unpacking takes, and gives to the next.

use std::{
    io::{self, Read},
    path::PathBuf,
    sync::{Arc, Mutex, PoisonError},
};

use crate::{
    error::Result,
    input::{options::Options, source::ByteSource},
};

/// An input with none, some or all of its layers of packing taken off.
pub(in crate::input) struct Unpacked {
    pub source: ByteSource,
    /// What a file with these bytes would be called.
    pub name: PathBuf,
    /// The options that unpacking has not used up, for the reader of the contents.
    pub options: Options,
    pub notes: Notes,
}

impl Unpacked {
    /// This input, as the decompressor that `unpack` makes reads it.
    pub(super) fn through<R: Read + Send + 'static>(
        self,
        unpack: impl FnOnce(Box<dyn Read + Send>) -> io::Result<R>,
    ) -> Result<Self> {
        Ok(Self { source: self.source.through(unpack)?, ..self })
    }
}

/// Warnings from the thread that unpacks an input.
#[derive(Clone, Default)]
pub(in crate::input) struct Notes(Arc<Mutex<Vec<String>>>);

impl Notes {
    pub(super) fn add(&self, warnings: impl IntoIterator<Item = String>) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).extend(warnings);
    }

    pub fn all(&self) -> Vec<String> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}
