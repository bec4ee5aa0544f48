//! Turns records into a hidden table's entries, before the rest of a build or an update sees them.
//!
//! `groups` gathers each key's records, `padding` chooses their length, and `entries` evaluates the PRF
//! and encrypts. What comes out is an ordinary stream of records, in an order that tells nothing of the
//! input's. So no salt, shape or file of the table follows from anything but the entries.

mod dialect;
mod entries;
mod groups;
mod padding;

use std::{mem, path::Path};

pub(super) use self::entries::Entries;
use self::{entries::Sealer, groups::Groups, padding::Lengths};
use super::{BuildReporter, intake::FIRST_KEYS, output::Output, read_ahead};
use crate::{
    error::{Hint, Result, ensure, error},
    hiding::entry::MAX_KEY_BYTES,
    records::{RecordStream, StoredDialect, excerpt},
    store::{
        Hiding, Progress,
        hidden::{
            Seeded,
            key_cache::{KeyCache, SlotKeys},
            state::TableState,
        },
        secret::Signing,
    },
    table::{
        Fields, Keying, Manifest, Match, Schema,
        hidden::{Hidden, Padding},
    },
};

/// The maker of one table's entries.
pub(super) struct Hider {
    hiding: Hiding,
    database: String,
    /// How to find the key of a record that is still in the clear.
    keying: Keying,
    /// The secret of the next version.
    secret: Seeded,
    /// The padding of the next version. A new table has none until its records are read.
    padding: Option<Padding>,
    state: TableState,
    dialect: Option<StoredDialect>,
    /// The first few keys that were read, by which a misread input shows.
    first_keys: Vec<String>,
    /// What the next version should tell the publisher.
    warnings: Vec<String>,
}

/// How much of a table some records are.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Scope {
    /// All of it. Every entry is made anew, so this is when the secret can change.
    Edition,
    Changes,
}

impl Hider {
    /// A hider of a new table named `database` with records of `schema`, in the folder `out`.
    pub fn new(hiding: Hiding, database: &str, schema: &Schema, out: &Path) -> Result<Self> {
        hiding.check_outside(out)?;
        Ok(Self {
            database: database.into(),
            keying: Keying::new(schema, None),
            secret: hiding.secrets.newest().clone(),
            padding: hiding.padding.clone(),
            state: TableState::open(&hiding.path, database, out)?,
            dialect: None,
            first_keys: Vec::new(),
            warnings: Vec::new(),
            hiding,
        })
    }

    /// A hider of the versions after `table`, which `output` holds.
    pub fn resume(hiding: Hiding, table: &Manifest, output: &Output) -> Result<Self> {
        let hidden = table.body().hidden.as_ref().ok_or_else(was_not_hidden)?;
        let secret = hiding.secrets.seeded(&hidden.key).cloned().ok_or_else(|| {
            error!(
                Invalid,
                hint = Hint::Hide,
                "the table is hidden under a secret that {} lacks: give {hint} the file that has it, or build the table afresh",
                hiding.path.display()
            )
        })?;
        let new = Self::new(hiding, table.name(), table.schema(), output.folder())?;
        let padding = new.padding.clone().or_else(|| Some(hidden.padding.clone()));
        let dialect = output.dialect().and_then(|own| dialect::open(own, &secret, table.name()));
        Ok(Self { secret, padding, dialect, ..new })
    }

    /// How the table's input was read, if that is known.
    pub fn dialect(&self) -> Option<&StoredDialect> {
        self.dialect.as_ref()
    }

    /// Takes `dialect` as that of the next version, and returns it as the published folder may hold it.
    pub fn seal_dialect(&mut self, dialect: StoredDialect) -> StoredDialect {
        dialect::seal(self.dialect.insert(dialect), &self.secret, &self.database)
    }

    pub fn take_first_keys(&mut self) -> Vec<String> {
        mem::take(&mut self.first_keys)
    }

    /// The `hidden` member of the next version.
    pub fn member(&self) -> Hidden {
        let padding = self.padding.clone().expect("a new table's records come first");
        Hidden { key: self.secret.secret.public(), padding }
    }

