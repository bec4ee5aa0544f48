//! `pirx publish --changes`: takes a program's changes from standard input, and replies to each line.
//!
//! Lines gather for one period from the first of them, and then become one version. Replies come in the
//! order of the lines, and a version is named only once it is on disk.

use std::{
    io::{self, BufWriter, Write},
    mem,
    net::SocketAddr,
    pin::pin,
    time::Duration,
};

use anyhow::{Context, anyhow};
use pirx::{
    input::Options,
    internal::{ChangeLine, as_listed, check_records},
    store::{Feed, Records, Updated},
    table::Schema,
};
use serde::Serialize;
use tokio::time::{Instant, timeout_at};

use super::{
    lines::{self, Line},
    metrics::Metrics,
    table::Table,
    watch::until_renewal,
};
use crate::{signals, wording::explain};

pub const DEFAULT_PACE: Duration = Duration::from_secs(1);
/// How often a feed without changes is tended, which renews its signature and takes in a new base.
const IDLE_PERIOD: Duration = Duration::from_millis(250);
/// Lines of this many bytes become a version at once, so that a flood takes bounded memory.
const FULL_BATCH_BYTES: usize = 64 << 20;
/// About the memory that a line takes while it waits for its reply, however short it is.
const REPLY_BYTES: usize = 256;

/// Applies each line of standard input to `table`, until that input ends or a signal comes.
pub async fn run(
    table: Table,
    pace: Duration,
    metrics_address: Option<SocketAddr>,
) -> anyhow::Result<()> {
    let mut shutdown = pin!(tokio::spawn(signals::shutdown()?));
    let metrics = Metrics::start(metrics_address).await?;
    let mut stream = Stream::open(table, pace, metrics)?;
    let mut lines = lines::from_stdin()?;
    loop {
        // A line that is waiting comes before the deadline, so a slow commit does not shrink the next.
        let next = timeout_at(stream.deadline(), lines.recv());
        let next = tokio::select! {
            biased;
            _ = &mut shutdown => return stream.commit(),
            next = next => next,
        };
        match next {
            Ok(Some(Ok(line))) => stream.take(line)?,
            Ok(Some(Err(cause))) => {
                stream.commit()?;
                return Err(cause).context("cannot read standard input");
            }
            Ok(None) => return stream.close(),
            Err(_) => stream.commit()?,
        }
    }
}

struct Stream {
    table: Table,
    /// `None` until there is a table.
    feed: Option<Feed>,
    pace: Duration,
    /// The lines that have had their replies.
    replied: u64,
    batch: Option<Batch>,
    /// When the last commit ended, with or without changes.
    tended: Instant,
    /// When the signature is due for renewal, if it expires.
    renewal: Option<Instant>,
    /// Whether the last commit failed. One without changes is then not logged again.
    is_failing: bool,
    metrics: Metrics,
}

/// The lines that are waiting for their replies.
struct Batch {
    /// For each, why it was refused, if it was.
    refusals: Vec<Option<String>>,
    bytes: usize,
    due: Instant,
}

