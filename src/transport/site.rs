//! A folder that a static web server shows, whose files may be too long for memory.

use std::time::Duration;

use tokio::time::{Instant, timeout};

use super::{Connector, Driver, Server, block_on, connection::Connection};
use crate::error::{Result, ensure};

/// Past the timeout, a file must have come at this many bytes a second, or a trickle could hold a follower for ever.
const LEAST_RATE: u64 = 10_000;

pub(crate) struct Site {
    server: Server,
    driver: Driver,
}

impl Site {
    /// The folder at `url`, reached through `network`. `is_signed` says whether a signature will
    /// vouch for all that is fetched from it.
    pub fn new(url: &str, network: &Connector, is_signed: bool) -> Result<Self> {
        let server = network.access.site(url, is_signed)?;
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
        let server = &self.server;
        let request = self.server.request(path);
        let name = path.join("/");
        let silent = |_| server.fault(format!("sent nothing of {name} for {:?}", server.timeout));
        let broken = |failure| server.broken(failure);
        block_on(async {
            let open = Connection::open(&request, self.driver.tls.as_ref());
            let mut connection =
                timeout(server.timeout, open).await.map_err(silent)?.map_err(broken)?;
            let begun = timeout(server.timeout, connection.begin(&request)).await;
            let (reply, mut body) = begun.map_err(silent)?.map_err(broken)?;
            match reply.status {
                200 => {}
                // An object store that lists nothing says 403 of what it lacks.
                403 | 404 | 410 => return Ok(false),
                _ => return Err(server.refusal(&reply).into()),
            }
            let start = Instant::now();
            let mut length = 0;
            while let Some(piece) = timeout(server.timeout, connection.next(&mut body))
                .await
                .map_err(silent)?
                .map_err(broken)?
            {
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
        })?
    }
}
