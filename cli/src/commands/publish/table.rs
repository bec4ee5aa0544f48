//! The published table: its first build, its updates, and the renewal of its signature.
//!
//! The folder itself remembers how the table was built and read. So a later run needs no flags, and
//! one that contradicts the table is refused. The folder is locked only while a job runs.

use std::{
    fmt::Display,
    fs,
    io::{self, Write},
    path::{self, Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, anyhow, bail, ensure};
use pirx::{
    Hint,
    code::Code,
    input::{Input, Options},
    internal::{HidingExt, ManifestExt, UpdateExt, heed_advice},
    store::{Build, Built, Feed, Records, SecretKey, Update, Updated},
    table::{Layout, Manifest},
};

use super::{handout, key};
use crate::{
    building::StorageArgs,
    commands::plan,
    hiding::HidingArgs,
    reading::{self, Reading},
    terminal,
    values::NO_SCHEDULE,
    wording::explain,
};

#[derive(clap::Args)]
pub struct TableArgs {
    /// The folder to publish, with a share for each operator. Any static web server can show it.
    #[arg(long, value_name = "DIR")]
    pub out: PathBuf,
    /// The file of the secret key, outside that folder. The first run makes it if there is none.
    #[arg(long, value_name = "KEYFILE")]
    sign: PathBuf,
    /// Make each signature expire after DURATION, such as 90m or 7d. Later runs keep the lifetime.
    #[arg(long, value_name = "DURATION", value_parser = humantime::parse_duration)]
    expires: Option<Duration>,
    /// The number of operators [default: the fewest for --collude and --tolerate, each with a full copy].
    #[arg(long, value_name = "N", conflicts_with = "code")]
    servers: Option<usize>,
    /// Let lookups succeed though F servers are dead, slow or wrong [default: 0].
    #[arg(long, value_name = "F")]
    tolerate: Option<usize>,
    /// Take an edition though it has under half the table's records.
    #[arg(long)]
    allow_shrink: bool,
    /// Build the table afresh, from these flags alone. It keeps only its name and its --expires.
    #[arg(long)]
    pub rebuild: bool,
    #[command(flatten)]
    pub hiding: HidingArgs,
    #[command(flatten)]
    storage: StorageArgs,
    #[command(flatten)]
    pub reading: Reading,
}

/// What became of an edition.
pub enum Outcome {
    Built(Built),
    Updated(Updated),
    /// Nothing differed from this version, and its signature is still fresh.
    Unchanged(Manifest),
}

impl Outcome {
    /// The accounts of the sources, and the warnings.
    pub fn messages_mut(&mut self) -> impl Iterator<Item = &mut String> {
        let lists = match self {
            Self::Built(Built { accounts, warnings, .. })
            | Self::Updated(Updated { accounts, warnings, .. }) => vec![accounts, warnings],
            Self::Unchanged(_) => Vec::new(),
        };
        lists.into_iter().flatten()
    }

    pub fn manifest(&self) -> &Manifest {
        match self {
            Self::Built(built) => &built.manifest,
            Self::Updated(updated) => &updated.manifest,
            Self::Unchanged(manifest) => manifest,
        }
    }
}

pub struct Table {
    pub flags: TableArgs,
    pub key: SecretKey,
    /// How often the table is to change, if the user has said.
    pace: Option<Duration>,
    /// The code to build on, until the table has been built.
    unbuilt: Option<Code>,
}

impl Table {
    /// Checks `flags`, against each other or against the table in their folder, and gets the key.
    pub fn open(flags: TableArgs, pace: Option<Duration>) -> anyhow::Result<Self> {
        ensure!(
            flags.storage.layout != Some(Layout::Classic),
            "a classic table can be neither signed nor updated: leave out --layout"
        );
        let current = read_manifest(&flags.out)?;
        let signer = current.as_ref().and_then(Manifest::publisher);
        let unbuilt = match &current {
            Some(manifest) if !flags.rebuild => {
                flags.check_against(manifest)?;
                None
            }
            _ => Some(flags.choose_code()?),
        };
        let key = key::read_or_make(&flags.sign, &flags.out, signer)?;
        match &flags.hiding.hide {
            Some(secret) => key::prepare_secret(secret, &flags, current.as_ref())?,
            None => ensure!(
                !current.as_ref().is_some_and(Manifest::is_hidden),
                "the table is hidden: give --hide the file of its secret"
            ),
        }
        Ok(Self { flags, key, pace, unbuilt })
    }

    pub fn folder(&self) -> &Path {
        &self.flags.out
    }

    /// Writes the commands that serve and read the table, which has just been `built`.
    pub fn write_commands(&self, out: &mut impl Write, built: &Built) -> io::Result<()> {
        let secret = self.flags.hiding.hide.as_deref();
        handout::write_commands(out, &built.manifest, self.folder(), secret)
    }

    /// The t that a build shapes the table for.
    pub fn collude(&self) -> usize {
        self.flags.collude()
    }

    /// The newest version, unless the table is still to be built.
    pub fn manifest(&self) -> anyhow::Result<Option<Manifest>> {
        if self.is_built() { read_manifest(self.folder()) } else { Ok(None) }
    }

    pub fn is_built(&self) -> bool {
        self.unbuilt.is_none()
    }

    /// Whether the version `newest` needs an edition though its sources are the same, for a new secret
    /// or padding.
    pub fn must_hide_anew(&self, newest: &Manifest) -> anyhow::Result<bool> {
        Ok(self.flags.hiding.open()?.is_some_and(|hiding| hiding.outdates(newest)))
    }

    /// Makes the table equal to the edition in `files`. `tell` is told how they are read.
    pub fn take(&mut self, files: &[PathBuf], tell: impl Fn(String)) -> anyhow::Result<Outcome> {
        let open = |options: Options| {
            let input = Input::open_all(files, &options)?;
            tell(reading::describe(&input, files, &options));
            pirx::Result::Ok(input)
        };
        if !self.is_built() {
            let input = open(self.options())?;
            return self.build(Build::new(input, self.folder())).map(Outcome::Built);
        }
        let mut update = self.update()?.allow_shrink(self.flags.allow_shrink);
        if let Some(hiding) = self.flags.hiding.open()? {
            update = update.hide(hiding)?;
        }
        let input = open(self.flags.reading.amend(update.replacement_options()));
        let updated = input.and_then(|input| update.replace(input).run());
        let updated = updated.map_err(|cause| match cause.hint() {
            Some(Hint::Build) => anyhow!("{cause}; here, give --rebuild for that"),
            _ => cause.into(),
        })?;
        self.write_config(&updated.manifest, self.flags.tolerate);
        Ok(Outcome::Updated(updated))
    }

    /// Signs the table again, if half its signature's lifetime is past or the flags call for that.
    pub fn renew(&self) -> anyhow::Result<Outcome> {
        let update = self.update()?;
        self.write_config(update.manifest(), self.flags.tolerate);
        if update.is_version_due() {
            return Ok(Outcome::Updated(update.run()?));
        }
        Ok(Outcome::Unchanged(update.manifest().clone()))
    }

    /// Builds a table without records, of the kind of `no_records`. It is named after its folder.
    pub fn build_empty(&mut self, no_records: Records) -> anyhow::Result<Built> {
        let folder = path::absolute(self.folder())?;
        let name = folder.file_name().unwrap_or_default().to_string_lossy();
        // Nothing shows yet whether compression will pay, and it costs little where it does not.
        self.flags.storage.compress |= self.flags.hiding.hide.is_none();
        self.build(Build::from_records(name, no_records, self.folder()).allow_empty(true))
    }

    /// Locks the folder, to take changes at this `pace`.
    pub fn feed(&self, pace: Duration) -> anyhow::Result<Feed> {
        let mut feed = Feed::open(self.folder(), pace, Some(self.key.clone()))?;
        if let Some(lifetime) = self.flags.expires {
            feed = feed.expires(lifetime)?;
        }
        if let Some(hiding) = self.flags.hiding.open()? {
            feed = feed.hide(hiding)?;
        }
        self.write_config(feed.manifest(), self.flags.tolerate);
        Ok(feed)
    }

    /// The flags for reading, as options.
    pub fn options(&self) -> Options {
        self.flags.reading.options()
    }

    /// Runs `build` with the table's settings.
    fn build(&mut self, build: Build) -> anyhow::Result<Built> {
        let code = self.unbuilt.clone().context("the table is built already")?;
        let mut build = heed_advice(build)
            .code(code)
            .pace(self.pace.unwrap_or(NO_SCHEDULE))
            .sign(self.key.clone());
        let replaced = read_manifest(self.folder())?;
        if let Some(manifest) = &replaced {
            build = build.name(manifest.name());
        }
        if let Some(lifetime) = self.flags.expires.or(replaced.and_then(|old| old.lifetime())) {
            build = build.expires(lifetime);
        }
        if let Some(hiding) = self.flags.hiding.open()? {
            build = build.hide(hiding);
        }
        let built = self.flags.storage.apply(build).progress(terminal::progress()).run()?;

        self.unbuilt = None;
        self.write_config(&built.manifest, self.flags.tolerate.or(Some(0)));
        Ok(built)
    }

    /// An update that changes no record yet.
    fn update(&self) -> anyhow::Result<Update<'static>> {
        let mut update = Update::open(self.folder())?.sign(self.key.clone());
        let pace = self.pace.or(update.manifest().pace());
        update = update.pace(pace.unwrap_or(NO_SCHEDULE));
        if let Some(lifetime) = self.flags.expires {
            update = update.expires(lifetime);
        }
        Ok(update.progress(terminal::progress()))
    }

    /// The config is edited by hand, and a slip there must stop neither an update nor a renewal.
    fn write_config(&self, manifest: &Manifest, tolerate: Option<usize>) {
        if let Err(cause) = handout::write_config(self.folder(), manifest, tolerate) {
            tracing::warn!(cause = explain(&cause), "the clients' config is left as it is");
        }
    }
}

