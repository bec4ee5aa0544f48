//! The connections that earlier requests have left open.

use std::{
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use tokio::time::{self, Instant};

use super::{Request, connection::Connection};

/// Idle connections, the longest idle first. Clones are the same pool.
#[derive(Clone, Default)]
pub(crate) struct ConnectionPool(Arc<Mutex<Vec<IdleConnection>>>);

struct IdleConnection {
    connection: Connection,
    /// When its last reply came.
    since: Instant,
}

impl ConnectionPool {
    fn idle(&self) -> MutexGuard<'_, Vec<IdleConnection>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn put(&self, connection: Connection) {
        self.idle().push(IdleConnection { connection, since: Instant::now() });
    }

    /// Takes the last used connection that can carry `request`, so that any which are not needed grow old.
    pub(super) fn take(&self, request: &Request) -> Option<Connection> {
        let mut idle = self.idle();
        let at = idle.iter().rposition(|idle| idle.connection.serves(request))?;
        Some(idle.remove(at).connection)
    }

    pub(super) fn close(&self) {
        self.idle().clear();
    }

    /// Closes each connection once it has been idle for `lifetime`. The future never completes.
    pub async fn close_after(self, lifetime: Duration) {
        loop {
            self.idle().retain(|idle| idle.since.elapsed() < lifetime);
            let earliest = self.idle().first().map_or_else(Instant::now, |idle| idle.since);
            time::sleep_until(earliest + lifetime).await;
        }
    }
}
