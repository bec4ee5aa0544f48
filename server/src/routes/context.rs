//! What every handler is given to work with.

use std::sync::Arc;

use axum::{
    extract::{self, FromRequestParts, Path},
    http::request::Parts,
};
use serde::Deserialize;

use crate::{catalog::Database, problem::Problem, state::ServiceState};

/// Work on more bytes than this is done off the async threads.
const INLINE_BYTES: usize = 64 << 10;

/// The service's state, as a handler takes it.
pub type SharedState = extract::State<Arc<ServiceState>>;

/// The database, and perhaps the shard, that a path names.
pub struct Target {
    pub database: Arc<Database>,
    pub shard: Option<usize>,
}

impl FromRequestParts<Arc<ServiceState>> for Target {
    type Rejection = Problem;

    async fn from_request_parts(
        parts: &mut Parts,
        state: &Arc<ServiceState>,
    ) -> Result<Self, Problem> {
        #[derive(Deserialize)]
        struct Names {
            name: String,
            shard: Option<usize>,
        }
        let Path(Names { name, shard }) = Path::from_request_parts(parts, state).await?;
        Ok(Self { database: state.catalog.database(&name)?, shard })
    }
}

/// Whether work on `bytes` bytes is so quick that it may be done on an async thread.
pub fn is_inline(bytes: usize) -> bool {
    bytes <= INLINE_BYTES
}

/// Does `work`, which takes time in proportion to `bytes`, without holding up other connections.
pub async fn offload<T: Send + 'static>(
    bytes: usize,
    work: impl FnOnce() -> Result<T, Problem> + Send + 'static,
) -> Result<T, Problem> {
    if is_inline(bytes) { work() } else { tokio::task::spawn_blocking(work).await? }
}
