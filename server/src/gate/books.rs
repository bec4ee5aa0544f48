//! The gate's counts on the disk, in one file of redb.
//!
//! Tokens and requests appear in it only as *fingerprints*: hashes of 128 bits, under a random key
//! of this file's own.

use std::{
    fs, io,
    path::{Path, PathBuf},
    thread,
    time::{Duration, Instant, SystemTime},
};

use rand::{TryRng, rngs::SysRng};
use redb::{
    ConcurrencyMode, Database, DatabaseError, ReadableDatabase, ReadableTable, Table,
    TableDefinition, WriteTransaction,
};

use super::quota::{Excess, KeyQuota, Spent};
use crate::{Error, tokens::Account};

const FILE: &str = "counts.redb";
const DAY_MILLISECONDS: u64 = 24 * 3600 * 1000;
const CACHE_BYTES: usize = 64 << 20;
/// How many of a token's latest requests may be sent again for no charge.
const RECEIPTS_KEPT: u64 = 250_000;
/// How long to wait for another process to let go of the file: a gate that is ending, or a reader
/// that is repairing it.
const PATIENCE: Duration = Duration::from_secs(2);

type Fingerprint = u128;
/// The number of a token's charged requests, and each [`Spent`] that counts against its quota.
type TokenRow = (u64, Vec<(u64, u64)>);

/// The key of the fingerprints.
const SALT: TableDefinition<(), [u8; 32]> = TableDefinition::new("salt");
const TOKENS: TableDefinition<Fingerprint, TokenRow> = TableDefinition::new("tokens");
/// The requests that have been paid for.
const RECEIPTS: TableDefinition<Fingerprint, ()> = TableDefinition::new("receipts");
/// For each token, a ring of its receipts, in which a new one takes the place of the oldest.
const RINGS: TableDefinition<(Fingerprint, u64), Fingerprint> = TableDefinition::new("rings");
/// From a day since 1970 and a name, to its keys and its requests.
const USAGE: TableDefinition<(u64, &str), (u64, u64)> = TableDefinition::new("usage");

/// A request that is to be paid for.
pub struct Charge {
    pub account: Account,
    pub quota: Option<KeyQuota>,
    pub keys: usize,
    /// A hash of the secret's public half and the body, by which the request is known again.
    pub request: blake3::Hash,
}

/// What became of a [`Charge`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Charged,
    PaidBefore,
    Refused(KeyQuota, Excess),
}

/// The counts, open for the one process that may change them.
pub struct Books {
    path: PathBuf,
    /// `None` after a failure, since redb must then be opened again.
    database: Option<Database>,
    salt: [u8; 32],
    receipts_kept: u64,
}

impl Books {
    /// Opens the counts in `folder`, or begins them.
    pub fn open(folder: &Path) -> Result<Self, Error> {
        make_private_folder(folder)
            .map_err(|cause| Error::file("a gate's state folder", folder, cause))?;
        let path = folder.join(FILE);
        make_private_file(&path).map_err(|cause| unusable(&path, cause))?;
        let mut fresh_salt = [0; 32];
        SysRng.try_fill_bytes(&mut fresh_salt).map_err(|cause| {
            Error::new(format!("the operating system gives no randomness: {cause}"))
        })?;

        let database = patiently(|| builder().create(&path)).map_err(|e| unusable(&path, e))?;
        let salt = prepare(&database, fresh_salt).map_err(|cause| unusable(&path, cause))?;
        if salt == fresh_salt {
            tracing::info!(?path, "there were no counts, so every quota begins afresh");
        }
        // Without this, a power cut could lose the new file's name, and so every count.
        #[cfg(unix)]
        fs::File::open(folder)
            .and_then(|folder| folder.sync_all())
            .map_err(|cause| unusable(&path, cause))?;
        Ok(Self { path, database: Some(database), salt, receipts_kept: RECEIPTS_KEPT })
    }

    /// Decides `charges` in order at the time `now`, and returns once all that they changed is on the disk.
    pub fn enter(&mut self, charges: &[Charge], now: SystemTime) -> Result<Vec<Verdict>, Error> {
        let now = now.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        self.try_enter(charges, now.as_millis() as u64).map_err(|cause| unusable(&self.path, cause))
    }

    fn try_enter(&mut self, charges: &[Charge], now: u64) -> Result<Vec<Verdict>, redb::Error> {
        let database = match self.database.take() {
            Some(database) => database,
            None => builder().open(&self.path)?,
        };
        let transaction = database.begin_write()?;
        let mut tables = Tables::open(&transaction)?;
        let verdicts = charges.iter().map(|charge| self.decide(&mut tables, charge, now));
        let verdicts = verdicts.collect::<Result<Vec<_>, _>>()?;
        drop(tables);

        if verdicts.contains(&Verdict::Charged) {
            transaction.commit()?;
        } else {
            transaction.abort()?;
        }
        self.database = Some(database);
        Ok(verdicts)
    }