    /// Reads all of `streams`, and returns their entries as one stream.
    pub fn read<'a>(
        &mut self,
        mut streams: Vec<Box<dyn RecordStream + 'a>>,
        scope: Scope,
        signing: &Signing,
        progress: &mut (dyn FnMut(Progress) + Send),
    ) -> Result<Entries<'a>> {
        if scope == Scope::Edition {
            self.secret = self.hiding.secrets.newest().clone();
        }
        let slot_keys = SlotKeys::new(&self.secret, &self.database);
        let input_bytes = streams.iter().filter_map(|stream| stream.consumed().total).sum();
        let mut groups = Groups::new(self.state.path(), input_bytes)?;
        let mut report = BuildReporter::new(Box::new(progress), Vec::new());
        let mut keyless = 0_u64;
        for stream in &mut streams {
            read_ahead::read(stream.as_mut(), &mut report, |record, _| {
                let key = self.keying.key(record)?;
                if key.is_empty() {
                    keyless += 1;
                    return Ok(());
                }
                check_key(key.as_bytes())?;
                if self.first_keys.len() < FIRST_KEYS
                    && !self.first_keys.iter().any(|first| *first == key)
                {
                    self.first_keys.push(key.to_string());
                }
                let id = slot_keys.id(key.as_bytes());
                groups.push(id, &key, |text| self.keying.write_hidden(record, &key, text))
            })?;
        }
        if keyless > 0 {
            report.warnings.push(format!(
                "records with an empty key, left out since nothing could ever read them: {keyless}"
            ));
        }

        let lengths = groups.measure(|bin| self.check_no_secret(bin, signing))?;
        self.fit_padding(&lengths, scope)?;
        let cache = (scope == Scope::Edition).then(|| KeyCache::open(&self.state)).transpose()?;
        let bytes = lengths.padded_bytes(&self.member().padding);
        Ok(Entries::new(streams, report, groups, self.sealer(), slot_keys, cache, bytes))
    }

    /// Refuses one change that could not be made into entries. It gives each normalized key its records.
    pub fn admit<'a>(
        &mut self,
        change: impl Iterator<Item = (&'a [u8], &'a [Fields])>,
        signing: &Signing,
    ) -> Result<()> {
        let mut lengths = Lengths::default();
        for (key, records) in change.filter(|(_, records)| !records.is_empty()) {
            check_key(key)?;
            let text = self.text(key, records);
            self.check_no_secret(&[key, &text].concat(), signing)?;
            lengths.add(key, text.len());
        }
        self.fit_padding(&lengths, Scope::Changes)
    }

    /// The tag of the normalized `key`, and the entry of its `records` unless there are none.
    pub fn entry(&self, key: &[u8], records: &[Fields]) -> Result<(Vec<u8>, Option<Fields>)> {
        let sealer = self.sealer();
        let entry_key = sealer.evaluate(key)?;
        let entry = (!records.is_empty()).then(|| sealer.seal(&entry_key, self.text(key, records)));
        Ok((entry_key.tag.into(), entry))
    }

    fn text(&self, key: &[u8], records: &[Fields]) -> Vec<u8> {
        let key = String::from_utf8_lossy(key);
        let mut text = Vec::new();
        records.iter().for_each(|record| self.keying.write_hidden(record, &key, &mut text));
        text
    }

    fn sealer(&self) -> Sealer {
        Sealer {
            secret: self.secret.secret.clone(),
            database: self.database.clone(),
            padding: self.member().padding,
        }
    }

    fn check_no_secret(&self, records: &[u8], signing: &Signing) -> Result<()> {
        signing.check_absent_from(records)?;
        self.hiding.secrets.check_absent_from(records)
    }

    /// Makes the padding hold texts of these `lengths`, unless the user has fixed it.
    fn fit_padding(&mut self, lengths: &Lengths, scope: Scope) -> Result<()> {
        if let Some(fixed) = &self.hiding.padding {
            return lengths.check_within(fixed);
        }
        let fitted = lengths.fit(self.padding.as_ref(), scope)?;
        if let Some(old) = self.padding.as_ref().filter(|&old| *old != fitted) {
            self.warnings.push(padding::growth_warning(old, &fitted, scope));
        }
        self.padding = Some(fitted);
        Ok(())
    }

    /// Notes that a version has been published, or found unchanged, and returns what the publisher
    /// should know. `cache` has the keys of its edition, if it is one.
    pub fn note_published(&mut self, cache: Option<KeyCache>) -> Vec<String> {
        if let Some(other) = self.state.new_namesake() {
            self.warnings.push(format!(
                "the table in {} has the same name and secret, so a key that is asked for opens in both, and anyone can see which entries they share: give one another {}",
                other.display(),
                Hint::Name
            ));
        }
        // The version stands, whether or not these can be kept.
        let kept = [self.state.register(), cache.map_or(Ok(()), KeyCache::commit)];
        let failures = kept.into_iter().filter_map(Result::err).map(|cause| cause.to_string());
        mem::take(&mut self.warnings).into_iter().chain(failures).collect()
    }
}