#[derive(Serialize)]
struct Reply<'a> {
    line: u64,
    #[serde(flatten)]
    outcome: Outcome<'a>,
}

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "lowercase")]
enum Outcome<'a> {
    Version(&'a str),
    Error(&'a str),
}

impl Stream {
    /// Opens the table, or makes it if the flags tell enough, so that operators need not wait for a change.
    fn open(table: Table, pace: Duration, metrics: Metrics) -> anyhow::Result<Self> {
        let options = table.options();
        anyhow::ensure!(
            options.length.is_none() && options.count.is_none(),
            "--changes takes neither --length nor --count: a table that was published with one keeps to it"
        );
        let mut stream = Self {
            table,
            feed: None,
            pace,
            replied: 0,
            batch: None,
            tended: Instant::now(),
            renewal: None,
            is_failing: false,
            metrics,
        };
        let no_change = ChangeLine::default();
        if stream.table.is_built() {
            let mut feed = stream.table.feed(pace)?;
            // This changes nothing, but refuses a table without keys, and flags that are not the table's.
            let no_records = with_flags(no_change.records(feed.manifest().schema())?, &options);
            feed.change(Some(no_records), &no_change.delete)?;
            stream.feed = Some(feed);
            stream.plan_renewal();
        } else if let Some(schema) = no_change.implied_schema(options.key.as_deref())? {
            stream.begin(&schema)?;
        }
        Ok(stream)
    }

    /// Makes an empty table of `schema`, and opens it.
    fn begin(&mut self, schema: &Schema) -> anyhow::Result<()> {
        if !self.table.is_built() {
            let no_change = ChangeLine::default();
            let no_records = with_flags(no_change.records(schema)?, &self.table.options());
            let built = self.table.build_empty(no_records)?;
            // Standard output is for the replies alone.
            self.table.write_commands(&mut io::stderr(), &built).ok();
        }
        self.feed = Some(self.table.feed(self.pace)?);
        self.plan_renewal();
        Ok(())
    }

    fn plan_renewal(&mut self) {
        let time = self.feed.as_ref().and_then(|feed| until_renewal(feed.manifest()));
        // If renewals fail, lines must still gather for a while.
        self.renewal = time.map(|time| Instant::now() + time.max(IDLE_PERIOD));
    }

    /// When the next commit is due.
    fn deadline(&self) -> Instant {
        let Some(batch) = &self.batch else { return self.tended + IDLE_PERIOD };
        self.renewal.map_or(batch.due, |renewal| renewal.min(batch.due))
    }

    /// Applies `line` in memory, or notes why it is refused.
    fn take(&mut self, Line { text, arrived }: Line) -> anyhow::Result<()> {
        let bytes = REPLY_BYTES + text.as_ref().map_or(0, Vec::len);
        let applied = text.map_err(|cause| anyhow!(cause)).and_then(|text| self.apply(&text));
        let refusal = applied.err().map(|cause| explain(&cause));
        if refusal.is_some() {
            self.metrics.refuse_line();
        }
        match refusal {
            Some(cause) if self.batch.is_none() => self.reply([Outcome::Error(&cause)])?,
            refusal => {
                let due = arrived + self.pace;
                let batch = self.batch.get_or_insert(Batch { refusals: Vec::new(), bytes: 0, due });
                batch.refusals.push(refusal);
                batch.bytes += bytes;
            }
        }

        // While lines keep coming, no timer fires. So they are what brings a commit on.
        let is_full = self.batch.as_ref().is_some_and(|batch| batch.bytes >= FULL_BATCH_BYTES);
        if is_full || arrived >= self.deadline() { self.commit() } else { Ok(()) }
    }

    fn apply(&mut self, text: &[u8]) -> anyhow::Result<()> {
        let line = ChangeLine::parse(text)?;
        if self.feed.is_none() {
            let options = self.table.options();
            let schema = line.implied_schema(options.key.as_deref())?;
            let schema =
                schema.context("there is no table yet: begin with a put, or give --key")?;
            // A line that is refused must not settle what kind of table this is.
            check_records(with_flags(line.records(&schema)?, &options))?;
            self.begin(&schema)?;
        }
        let feed = self.feed.as_mut().expect("the table has begun");
        let records = as_listed(feed, line.records(feed.manifest().schema())?);
        Ok(feed.change(Some(records), &line.delete)?)
    }

    /// Writes the waiting lines as one version, and replies to them. It fails only if it cannot reply.
    fn commit(&mut self) -> anyhow::Result<()> {
        let committed = self.feed.as_mut().map(Feed::commit);
        self.tended = Instant::now();
        let Some(committed) = committed else { return Ok(()) };
        self.plan_renewal();

        let committed = committed.map_err(|cause| cause.to_string());
        let refusals = self.batch.take().map(|batch| batch.refusals).unwrap_or_default();
        let was_failing = mem::replace(&mut self.is_failing, committed.is_err());
        let outcome = match &committed {
            Ok(updated) => {
                self.note(updated);
                Outcome::Version(updated.manifest.version())
            }
            Err(cause) => {
                self.metrics.fail();
                if !was_failing || !refusals.is_empty() {
                    tracing::error!(cause, "cannot write a version");
                }
                Outcome::Error(cause)
            }
        };
        self.reply(
            refusals.iter().map(|refusal| refusal.as_deref().map_or(outcome, Outcome::Error)),
        )
    }

    /// Commits what is waiting, and then lets any new base be finished.
    fn close(mut self) -> anyhow::Result<()> {
        self.commit()?;
        anyhow::ensure!(!self.is_failing, "the last version could not be written");
        if let Some(feed) = self.feed.take() {
            self.note(&feed.close()?);
        }
        Ok(())
    }

    fn note(&self, Updated { manifest, warnings, unchanged, rebuilt, put, deleted, .. }: &Updated) {
        self.metrics.show(manifest);
        self.metrics.succeed();
        for warning in warnings {
            tracing::warn!("{warning}");
        }
        if *rebuilt {
            tracing::info!(version = manifest.version(), "published a new base");
        } else if !unchanged {
            tracing::debug!(version = manifest.version(), put, deleted, "published");
        }
    }

    /// Replies to the next lines, each with one of the `outcomes`.
    fn reply<'a>(&mut self, outcomes: impl IntoIterator<Item = Outcome<'a>>) -> anyhow::Result<()> {
        let mut out = BufWriter::new(io::stdout().lock());
        let written = outcomes.into_iter().try_for_each(|outcome| {
            self.replied += 1;
            serde_json::to_writer(&mut out, &Reply { line: self.replied, outcome })?;
            writeln!(out)
        });
        // A closed pipe is a failure here, since later lines go unread.
        written.and_then(|()| out.flush()).map_err(|cause| anyhow!("cannot write a reply: {cause}"))
    }
}

/// `records` with the user's choices about keys.
fn with_flags<'a>(mut records: Records<'a>, options: &Options) -> Records<'a> {
    if let Some(key) = &options.key {
        records = records.key(key);
    }
    if options.ignore_case {
        records = records.ignore_case(true);
    }
    if let Some(matching) = options.matching {
        records = records.matching(matching);
    }
    if let Some(last) = &options.last {
        records = records.last(last);
    }
    records
}