    fn decide(
        &self,
        tables: &mut Tables,
        charge: &Charge,
        now: u64,
    ) -> Result<Verdict, redb::Error> {
        let token = self.fingerprint(&[charge.account.token]);
        let receipt = self.fingerprint(&[charge.account.token, charge.request]);
        let is_suspended = charge.quota.is_some_and(KeyQuota::is_zero);
        if !is_suspended && tables.receipts.get(receipt)?.is_some() {
            return Ok(Verdict::PaidBefore);
        }

        let (requests, history) =
            tables.tokens.get(token)?.map(|row| row.value()).unwrap_or_default();
        let mut history: Vec<_> =
            history.into_iter().map(|(at, keys)| Spent { at, keys }).collect();
        let keys = charge.keys as u64;
        if let Some(quota) = charge.quota
            && let Err(excess) = quota.spend(&mut history, Spent { at: now, keys })
        {
            return Ok(Verdict::Refused(quota, excess));
        }
        let history = history.into_iter().map(|spent| (spent.at, spent.keys)).collect();
        tables.tokens.insert(token, (requests + 1, history))?;

        tables.receipts.insert(receipt, ())?;
        if let Some(oldest) =
            tables.rings.insert((token, requests % self.receipts_kept), receipt)?
        {
            tables.receipts.remove(oldest.value())?;
        }

        let row = (now / DAY_MILLISECONDS, &*charge.account.name);
        let (day_keys, day_requests) =
            tables.usage.get(row)?.map(|row| row.value()).unwrap_or_default();
        tables.usage.insert(row, (day_keys + keys, day_requests + 1))?;
        Ok(Verdict::Charged)
    }

    fn fingerprint(&self, parts: &[blake3::Hash]) -> Fingerprint {
        let mut hasher = blake3::Hasher::new_keyed(&self.salt);
        for part in parts {
            hasher.update(part.as_bytes());
        }
        let mut bytes = [0; 16];
        hasher.finalize_xof().fill(&mut bytes);
        u128::from_le_bytes(bytes)
    }
}

/// The tables that a charge changes.
struct Tables<'a> {
    tokens: Table<'a, Fingerprint, TokenRow>,
    receipts: Table<'a, Fingerprint, ()>,
    rings: Table<'a, (Fingerprint, u64), Fingerprint>,
    usage: Table<'a, (u64, &'static str), (u64, u64)>,
}

impl<'a> Tables<'a> {
    fn open(transaction: &'a WriteTransaction) -> Result<Self, redb::Error> {
        Ok(Self {
            tokens: transaction.open_table(TOKENS)?,
            receipts: transaction.open_table(RECEIPTS)?,
            rings: transaction.open_table(RINGS)?,
            usage: transaction.open_table(USAGE)?,
        })
    }
}

/// Makes whatever `database` lacks, and returns its salt, which is `fresh_salt` if it had none.
fn prepare(database: &Database, fresh_salt: [u8; 32]) -> Result<[u8; 32], redb::Error> {
    let transaction = database.begin_write()?;
    Tables::open(&transaction)?;
    let salt = transaction.open_table(SALT)?.entry(())?.or_insert(fresh_salt)?.value();
    transaction.commit()?;
    Ok(salt)
}

/// What the tokens of one name were charged on one day.
#[derive(Debug, PartialEq, Eq)]
pub struct DailyUsage {
    /// When the day began, in UTC.
    pub day: SystemTime,
    /// The name of the tokens.
    pub name: String,
    /// The keys that were charged.
    pub keys: u64,
    /// The requests that they came in.
    pub requests: u64,
}

/// All that was charged by the gate whose state is in `folder`, by day and then by name. That gate may be running.
pub fn read_usage(folder: &Path) -> Result<Vec<DailyUsage>, Error> {
    let path = folder.join(FILE);
    let open = || -> Result<Box<dyn ReadableDatabase>, DatabaseError> {
        match builder().open_read_only(&path) {
            // The gate was killed, and only a writer can repair what it left.
            Err(DatabaseError::RepairAborted) => Ok(Box::new(builder().open(&path)?)),
            opened => Ok(Box::new(opened?)),
        }
    };
    let database = patiently(open).map_err(|cause| unusable(&path, cause))?;
    usage_in(&*database).map_err(|cause| unusable(&path, cause))
}

fn usage_in(database: &dyn ReadableDatabase) -> Result<Vec<DailyUsage>, redb::Error> {
    let mut all = Vec::new();
    for row in database.begin_read()?.open_table(USAGE)?.iter()? {
        let (key, value) = row?;
        let (day, name) = key.value();
        let (keys, requests) = value.value();
        let day = SystemTime::UNIX_EPOCH + Duration::from_millis(day * DAY_MILLISECONDS);
        all.push(DailyUsage { day, name: name.into(), keys, requests });
    }
    Ok(all)
}

