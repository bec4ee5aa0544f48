//! A folder that a static web server shows, whose files may be too long for memory.

use std::time::Duration;

use tokio::time::{Instant, timeout};

use super::{Connector, Driver, Failure, Fault, Server, block_on, connection::Connection};
use crate::{
    error::{Result, ensure},
    table::PublicKey,
};

/// Past the timeout, a file must have come at this many bytes a second, or a trickle could hold a follower for ever.
const LEAST_RATE: u64 = 10_000;

/// A folder on a web server, from which a share's files are downloaded.
pub(crate) struct Site {
    server: Server,
    driver: Driver,
}

impl Site {
    /// The folder at `url`, reached through `network`. If a `publisher` is given, the caller must
    /// check all that it fetches against that key.
    pub fn new(url: &str, network: &Connector, publisher: Option<PublicKey>) -> Result<Self> {
        let server = network.access.site(url, publisher)?;
        Ok(Self { driver: network.driver(std::slice::from_ref(&server))?, server })
    }

    /// Gives `sink` the file at `path` piece by piece, and returns whether the file exists. It
    /// fails if the file is longer than `most_bytes`. The timeout is for each piece.
    pub fn get(
        &self,
        path: &[&str],
        most_bytes: u64,
        sink: &mut dyn FnMut(&[u8]) -> Result<()>,
    ) -> Result<bool> {
        block_on(self.download(path, most_bytes, sink))?
    }

    async fn download(
        &self,
        path: &[&str],
        most_bytes: u64,
        sink: &mut dyn FnMut(&[u8]) -> Result<()>,
    ) -> Result<bool> {
        let server = &self.server;
        let request = server.request(path);
        let name = path.join("/");

        let open = Connection::open(&request, self.driver.tls.as_ref());
        let mut connection = self.in_time(&name, open).await?;
        let (reply, mut body) = self.in_time(&name, connection.begin(&request)).await?;
        match reply.status {
            200 => {}
            // An object store that may not be listed answers 403 for a file that it lacks.
            403 | 404 | 410 => return Ok(false),
            _ => return Err(server.bad_status(&reply).into()),
        }

        let start = Instant::now();
        let mut length = 0;
        while let Some(piece) = self.in_time(&name, connection.next(&mut body)).await? {
            length += piece.len() as u64;
            ensure!(
                length <= most_bytes,
                Damaged,
                "{}",
                server.fault(format!("sent more than {most_bytes} bytes of {name}"))
            );
            let allowed = server.timeout + Duration::from_secs(length / LEAST_RATE);
            ensure!(
                start.elapsed() <= allowed,
                Server,
                "{}",
                server.fault(format!("sends {name} at under {LEAST_RATE} bytes a second"))
            );
            sink(&piece)?;
        }
        Ok(true)
    }

    /// Awaits one `step` of downloading the file `name`, for no longer than the timeout.
    async fn in_time<T>(
        &self,
        name: &str,
        step: impl Future<Output = Result<T, Failure>>,
    ) -> Result<T, Fault> {
        let server = &self.server;
        match timeout(server.timeout, step).await {
            Ok(outcome) => outcome.map_err(|failure| server.broken(failure)),
            Err(_) => Err(server.fault(format!("sent nothing of {name} for {:?}", server.timeout))),
        }
    }
}
