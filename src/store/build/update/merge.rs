//! Joins the changes with the old patch into a new one, or with the base too into a new base.

use std::collections::HashMap;

use itertools::Itertools;

use crate::{
    error::{Result, ensure},
    input::{Input, Tally, columns, excerpt},
    store::{
        build::{
            Report,
            fingerprints::{self, Check, Fingerprinter},
            layer::Mill,
            output::Output,
            packer::Packer,
            price::{Lookups, Shape},
            shape::Planner,
            spill::{self, Spill},
        },
        maintain::Stored,
        secret::Signing,
    },
    table::{Layer, Layout, Manifest, Schema, manifest::Body, patch},
};

/// The base is rebuilt once the patch's entries pass one part in so many of its blocks.
const REBUILD_AT: u64 = 10;
/// A lookup that grows by fewer bytes than this is not worth a warning, even if it doubles.
const NOTABLE_BYTES: u64 = 4096;

/// What is known of a key that the new patch has, or might have.
#[derive(Default)]
struct Key {
    is_put: bool,
    is_deleted: bool,
    /// Its records in the old patch, if that has the key at all.
    in_patch: Option<usize>,
    in_base: usize,
    /// Of the key that is put, in a table of fingerprints.
    check: Check,
}

impl Key {
    fn changes(&self) -> bool {
        self.is_put || self.is_deleted
    }

    fn records_before(&self) -> usize {
        self.in_patch.unwrap_or(self.in_base)
    }
}

#[derive(Default)]
pub(super) struct Counts {
    pub deleted: u64,
    pub absent: u64,
    pub rebuilt: bool,
}

pub(super) struct Merge<'a, 'p> {
    stored: Stored,
    /// Those of the new patch, but for the deletions that are new.
    entries: Spill<'a>,
    /// By identity. Never the empty key, whose records replace none.
    keys: HashMap<Box<[u8]>, Key>,
    /// The length and the key of the largest record that is put.
    largest: (usize, String),
    output: &'a Output,
    signing: &'a Signing,
    report: Report<'p>,
}

impl<'a, 'p> Merge<'a, 'p> {
    pub fn new(
        current: &Manifest,
        output: &'a Output,
        signing: &'a Signing,
        report: Report<'p>,
    ) -> Result<Self> {
        let stored =
            Stored::in_all(current, (0..current.code().servers()).map(|i| output.share(i)))?;
        let entries = Spill::new(
            current.keying().of_entries(),
            current.is_latest(),
            output.staging(),
            signing,
        )?;
        Ok(Self {
            stored,
            entries,
            keys: HashMap::new(),
            largest: Default::default(),
            output,
            signing,
            report,
        })
    }

    /// Takes in the changes, and returns the number of records put.
    pub fn read(&mut self, puts: Vec<Input>, deletes: Vec<String>) -> Result<u64> {
        let (schema, keying) = (self.stored.manifest.schema(), self.stored.manifest.keying());
        let mut others = Tally::default();
        for key in deletes {
            match keying.identity_of(&key) {
                Ok(identity) => self.keys.entry(identity.into()).or_default().is_deleted = true,
                Err(_) => others.add(|| excerpt(&key)),
            }
        }
        let what = format!("lines to delete that are no {} rule, skipped", keying.kind());
        self.report.warnings.extend(others.report(&what, ""));
        self.keys.remove(&[][..]);
        let mut fingerprinter = Fingerprinter::new(keying);
        for mut input in puts {
            check_schema(schema, input.schema())?;
            spill::read(&mut input, &mut self.report, |record, _| {
                let spilled = fingerprinter.apply(record)?;
                let (key, check) =
                    (keying.identity(spilled)?, fingerprints::check_of(keying, spilled));
                if !key.is_empty() {
                    let known = self.keys.entry((*key).into()).or_default();
                    ensure!(
                        !known.is_deleted,
                        Invalid,
                        "the key {:?} is both put and deleted: choose one",
                        keying.key(record)?
                    );
                    if known.is_put && known.check != check {
                        return Err(fingerprints::collision());
                    }
                    (known.is_put, known.check) = (true, check);
                }
                if record.bytes() > self.largest.0 {
                    self.largest = (record.bytes(), excerpt(&keying.key(record)?));
                }
                let first = if keying.fingerprints.is_some() { &key } else { spilled.get(0) };
                let stored = [first].into_iter().chain(spilled.iter().skip(1)).collect();
                self.entries.push(&patch::entry(&key, Some(&stored)))
            })?;
        }
        self.report.keyless(fingerprinter.keyless);
        Ok(self.entries.records)
    }