fn builder() -> redb::Builder {
    let mut builder = Database::builder();
    builder.set_concurrency_mode(ConcurrencyMode::SingleWriter);
    // Otherwise redb trusts the file, and may panic on a damaged one.
    builder.set_check_integrity_on_open(true);
    builder.set_cache_size(CACHE_BYTES);
    builder
}

/// Calls `open` until no other process is in its way, or [`PATIENCE`] runs out.
fn patiently<T>(open: impl Fn() -> Result<T, DatabaseError>) -> Result<T, DatabaseError> {
    let deadline = Instant::now() + PATIENCE;
    loop {
        match open() {
            Err(DatabaseError::DatabaseAlreadyOpen) if Instant::now() < deadline => {
                thread::sleep(Duration::from_millis(20));
            }
            outcome => return outcome,
        }
    }
}

fn make_private_folder(path: &Path) -> io::Result<()> {
    let mut builder = fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(path)
}

/// Makes an empty file at `path` unless there is one. redb would let other users read it.
fn make_private_file(path: &Path) -> io::Result<()> {
    let mut options = fs::OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.append(true).create(true).open(path).map(drop)
}

fn unusable(path: &Path, cause: impl Into<redb::Error>) -> Error {
    const WHAT: &str = "a gate's counts";
    match cause.into() {
        redb::Error::DatabaseAlreadyOpen => {
            Error::file(WHAT, path, "another gate is using it, and each needs a folder of its own")
        }
        cause => Error::file(WHAT, path, cause),
    }
}

#[cfg(test)]
mod tests {
    use redb::ReadableTableMetadata;

    use super::*;

    const DAY: Duration = Duration::from_millis(DAY_MILLISECONDS);

    fn charge(token: &str, name: &str, request: u8) -> Charge {
        let account = Account {
            token: blake3::hash(token.as_bytes()),
            name: name.into(),
            quota: None,
            is_weak: true,
        };
        let quota = Some("10/1d".parse().unwrap());
        Charge { account, quota, keys: 4, request: blake3::hash(&[request]) }
    }

    #[test]
    fn quotas_and_repeats_go_by_token_and_usage_by_name_and_day() {
        let folder = tempfile::tempdir().unwrap();
        let mut books = Books::open(folder.path()).unwrap();
        let first_day = SystemTime::UNIX_EPOCH + 20_000 * DAY;
        let charges = [("a", 1), ("a", 1), ("a", 2), ("a", 3), ("a", 2), ("b", 1)]
            .map(|(token, request)| charge(token, "acme", request));
        let refused =
            Verdict::Refused(charges[0].quota.unwrap(), Excess::ForNow { left: 2, wait: DAY });
        assert_eq!(
            books.enter(&charges, first_day + DAY / 2).unwrap(),
            [
                Verdict::Charged,
                Verdict::PaidBefore,
                Verdict::Charged,
                refused,
                Verdict::PaidBefore,
                Verdict::Charged
            ]
        );

        // A refusal leaves no receipt, so that request is paid for when it comes back.
        drop(books);
        let mut books = Books::open(folder.path()).unwrap();
        let verdicts = books.enter(&charges[2..4], first_day + DAY / 2 + DAY).unwrap();
        assert_eq!(verdicts, [Verdict::PaidBefore, Verdict::Charged]);

        let usage = |day, keys, requests| DailyUsage { day, name: "acme".into(), keys, requests };
        let expected = [usage(first_day, 12, 3), usage(first_day + DAY, 4, 1)];
        assert_eq!(read_usage(folder.path()).unwrap(), expected);
    }

    #[test]
    fn a_token_keeps_its_latest_receipts_and_pushes_out_no_others() {
        let folder = tempfile::tempdir().unwrap();
        let mut books = Books { receipts_kept: 3, ..Books::open(folder.path()).unwrap() };
        let mut enter = |token, request| {
            let unlimited = Charge { quota: None, ..charge(token, token, request) };
            books.enter(&[unlimited], SystemTime::now()).unwrap()[0]
        };
        enter("quiet", 0);
        for request in 0..8 {
            enter("busy", request);
        }
        assert_eq!(enter("quiet", 0), Verdict::PaidBefore);
        assert_eq!(enter("busy", 5), Verdict::PaidBefore);
        assert_eq!(enter("busy", 4), Verdict::Charged);

        let reading = books.database.as_ref().unwrap().begin_read().unwrap();
        assert_eq!(reading.open_table(RECEIPTS).unwrap().len().unwrap(), 4);
    }
}