impl TableArgs {
    fn collude(&self) -> usize {
        self.storage.collude.unwrap_or(1)
    }

    /// The code for a new table.
    fn choose_code(&self) -> anyhow::Result<Code> {
        let tolerate = self.tolerate.unwrap_or(0);
        let best = plan::code_for(self.servers, self.collude(), tolerate)?;
        let code = self.storage.code_or(&best)?;
        self.check_tolerance(&code, self.collude())?;
        Ok(code)
    }

    fn check_tolerance(&self, code: &Code, collude: usize) -> anyhow::Result<()> {
        match self.tolerate {
            None | Some(0) => Ok(()),
            Some(tolerate) => plan::check_tolerance(code, collude, tolerate),
        }
    }

    /// Refuses a flag that asks for other storage than the table of `manifest` has. The flags about
    /// keys are checked by each update.
    fn check_against(&self, manifest: &Manifest) -> anyhow::Result<()> {
        let StorageArgs {
            name, code, field, compress, fingerprints, collude, tune, shards, ..
        } = &self.storage;
        if manifest.layout() == Layout::Classic {
            bail!("the folder holds a classic table, which takes no updates: give --rebuild");
        }
        if let Some(name) = name {
            let own = manifest.name();
            ensure!(
                name == own,
                "the folder holds the database {own:?}: give another --out for {name:?}"
            );
        }

        let own = manifest.code();
        check_same("--servers", self.servers, own.servers())?;
        check_same("--field", field.as_ref(), own.field())?;
        if let Some(code) = code {
            let code = crate::values::read_code(code, Some(own.field()))?;
            check_same("--code", Some(code.to_string()), own.to_string())?;
            ensure!(
                code.generator() == own.generator(),
                "the table has another matrix: give --rebuild"
            );
        }
        check_same("--collude", *collude, manifest.collude())?;
        check_same("--shards", *shards, manifest.shards())?;
        let update = Update::open(&self.out)?;
        check_same("--tune", *tune, update.tune())?;
        let row_bytes = update.fixed_row_bytes().unwrap_or(manifest.row_bytes());
        check_same("--row-bytes", self.storage.row_bytes, row_bytes)?;
        check_has("--compress", *compress, manifest.is_compressed())?;
        check_has("--fingerprints", *fingerprints, manifest.fingerprint_bits().is_some())?;
        self.check_tolerance(own, manifest.collude())
    }
}

/// Fails if `flag` is `given` another value than the table's `own`.
fn check_same<T: PartialEq + Display>(flag: &str, given: Option<T>, own: T) -> anyhow::Result<()> {
    match given {
        Some(given) if given != own => {
            bail!("the table has {flag} {own}, not {given}: leave the flag out, or give --rebuild")
        }
        _ => Ok(()),
    }
}

/// Fails if the switch `flag` is given, and the table was built without it.
fn check_has(flag: &str, is_given: bool, has_it: bool) -> anyhow::Result<()> {
    ensure!(
        has_it || !is_given,
        "the table was built without {flag}: leave it out, or give --rebuild"
    );
    Ok(())
}

/// The newest version in `folder`, if it holds a table.
fn read_manifest(folder: &Path) -> anyhow::Result<Option<Manifest>> {
    let path = folder.join("manifest.json");
    if !path.exists() {
        return Ok(None);
    }
    let read = || anyhow::Ok(Manifest::from_json(fs::read(&path)?)?);
    read().map(Some).with_context(|| format!("cannot read {}", path.display()))
}
