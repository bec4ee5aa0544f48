//! Connections that are opened ahead of their requests.
//!
//! A lookup in a hidden table asks the gate and the servers one after the other. If each connection began
//! with its request, the gate would add its handshakes to the lookup too, and not just one round trip.

use std::net::SocketAddr;

use tokio::{sync::oneshot, task::JoinSet};
use url::Origin;

use super::{Driver, Request, connection::Connection};

/// One machine's connections that no request has claimed yet.
#[derive(Default)]
pub(super) struct OpenedAhead {
    tasks: JoinSet<()>,
    unclaimed: Vec<Opening>,
}

struct Opening {
    origin: Origin,
    peer: Option<SocketAddr>,
    connection: oneshot::Receiver<Connection>,
}

impl Opening {
    fn serves(&self, request: &Request) -> bool {
        self.origin == request.url.origin() && self.peer == request.peer
    }
}

impl OpenedAhead {
    /// Begins to open a connection for `request`, unless one is waiting for it already.
    pub fn open(&mut self, request: Request, driver: Driver) {
        if self.unclaimed.iter().any(|opening| opening.serves(&request)) {
            return;
        }
        let (sender, connection) = oneshot::channel();
        let origin = request.url.origin();
        self.unclaimed.push(Opening { origin, peer: request.peer, connection });
        self.tasks.spawn(async move {
            // If this fails, the request tries for itself and reports why.
            if let Ok(connection) = Connection::open(&request, &driver).await {
                sender.send(connection).ok();
            }
        });
    }

    /// The connection that is being opened for `request`, if any is.
    pub fn claim(&mut self, request: &Request) -> Option<oneshot::Receiver<Connection>> {
        let at = self.unclaimed.iter().position(|opening| opening.serves(request))?;
        Some(self.unclaimed.swap_remove(at).connection)
    }

    /// Returns once every socket is closed, even one that a server is holding in its handshake.
    pub async fn close(&mut self) {
        self.unclaimed.clear();
        self.tasks.shutdown().await;
    }
}
