//! Evaluates the PRF on each key and encrypts its records, on every core.

use std::vec;

use rayon::prelude::*;

use super::{
    groups::{Group, Groups},
    padding::padded,
};
use crate::{
    error::Result,
    hiding::{
        entry::{self, EntryKey, SEAL_BYTES},
        prf::Secret,
    },
    records::{Consumed, ExistingTable, NewTable, RecordStream, StoredDialect, Turnover},
    store::{
        build::BuildReporter,
        hidden::key_cache::{KeyCache, Slot, SlotKeys},
    },
    table::{Fields, Match, hidden::Padding},
};

/// About the most bytes of entries that are made at once.
const CHUNK_BYTES: usize = 16 << 20;

/// All that it takes to make a key's entry.
pub(super) struct Sealer {
    pub secret: Secret,
    pub database: String,
    pub padding: Padding,
}

impl Sealer {
    pub fn evaluate(&self, key: &[u8]) -> Result<EntryKey> {
        Ok(EntryKey::new(&self.secret.evaluate(&entry::input(&self.database, key))?))
    }

    /// The entry that holds `text`.
    pub fn seal(&self, key: &EntryKey, mut text: Vec<u8>) -> Fields {
        text.resize(padded(&self.padding, text.len()), 0);
        Fields::from_iter([&key.tag[..], &key.seal(text)])
    }
}

/// The entries of some streams that have been read to their ends. It speaks for those streams in all
/// that concerns their input.
pub(in crate::store::build) struct Entries<'a> {
    sources: Vec<Box<dyn RecordStream + 'a>>,
    warnings: Vec<String>,
    accounts: Vec<String>,
    groups: Groups,
    /// The groups of the present bin that have no entries yet.
    waiting: vec::IntoIter<Group>,
    ready: vec::IntoIter<Fields>,
    sealer: Sealer,
    slot_keys: SlotKeys,
    /// The last edition's keys and this one's, if these entries are an edition.
    pub cache: Option<KeyCache>,
    /// The bytes of padded text that have been given out, and that there are.
    consumed: Consumed,
}

impl<'a> Entries<'a> {
    pub(super) fn new(
        sources: Vec<Box<dyn RecordStream + 'a>>,
        report: BuildReporter,
        groups: Groups,
        sealer: Sealer,
        slot_keys: SlotKeys,
        cache: Option<KeyCache>,
        padded_bytes: u64,
    ) -> Self {
        Self {
            sources,
            warnings: report.warnings,
            accounts: report.accounts,
            groups,
            waiting: Vec::new().into_iter(),
            ready: Vec::new().into_iter(),
            sealer,
            slot_keys,
            cache,
            consumed: Consumed { bytes: 0, total: Some(padded_bytes) },
        }
    }

    /// Makes the entries of the next few waiting groups.
    fn seal_chunk(&mut self) -> Result<()> {
        let mut chunk = Vec::new();
        let mut bytes = 0;
        while bytes < CHUNK_BYTES
            && let Some(group) = self.waiting.next()
        {
            bytes += padded(&self.sealer.padding, group.text.len());
            let cached = self.cache.as_mut().and_then(|cache| cache.take(&group.id));
            chunk.push((group, cached));
        }

        let Self { sealer, slot_keys, .. } = &*self;
        let seal = |(group, cached): (Group, Option<Slot>)| {
            let key = match cached.and_then(|slot| slot_keys.open(&slot)) {
                Some(key) => key,
                None => sealer.evaluate(&group.key)?,
            };
            Ok((sealer.seal(&key, group.text), slot_keys.seal(group.id, &key)))
        };
        let sealed: Vec<_> = chunk.into_par_iter().map(seal).collect::<Result<_>>()?;

        let (entries, slots): (Vec<_>, Vec<_>) = sealed.into_iter().unzip();
        self.ready = entries.into_iter();
        match &mut self.cache {
            Some(cache) => slots.iter().try_for_each(|slot| cache.put(slot)),
            None => Ok(()),
        }
    }
}

impl RecordStream for Entries<'_> {
    fn begin_table(&mut self) -> Result<NewTable> {
        unreachable!("the sources were begun before they were read")
    }

    fn begin_changes(&mut self, _: ExistingTable) -> Result<()> {
        unreachable!("the sources were begun before they were read")
    }

    fn next_record(&mut self, record: &mut Fields) -> Result<bool> {
        loop {
            if let Some(entry) = self.ready.next() {
                self.consumed.bytes += (entry.get(1).len() - SEAL_BYTES) as u64;
                *record = entry;
                return Ok(true);
            }
            if self.waiting.len() == 0 {
                let Some(groups) = self.groups.next_bin()? else { return Ok(false) };
                self.waiting = groups.into_iter();
            }
            self.seal_chunk()?;
        }
    }

    fn stage(&self) -> &'static str {
        "hiding"
    }

    fn consumed(&self) -> Consumed {
        self.consumed
    }

    fn warnings(&self) -> Vec<String> {
        let look = self.sources.iter().find_map(|source| source.suggested_match()).map(|kind| {
            let covered = if kind == Match::Network { "addresses in" } else { "names below" };
            format!("a hidden table finds a key only as it is written, and not the {covered} it")
        });
        self.warnings.iter().cloned().chain(look).collect()
    }

    fn accounts(&self) -> Vec<String> {
        self.accounts.clone()
    }

    fn learned_dialect(&self) -> Option<StoredDialect> {
        self.sources.first()?.learned_dialect()
    }

    fn vet_edition(&self, turnover: &Turnover) -> Result<()> {
        self.sources.iter().try_for_each(|source| source.vet_edition(turnover))
    }
}
