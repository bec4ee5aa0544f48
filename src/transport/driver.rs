//! Runs a machine on Tokio: its computing on a blocking thread, and its requests through reqwest.

use std::{collections::HashMap, future, net::SocketAddr, panic, time::SystemTime};

use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use tokio::{
    runtime,
    task::{self, AbortHandle, JoinError, JoinSet},
    time::{self, Instant},
};

use super::{
    Io,
    machine::{Action, Machine, Step},
    message::{Failure, Outcome, Reply, Request},
};
use crate::error::{Error, Result};

#[derive(Debug, Clone)]
pub(crate) struct Driver(pub(super) reqwest::Client);

impl Driver {
    /// Runs `task` to its end. Dropping the future closes its connections.
    pub async fn run<T: Send + 'static, F>(&self, task: impl FnOnce(Io) -> F) -> T
    where
        F: Future<Output = T> + Send + 'static,
    {
        // The calendar is read once, so that setting it moves no deadline.
        let (start, date) = (Instant::now(), SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default());
        let (mut machine, mut flight) = (Machine::new(task), Flight::default());
        loop {
            let advance = move || (machine.advance(date + start.elapsed()), machine);
            let step;
            (step, machine) = match task::spawn_blocking(advance).await.map_err(resume_panic) {
                Ok(advanced) => advanced,
                // The runtime is shutting down, and is about to drop this task too.
                Err(()) => future::pending().await,
            };
            let (actions, alarm) = match step {
                Step::Done(result) => return result,
                Step::Wait(actions, alarm) => (actions, alarm),
            };
            actions.into_iter().for_each(|action| flight.start(action, &self.0));
            let alarm = alarm.map(|alarm| start + alarm.saturating_sub(date));
            flight.wait(alarm, &mut machine).await;
        }
    }
}

tokio::task_local! {
    static PEER: Option<SocketAddr>;
}

/// Holds a request to its `peer`. A name that led elsewhere by now might lead to another share's server.
pub(super) struct Resolver;

impl Resolve for Resolver {
    fn resolve(&self, name: Name) -> Resolving {
        let peer = PEER.try_get().ok().flatten();
        Box::pin(async move {
            let addresses: Addrs = match peer {
                Some(peer) => Box::new([peer].into_iter()),
                None => Box::new(tokio::net::lookup_host((name.as_str().to_owned(), 0)).await?),
            };
            Ok(addresses)
        })
    }
}

/// The requests that are under way.
#[derive(Default)]
struct Flight {
    tasks: JoinSet<(u64, Outcome)>,
    handles: HashMap<u64, AbortHandle>,
}

impl Flight {
    fn start(&mut self, action: Action, http: &reqwest::Client) {
        match action {
            Action::Send(number, request) => {
                let http = http.clone();
                let task = self.tasks.spawn(
                    PEER.scope(request.peer, async move { (number, fetch(&http, request).await) }),
                );
                self.handles.insert(number, task);
            }
            Action::Cancel(number) => {
                self.handles.remove(&number).iter().for_each(AbortHandle::abort)
            }
        }
    }

    /// Returns once each cancelled request has ended, and a reply has come or the alarm has rung.
    async fn wait<T>(&mut self, alarm: Option<Instant>, machine: &mut Machine<T>) {
        let mut is_due = alarm.is_some_and(|alarm| alarm <= Instant::now());
        loop {
            let ended = match alarm {
                _ if self.tasks.len() > self.handles.len() => self.tasks.join_next().await,
                _ if is_due => self.tasks.try_join_next(),
                Some(alarm) if self.tasks.is_empty() => return time::sleep_until(alarm).await,
                Some(alarm) => {
                    time::timeout_at(alarm, self.tasks.join_next()).await.unwrap_or(None)
                }
                None => self.tasks.join_next().await,
            };
            let Some(ended) = ended else { return };
            if let Ok((number, outcome)) = ended.map_err(resume_panic) {
                self.handles.remove(&number);
                machine.deliver(number, outcome);
                is_due = true;
            }
        }
    }
}

fn resume_panic(error: JoinError) {
    if let Ok(payload) = error.try_into_panic() {
        panic::resume_unwind(payload);
    }
}

async fn fetch(http: &reqwest::Client, request: Request) -> Outcome {
    let failure = |error: reqwest::Error| match error.is_connect() {
        true => Failure::Unreachable(root_cause(&error)),
        false => Failure::BrokeOff(root_cause(&error)),
    };
    let mut builder = match request.body.clone() {
        Some((media, body)) => {
            http.post(request.url.clone()).header("content-type", media).body(body)
        }
        None => http.get(request.url.clone()),
    };
    if let Some(token) = &request.token {
        builder = builder.bearer_auth(&token.0);
    }
    let mut response = builder.send().await.map_err(failure)?;
    let (status, mut body) = (response.status().as_u16(), Vec::new());
    while body.len() <= request.limit(status) {
        match response.chunk().await {
            Ok(Some(chunk)) => body.extend_from_slice(&chunk),
            Err(error) if status == 200 => return Err(failure(error)),
            // A refusal stands even if its reason is lost.
            Ok(None) | Err(_) => break,
        }
    }
    let headers = response.headers().iter();
    let headers =
        headers.filter_map(|(name, value)| Some((name.to_string(), value.to_str().ok()?.into())));
    Ok(Reply { status, headers: headers.collect(), body, peer: response.remote_addr() })
}

pub(crate) fn block_on<T>(future: impl Future<Output = T>) -> Result<T> {
    let runtime = runtime::Builder::new_current_thread().enable_all().build();
    let runtime = runtime.map_err(|e| Error::io("cannot start a runtime", &e))?;
    let result = runtime.block_on(future);
    // A name lookup that timed out may still hold a thread.
    runtime.shutdown_background();
    Ok(result)
}

/// The innermost cause, which is the one that tells a user something.
pub(super) fn root_cause(mut error: &dyn std::error::Error) -> String {
    while let Some(source) = error.source() {
        error = source;
    }
    error.to_string()
}

#[cfg(test)]
mod tests {
    use std::{io::Write, net::TcpListener, thread};

    use super::*;
    use crate::transport::Connector;

    #[test]
    fn a_request_goes_to_its_peer_wherever_its_name_leads() {
        let listener =
            TcpListener::bind("127.0.0.2:0").or_else(|_| TcpListener::bind("127.0.0.1:0")).unwrap();
        let peer = listener.local_addr().unwrap();
        let url = format!("http://pinned.localhost:{}", peer.port()).parse().unwrap();
        let server = thread::spawn(move || {
            let (mut socket, _) = listener.accept().unwrap();
            std::io::Read::read(&mut socket, &mut [0; 1000])
                .and_then(|_| socket.write_all(b"HTTP/1.1 204 -\r\n\r\n"))
        });
        let request = Request { url, peer: Some(peer), token: None, body: None, reply_bytes: 0 };
        let driver = Connector::default().driver(&[]).unwrap();
        let reply = block_on(driver.run(|io| async move { io.send(request).await })).unwrap();
        assert!(reply.is_ok_and(|reply| (reply.status, reply.peer) == (204, Some(peer))));
        server.join().unwrap().unwrap();
    }
}
