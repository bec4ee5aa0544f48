//! Running things: computation off the async threads, and requests to many servers at once.

use std::{future, panic, time::Duration};

use futures_util::{FutureExt, StreamExt, stream::FuturesUnordered};
use tokio::{
    runtime, task,
    time::{self, Instant},
};

use super::transport::{Fault, Server};
use crate::error::{Error, Result};

/// The least time that a server gets once enough of the others have replied.
const MIN_GRACE: Duration = Duration::from_secs(5);

pub(super) async fn compute<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    match task::spawn_blocking(work).await.map_err(task::JoinError::try_into_panic) {
        Ok(result) => result,
        Err(Ok(payload)) => panic::resume_unwind(payload),
        // The runtime is shutting down, and is about to drop this task too.
        Err(Err(_)) => future::pending().await,
    }
}

pub(crate) fn block_on<T>(future: impl Future<Output = T>) -> Result<T> {
    let runtime = runtime::Builder::new_current_thread().enable_all().build();
    let runtime = runtime.map_err(|e| Error::io("cannot start a runtime", &e))?;
    let result = runtime.block_on(future);
    // A name lookup that timed out may still hold a thread.
    runtime.shutdown_background();
    Ok(result)
}

/// The result of each server's request, in order.
///
/// Once `enough` have succeeded, the rest get a grace period, so that a server which can be done
/// without does not cost a whole timeout.
pub(super) async fn gather<T>(
    requests: Vec<(&Server, impl Future<Output = Result<T, Fault>>)>,
    enough: usize,
) -> Vec<Result<T, Fault>> {
    let start = Instant::now();
    let (mut results, mut pending) = (Vec::new(), FuturesUnordered::new());
    let mut grace = MIN_GRACE;
    for (index, (server, request)) in requests.into_iter().enumerate() {
        grace = grace.max(server.timeout() / 6);
        results.push(Err(server.fault("was far slower than the others")));
        pending.push(request.map(move |result| (index, result)));
    }

    let mut successes = 0;
    while successes < enough
        && let Some((index, result)) = pending.next().await
    {
        successes += usize::from(result.is_ok());
        results[index] = result;
    }
    let deadline = Instant::now() + grace + 3 * start.elapsed();
    while let Ok(Some((index, result))) = time::timeout_at(deadline, pending.next()).await {
        results[index] = result;
    }
    results
}
