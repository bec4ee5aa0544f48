//! A folder that a static web server shows, whose files may be too long for memory.
//!
//! A download may begin in the middle of a file, and goes on from where it broke off. It asks for a
//! range then, but works with a host that has none. Nothing here can tell whether the bytes are
//! right, so the caller must verify the whole file.
//!
//! Downloads that follow closely share a connection. A version of a table that changes every second is
//! a few small files, and a handshake for each would take longer than the next version does.

use std::{
    cell::Cell,
    error::Error as _,
    ops::Range,
    time::{Duration, SystemTime},
};

use http::{HeaderName, header};
use hyper::body::Incoming;
use tokio::time::{Instant, sleep, timeout};

use super::{
    Connector, Driver, Failure, Fault, Reply, Server, connection::Connection, runtime::RuntimePool,
    server::retry_after,
};
use crate::{
    error::{Error, ErrorKind, Result, ensure},
    table::Publishers,
};

/// Common firewalls refuse a request without one. Lookups send none, since it would tell clients apart.
const USER_AGENT: &str = concat!("pirx/", env!("CARGO_PKG_VERSION"));
/// Past the timeout, a file must have come at this many bytes a second, or a trickle could hold a follower for ever.
const LEAST_RATE: u64 = 10_000;
/// How often one download is tried, while its host breaks off or asks for a short wait.
const TRIES: usize = 5;
/// The bounds on what a `Retry-After` can ask for.
const SHORTEST_WAIT: Duration = Duration::from_secs(1);
const LONGEST_WAIT: Duration = Duration::from_secs(15 * 60);

/// How long a connection is kept unused. One that a firewall has forgotten would cost a whole timeout.
const LONGEST_IDLE: Duration = Duration::from_secs(10);

/// Takes the pieces of a file in order.
type Sink<'a> = &'a mut dyn FnMut(&[u8]) -> Result<()>;

/// A folder on a web server, from which a share's files are downloaded.
pub(crate) struct Site {
    server: Server,
    driver: Driver,
    /// The connection of the last download, and when that ended.
    idle: Cell<Option<(Connection, Instant)>>,
    /// Downloads come in turn, so this holds one runtime, to which that connection belongs.
    runtime: RuntimePool,
}

/// What is known of a file before it is asked for.
#[derive(Clone, Copy)]
enum Expected {
    /// It changes with each version, so it is read in one go, and from no cache.
    Changing { most_bytes: u64 },
    /// The manifest gives its length.
    Fixed { bytes: u64 },
}

/// One file on its way.
struct Download<'a> {
    site: &'a Site,
    path: &'a [&'a str],
    /// The path, for messages.
    name: String,
    expected: Expected,
    /// The bytes at the file's start that the caller has.
    position: u64,
    sink: Sink<'a>,
}

/// A reply whose body is still to be read.
struct Incomplete {
    connection: Connection,
    reply: Reply,
    body: Incoming,
    /// Where in the file the body begins.
    start: u64,
}

/// The source of the error for a reply whose status brings no file.
#[derive(Debug, thiserror::Error)]
#[error("{fault}")]
pub(crate) struct Refusal {
    #[source]
    fault: Fault,
    /// Whether some hosts reply so for a file that they lack.
    pub may_be_absent: bool,
    /// How long the host asks to be left alone, within bounds.
    wait: Option<Duration>,
}

impl Refusal {
    /// The refusal that `error` reports, if it reports one.
    pub fn behind(error: &Error) -> Option<&Self> {
        error.source()?.downcast_ref()
    }
}

/// How long the host whose reply caused `error` asks to be left alone, if it does.
pub fn asked_wait(error: &Error) -> Option<Duration> {
    Refusal::behind(error)?.wait
}

impl Site {
    /// The folder at `url`, reached through `network`. If `publishers` are given, the caller must
    /// check all that it fetches against their keys.
    pub fn new(url: &str, network: &Connector, publishers: Option<&Publishers>) -> Result<Self> {
        let server = network.access.site(url, publishers)?;
        let driver = network.driver(std::slice::from_ref(&server))?;
        Ok(Self { server, driver, idle: Cell::default(), runtime: RuntimePool::default() })
    }

