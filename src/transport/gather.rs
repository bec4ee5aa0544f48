//! Asks several servers at once, and stops waiting for those that are far slower than the rest.

use std::time::Duration;

use futures_util::{FutureExt, StreamExt, stream::FuturesUnordered};

use super::{Fault, Io, Server};

/// Runs `requests` at the same time, and returns the result of each, in order.
///
/// Once `enough` have succeeded, the rest get a grace period, so that a server which can be done
/// without does not cost a whole timeout. That period is [`Server::grace`], plus three times as long
/// as the others took, so it follows from the times of replies alone.
pub(crate) async fn gather<T>(
    io: &Io,
    requests: Vec<(&Server, impl Future<Output = Result<T, Fault>>)>,
    enough: usize,
) -> Vec<Result<T, Fault>> {
    let start = io.now();
    let mut results = Vec::new();
    let mut pending = FuturesUnordered::new();
    let mut grace = Duration::ZERO;
    for (index, (server, request)) in requests.into_iter().enumerate() {
        grace = grace.max(server.grace());
        // This stands unless the request ends in time.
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

    let deadline = io.now() + grace + 3 * (io.now() - start);
    io.begin_hurrying();
    while let Some(Some((index, result))) = io.before(deadline, pending.next()).await {
        results[index] = result;
    }
    io.stop_hurrying();
    results
}