fn check_key(key: &[u8]) -> Result<()> {
    ensure!(
        key.len() <= MAX_KEY_BYTES,
        Invalid,
        "the key that begins {} is past a hidden table's limit of {MAX_KEY_BYTES} bytes",
        excerpt(&String::from_utf8_lossy(key))
    );
    Ok(())
}

/// The error for hiding a table that has had versions in the clear.
pub(super) fn was_not_hidden() -> crate::Error {
    error!(
        Invalid,
        hint = Hint::Out,
        "the folder holds a table that is not hidden, and its shares would keep that version: give {hint} a new folder"
    )
}

/// The error for changing a hidden table's records without its secret.
pub(super) fn needs_secret() -> crate::Error {
    error!(
        Invalid,
        hint = Hint::Hide,
        "the table is hidden, and these records would be published in the clear: give {hint}"
    )
}

/// Refuses to hide a table of `schema` and `keying`, if that cannot be done.
pub(super) fn check_hideable(schema: &Schema, keying: &Keying) -> Result<()> {
    ensure!(
        keying.matching.is_none(),
        Unsupported,
        hint = Hint::Matching,
        "a table of {} rules cannot be hidden, since a client must read the rules near its key to find those that cover it: {} takes only {}",
        keying.kind(),
        Hint::Hide,
        hint.choice(Match::Exact)
    );
    ensure!(
        schema.takes_patches(),
        Unsupported,
        hint = Hint::Hide,
        "raw records cannot be hidden, since anyone can list their keys, which are 0, 1, 2 and so on: give the records keys, or leave out {hint}"
    );
    Ok(())
}

/// What a key's column or field is often called, and a key hardly ever is.
const USUAL_KEY_NAMES: [&str; 14] = [
    "domain", "email", "hash", "host", "id", "ip", "key", "md5", "name", "phone", "sha1", "sha256",
    "url", "username",
];

/// Refuses a `schema` whose names were guessed, since the manifest would publish them though they may be a record.
pub(super) fn check_guessed_names(schema: &Schema) -> Result<()> {
    let is_usual = |name: &str| USUAL_KEY_NAMES.iter().any(|usual| Schema::same_name(usual, name));
    match schema {
        Schema::Csv { columns, key, .. } => ensure!(
            columns.is_empty() || columns.get(*key).is_some_and(|name| is_usual(name)),
            Invalid,
            hint = Hint::Header,
            "the first row seems to be a header, and would be published in the clear: give {hint}, or the key's name in {}",
            Hint::Key
        ),
        Schema::Jsonl { key, .. } => ensure!(
            is_usual(key),
            Invalid,
            hint = Hint::Key,
            "the key seems to be the field {key:?}, and that name would be published in the clear: give {hint}"
        ),
        Schema::Lines { .. } | Schema::Files { .. } | Schema::Raw { .. } => {}
    }
    Ok(())
}