    /// The small file at `path`, if it exists. It fails if the file is longer than `most_bytes`.
    pub fn document(&self, path: &[&str], most_bytes: u64) -> Result<Option<Vec<u8>>> {
        let mut content = Vec::new();
        let mut collect = |piece: &[u8]| {
            content.extend_from_slice(piece);
            Ok(())
        };
        let exists = self.get(path, Expected::Changing { most_bytes }, 0, &mut collect)?;
        Ok(exists.then_some(content))
    }

    /// Gives `sink` the bytes `rest` of the file at `path`, which must end where they do. Returns
    /// whether the file exists. The timeout is for each piece.
    pub fn file(&self, path: &[&str], rest: Range<u64>, sink: Sink) -> Result<bool> {
        self.get(path, Expected::Fixed { bytes: rest.end }, rest.start, sink)
    }

    fn get(&self, path: &[&str], expected: Expected, position: u64, sink: Sink) -> Result<bool> {
        let name = path.join("/");
        self.runtime
            .block_on(Download { site: self, path, name, expected, position, sink }.run())?
    }
}

impl Download<'_> {
    /// Fetches the rest of the file, and returns whether it exists.
    async fn run(mut self) -> Result<bool> {
        for _ in 1..TRIES {
            let before = self.position;
            let cause = match self.try_once().await {
                Ok(exists) => return Ok(exists),
                Err(cause) => cause,
            };
            match asked_wait(&cause) {
                Some(wait) if wait <= self.site.server.timeout => sleep(wait).await,
                None if self.position > before && self.can_resume_after(&cause) => {}
                _ => return Err(cause),
            }
        }
        self.try_once().await
    }

    /// Whether `cause` is only that the host's reply ended or slowed, in a file that cannot change.
    fn can_resume_after(&self, cause: &Error) -> bool {
        cause.kind() == ErrorKind::Server && matches!(self.expected, Expected::Fixed { .. })
    }

    async fn try_once(&mut self) -> Result<bool> {
        let mut incomplete = self.ask_from(self.position).await?;
        if self.botches_range(&incomplete.reply) {
            drop(incomplete);
            incomplete = self.ask_from(0).await?;
        }
        match incomplete.reply.status {
            200 => incomplete.start = 0,
            206 if incomplete.start > 0 => {}
            404 | 410 => return Ok(false),
            _ => return Err(self.refused(&incomplete.reply)),
        }
        self.check_head(&incomplete)?;
        self.read_body(incomplete).await?;
        Ok(true)
    }

    /// Asks for the file from the byte `start` on.
    async fn ask_from(&self, start: u64) -> Result<Incomplete> {
        let request = self.site.server.request(self.path);
        let headers = self.headers(start);
        if let Some((mut connection, since)) = self.site.idle.take()
            && since.elapsed() < LONGEST_IDLE
            // The host may have closed it, which is no failure.
            && let Ok((reply, body)) = self.in_time(connection.begin(&request, &headers)).await
        {
            return Ok(Incomplete { connection, reply, body, start });
        }

        let open = Connection::open(&request, &self.site.driver);
        let mut connection = self.in_time(open).await?;
        let (reply, body) = self.in_time(connection.begin(&request, &headers)).await?;
        Ok(Incomplete { connection, reply, body, start })
    }

    fn headers(&self, start: u64) -> Vec<(HeaderName, String)> {
        let mut headers = vec![
            (header::USER_AGENT, USER_AGENT.into()),
            (header::ACCEPT_ENCODING, "identity".into()),
        ];
        if matches!(self.expected, Expected::Changing { .. }) {
            headers.push((header::CACHE_CONTROL, "no-cache".into()));
        }
        if start > 0 {
            headers.push((header::RANGE, format!("bytes={start}-")));
        }
        headers
    }

    /// Whether `reply` rejects the request for the rest of the file, or has some other range.
    fn botches_range(&self, reply: &Reply) -> bool {
        let Expected::Fixed { bytes } = self.expected else { return false };
        let rest = format!("bytes {}-{}/{bytes}", self.position, bytes.saturating_sub(1));
        match reply.status {
            _ if self.position == 0 => false,
            206 => reply.header("content-range") != Some(&rest),
            status => matches!(status, 400 | 416 | 501),
        }
    }

    /// The error for a `reply` whose status brings no file.
    fn refused(&self, reply: &Reply) -> Error {
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let wait = retry_after(reply, now).filter(|_| matches!(reply.status, 429 | 500..));
        let wait = wait.map(|wait| wait.clamp(SHORTEST_WAIT, LONGEST_WAIT));
        // An object store that may not be listed answers 403 for a file that it lacks, and many
        // sites redirect to a page of their own.
        let may_be_absent = matches!(reply.status, 300..400 | 403);

        let fault = self.site.server.bad_status(reply);
        let remark = match wait {
            Some(wait) => format!(", and asks for a wait of {}s", wait.as_secs()),
            None if reply.status == 403 => ": it may not be read, or is not there".into(),
            None => String::new(),
        };
        Error::new(ErrorKind::Server, format!("cannot fetch {}: {fault}{remark}", self.name))
            .with_hint(fault.hint())
            .with_source(Refusal { fault, may_be_absent, wait })
    }

    /// Fails if a reply's headers already show that its body is not the file.
    fn check_head(&self, Incomplete { reply, start, .. }: &Incomplete) -> Result<()> {
        let server = &self.site.server;
        let name = &self.name;
        if let Some(encoding) = reply.header("content-encoding") {
            let is_packed = ["gzip", "br", "zstd", "deflate"].contains(&encoding);
            let problem = format!("sends {name} as {encoding}, and must send it as it is");
            ensure!(!is_packed, Damaged, "{}", server.fault(problem));
        }

        let Expected::Fixed { bytes } = self.expected else { return Ok(()) };
        let stated = reply.header("content-length").and_then(|text| text.parse().ok());
        let Some(length) = stated.map(|stated| start.saturating_add(stated)) else { return Ok(()) };
        let problem = format!("offers {length} bytes as {name}, which should have {bytes}");
        ensure!(length == bytes, Damaged, "{}", server.fault(problem));
        Ok(())
    }

    /// Gives the sink whatever part of a reply's body lies past the position.
    async fn read_body(&mut self, incomplete: Incomplete) -> Result<()> {
        let Incomplete { mut connection, mut body, start, .. } = incomplete;
        let began = Instant::now();
        let mut end = start;
        while let Some(piece) = self.in_time(connection.next(&mut body)).await? {
            let repeated = (self.position - end).min(piece.len() as u64) as usize;
            end += piece.len() as u64;
            self.check_length(end)?;
            self.check_pace(end - start, began.elapsed())?;
            (self.sink)(&piece[repeated..])?;
            self.position = self.position.max(end);
        }
        if connection.is_idle() {
            self.site.idle.set(Some((connection, Instant::now())));
        }
        Ok(())
    }

    /// Fails if the file cannot have `length` bytes.
    fn check_length(&self, length: u64) -> Result<()> {
        let (Expected::Changing { most_bytes } | Expected::Fixed { bytes: most_bytes }) =
            self.expected;
        ensure!(
            length <= most_bytes,
            Damaged,
            "{}",
            self.site.server.fault(format!("sent more than {most_bytes} bytes of {}", self.name))
        );
        Ok(())
    }

    /// Fails if it is too slow that `bytes` have come in this `time`.
    fn check_pace(&self, bytes: u64, time: Duration) -> Result<()> {
        let server = &self.site.server;
        ensure!(
            time <= server.timeout + Duration::from_secs(bytes / LEAST_RATE),
            Server,
            "{}",
            server.fault(format!("sends {} at under {LEAST_RATE} bytes a second", self.name))
        );
        Ok(())
    }

    /// Awaits one `step` of the download, for no longer than the timeout.
    async fn in_time<T>(&self, step: impl Future<Output = Result<T, Failure>>) -> Result<T, Fault> {
        let server = &self.site.server;
        let name = &self.name;
        match timeout(server.timeout, step).await {
            Ok(outcome) => outcome.map_err(|failure| server.broken(failure)),
            Err(_) => Err(server.fault(format!("sent nothing of {name} for {:?}", server.timeout))),
        }
    }
}
