//! Puts and deletes keys, by writing a new patch beside a base that stays as it is.

mod merge;

use std::{path::Path, time::Duration};

use merge::{Counts, Merge};

use super::{Report, output::Output};
use crate::{
    error::{Result, ensure, error},
    input::{Destination, Input, Options},
    store::{Progress, SecretKey, maintain, secret::Signing},
    table::{Format, Layer, Layout, Manifest, manifest::Body},
};

/// Adds a version to a compact table, in which some keys have other records or none.
///
/// It needs only the folder that the build wrote, and holds the changed keys in memory. An update that
/// fails or is killed leaves the version before it whole. If any share had the new version by then, the
/// error says so, and the next update or build finishes it first.
///
/// ```
/// use pirx::input::{Input, Options};
/// use pirx::{store::{Build, Update}, table::Layout};
///
/// let folder = tempfile::tempdir()?;
/// let csv = "symbol,name\nFe,iron\nAu,gold\n".as_bytes();
/// let input = Input::from_reader("metals.csv", csv, &Options::default())?;
/// Build::new(input, folder.path()).layout(Layout::Compact).run()?;
///
/// let update = Update::open(folder.path())?;
/// let more = Input::from_reader("more.csv", "symbol,name\nAg,silver\n".as_bytes(), &update.options())?;
/// assert_eq!(update.put(more).delete(["Fe"]).run()?.manifest.records(), 2);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use]
pub struct Update<'a> {
    output: Output,
    current: Manifest,
    puts: Vec<Input>,
    deletes: Vec<String>,
    signing: Signing,
    progress: Box<dyn FnMut(Progress) + Send + 'a>,
}

/// What an update did.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Updated {
    /// The new version.
    pub manifest: Manifest,
    /// The records that were put.
    pub put: u64,
    /// The keys that were deleted.
    pub deleted: u64,
    /// The keys that were to be deleted, and had no records.
    pub absent: u64,
    /// Whether all was written as a new base, since the patch had passed a tenth of the old one, or
    /// since that halves the cost of a lookup.
    pub rebuilt: bool,
    /// The bytes of new data in all shares together.
    pub stored_bytes: u64,
    /// What the user should know about the input or the result.
    pub warnings: Vec<String>,
}

impl<'a> Update<'a> {
    /// Takes the folder for itself, until it has run or is dropped.
    pub fn open(folder: impl AsRef<Path>) -> Result<Self> {
        let (output, shown) = (Output::existing(folder.as_ref())?, folder.as_ref().display());
        let current =
            output.current().ok_or_else(|| error!(Io, "{shown} has lost its manifest"))?.clone();
        ensure!(
            current.layout() == Layout::Compact,
            Unsupported,
            "{shown} holds a classic table, which takes no patches: build it with --layout compact"
        );
        ensure!(
            current.schema().takes_patches(),
            Unsupported,
            "{shown} holds raw records, which have no keys to put or delete: build it again instead"
        );
        let term = current.body().publisher.as_ref().and_then(|publisher| publisher.term);
        let signing = Signing {
            key: None,
            lifetime: term.map(|term| Duration::from_secs(term.expires - term.signed)),
        };
        Ok(Self {
            output,
            current,
            puts: Vec::new(),
            deletes: Vec::new(),
            signing,
            progress: Box::new(drop),
        })
    }

    /// How to open an input of changes: as the table's own was read, or in any format that is stored
    /// as that was.
    pub fn options(&self) -> Options {
        let exported = maintain::options(&self.current);
        let (schema, dialect) = (self.current.schema().clone(), self.output.dialect().cloned());
        let format = exported.format.filter(|format| [Format::Files, Format::Rpz].contains(format));
        let table = Some(Destination { schema, dialect });
        Options { format, table, delimiter: None, skip_lines: None, ..exported }
    }

    /// Its records replace all those of their keys, or in a table of rules, of the same rules.
    pub fn put(mut self, input: Input) -> Self {
        self.puts.push(input);
        self
    }

    /// Removes all the records of these keys, or of these rules. A wider rule then shows again.
    ///
    /// A range of two columns is given as `first,last` or `first-last`.
    pub fn delete(mut self, keys: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.deletes.extend(keys.into_iter().map(Into::into));
        self
    }

    /// Signs the manifest. A signed table needs the key that signed it.
    pub fn sign(mut self, key: SecretKey) -> Self {
        self.signing.key = Some(key);
        self
    }

    /// Makes the signature expire so long after the update. The default is as long as the last one.
    pub fn expires(mut self, lifetime: Duration) -> Self {
        self.signing.lifetime = Some(lifetime);
        self
    }

    /// Calls `progress` now and then.
    pub fn progress(self, progress: impl FnMut(Progress) + Send + 'a) -> Self {
        Self { progress: Box::new(progress), ..self }
    }

    /// Writes the new version. With no changes, it only renews the signature.
    pub fn run(self) -> Result<Updated> {
        let Self { output, current, puts, deletes, signing, progress } = self;
        signing.check(current.publisher())?;
        if let Some((key, publisher)) = signing.key.as_ref().zip(current.publisher()) {
            ensure!(
                key.public() == publisher,
                Invalid,
                "the table is signed by {publisher}, and this is another key: only a build can change it"
            );
        }
        let mut merge =
            Merge::new(&current, &output, &signing, Report { progress, warnings: Vec::new() })?;
        let put = merge.read(puts, deletes)?;
        let mut body = Body { sequence: output.next_sequence(), ..current.body().clone() };
        let (mut report, counts) = merge.write(&mut body, put)?;
        signing.apply(&mut body)?;
        let manifest = Manifest::new(body)?;
        let dialect = output.dialect().cloned();
        output.publish(&manifest, dialect.as_ref(), &mut report)?;

        let is_new = |layer: &&Layer| current.layers().all(|(old, _)| old.parts != layer.parts);
        let new = manifest.layers().map(|(layer, _)| layer).filter(is_new);
        let symbol_bytes: usize =
            new.map(|layer| layer.parts.len() * layer.words * layer.row_bytes).sum();
        let stored_bytes = symbol_bytes as u64 * current.code().generator().columns() as u64;
        report.warnings.extend(manifest.overhead_warning());
        let Counts { deleted, absent, rebuilt } = counts;
        Ok(Updated {
            manifest,
            put,
            deleted,
            absent,
            rebuilt,
            stored_bytes,
            warnings: report.warnings,
        })
    }
}