    /// Stages whatever layer is new, and makes `body` tell of it.
    pub fn write(mut self, body: &mut Body, put: u64) -> Result<(Report<'p>, Counts)> {
        if put == 0 && self.keys.is_empty() {
            return Ok((self.report, Counts::default()));
        }
        self.keep_old_entries()?;
        let manifest = self.stored.manifest.clone();
        let (code, base) = (manifest.code(), &manifest.body().base);
        let deletions = self
            .keys
            .iter()
            .filter(|(_, key)| key.is_deleted)
            .map(|(name, _)| name.len() as u64 + 2);
        let base_bytes =
            (base.parts.len() * base.blocks(code)) as u64 * base.block_bytes(code) as u64;
        let is_large = (self.entries.bytes() + deletions.sum::<u64>()) * REBUILD_AT > base_bytes;
        let removed = if is_large { 0 } else { self.add_deletions()? };
        // Records far larger than the others, and a good part of a block, may have set the blocks' size.
        let usual = (base_bytes / body.records.max(1)) as usize;
        let may_shrink = removed >= (base.block_bytes(code) / 4).max(8 * usual).max(1024);
        // A base needs at least one record.
        let whole = (is_large || may_shrink).then(|| self.whole()).transpose()?;
        let whole = whole.filter(|whole| whole.records > 0);
        if is_large && whole.is_none() {
            self.add_deletions()?;
        }

        let changed = || self.keys.values().filter(|key| key.changes());
        let replaced: u64 = changed().map(|key| key.records_before() as u64).sum();
        body.records = (body.records + put).saturating_sub(replaced);
        spill::check_count(body.records, manifest.is_latest())?;
        let deleted = |had: bool| {
            changed().filter(|key| key.is_deleted && (key.records_before() > 0) == had).count()
                as u64
        };
        let (deleted, absent) = (deleted(true), deleted(false));

        let Self { entries, mut report, mut stored, output, signing, largest, .. } = self;
        let lookups = Lookups::new(code, Layout::Compact, manifest.collude(), manifest.shards());
        let cost = |layer: Option<&Layer>| {
            layer.map_or(Ok(0), |layer| lookups.price(Shape::of(layer)).map(|price| price.bytes()))
        };
        let before = cost(Some(base))? + cost(body.patch.as_ref())?;
        let (mill, warnings) = (
            Mill { output, publisher: signing.key.as_ref().filter(|_| !manifest.is_latest()) },
            report.warnings.len(),
        );
        let plan = |spill, packer, planner, report: &mut Report| {
            mill.plan(spill, &packer, planner, report, |_| ())
        };
        let planner = || Planner::new(lookups, None);
        let new_base = whole.map(|whole| {
            let packer = Packer::new(
                whole.keying.fingerprint_bytes(),
                body.compression.map(|_| &whole.sample),
            );
            plan(whole, packer, planner()?, &mut report)
        });
        let new_base =
            new_base.transpose()?.filter(|planned| is_large || 2 * planned.price.bytes() <= before);
        let rebuilt = new_base.is_some();
        body.patch = None;
        if let Some(planned) = new_base {
            body.base = mill.write(planned, 0, &mut report)?;
        } else {
            report.warnings.truncate(warnings);
            if entries.records > 0 {
                let planned =
                    plan(entries, Packer::like(&manifest), planner()?.for_patch(), &mut report)?;
                body.patch = Some(mill.write(planned, base.parts.len(), &mut report)?);
            }
        }
        let (after, (bytes, key)) = (cost(Some(&body.base))? + cost(body.patch.as_ref())?, largest);
        if after >= (2 * before).max(before + NOTABLE_BYTES) {
            report.warnings.push(format!(
                "every lookup now moves {after} bytes, where it moved {before}: the largest record put is {bytes} bytes, of key {key}"
            ));
        }
        report.warnings.append(&mut stored.faults);
        Ok((report, Counts { deleted, absent, rebuilt }))
    }

    fn keep_old_entries(&mut self) -> Result<()> {
        self.stored.patch(&mut self.report.progress, |entry| {
            if !entry.get(0).is_empty() {
                let key = self.keys.entry(entry.get(0).into()).or_default();
                *key.in_patch.get_or_insert(0) += usize::from(entry.len() > 1);
                if key.changes() {
                    return Ok(());
                }
            }
            self.entries.push(entry)
        })
    }

    /// Adds an entry for each deleted key that the base has. Returns the most bytes that the changes
    /// take out of any one block of the base.
    fn add_deletions(&mut self) -> Result<usize> {
        let changed = self.keys.iter_mut().filter(|(_, key)| key.changes());
        let (names, keys): (Vec<&[u8]>, Vec<_>) =
            changed.map(|(name, key)| (&**name, key)).sorted_by_key(|&(name, _)| name).unzip();
        let (counts, most_bytes) = self.stored.count_in_base(&names)?;
        for ((name, key), count) in names.iter().zip(keys).zip(counts) {
            key.in_base = count;
            if key.is_deleted && count > 0 {
                self.entries.push(&patch::entry(name, None))?;
            }
        }
        Ok(most_bytes)
    }

    /// Every record of the new version.
    fn whole(&mut self) -> Result<Spill<'a>> {
        let keying = self.stored.manifest.keying().clone();
        self.keys.values_mut().for_each(|key| key.in_base = 0);
        let mut whole = Spill::new(
            keying.clone(),
            self.stored.manifest.is_latest(),
            self.output.staging(),
            self.signing,
        )?;
        self.entries
            .for_each(|entry| patch::record(entry).map_or(Ok(()), |record| whole.push(&record)))?;
        self.stored.base(&mut self.report.progress, |record| {
            match self.keys.get_mut(&*keying.identity(record)?) {
                Some(key) => {
                    key.in_base += 1;
                    Ok(())
                }
                None => whole.push(record),
            }
        })?;
        Ok(whole)
    }
}

fn check_schema(table: &Schema, changes: &Schema) -> Result<()> {
    let (ours, theirs) = (table.format(), changes.format());
    ensure!(ours == theirs, Invalid, "the changes are read as {theirs}, and the table is {ours}");
    if let (Schema::Csv { columns: ours, .. }, Schema::Csv { columns: theirs, .. }) =
        (table, changes)
    {
        let list = |names: &[String]| {
            if names.is_empty() {
                "no header".into()
            } else {
                format!("the columns {}", columns::list(names))
            }
        };
        ensure!(
            ours.len() == theirs.len()
                && ours.iter().zip(theirs).all(|(a, b)| Schema::same_name(a, b)),
            Invalid,
            "the changes have {}, and the table has {}",
            list(theirs),
            list(ours)
        );
    }
    Ok(())
}
