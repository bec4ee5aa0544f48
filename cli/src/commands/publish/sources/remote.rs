//! One source that is a URL, and when its host is asked again.

use std::{net::IpAddr, path::PathBuf, time::Duration};

use anyhow::Context;
use reqwest::Url;
use tokio::time::{sleep, timeout};

use super::{
    address,
    download::{Downloader, Failure, Validators},
};

/// The pauses before a host that has failed is asked again, unless it names its own.
const PAUSES: [Duration; 2] = [Duration::from_secs(1), Duration::from_secs(2)];
/// The longest `Retry-After` that a fetch sits out. A longer one fails it.
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

pub struct Remote {
    pub url: Url,
    /// Where the latest whole download lies, once there is one.
    pub file: PathBuf,
    /// By these the host can tell whether that download is still current.
    pub validators: Validators,
    /// How long the host asked to be left alone, if the last fetch failed.
    pub asked_wait: Duration,
}

#[derive(PartialEq)]
pub enum Fetched {
    Content,
    NotModified,
}

impl Remote {
    pub fn new(url: Url, file: PathBuf) -> Self {
        Self { url, file, validators: Validators::default(), asked_wait: Duration::ZERO }
    }

    /// Downloads the source, whatever has been seen of it.
    pub async fn fetch(&mut self, downloader: &Downloader) -> anyhow::Result<()> {
        self.validators = Validators::default();
        self.fetch_if_changed(downloader).await.map(drop)
    }

    /// Downloads the source, unless its host says that it is as it was.
    pub async fn fetch_if_changed(&mut self, downloader: &Downloader) -> anyhow::Result<Fetched> {
        let limit = downloader.timeout;
        let fetched = timeout(limit, self.persist(downloader)).await;
        let fetched =
            fetched.with_context(|| format!("it took longer than the --timeout of {limit:?}"));
        fetched.flatten().with_context(|| format!("cannot fetch {}", self.shown()))
    }

    /// Asks the host until it answers, fails for good, or has had all its tries.
    async fn persist(&mut self, downloader: &Downloader) -> anyhow::Result<Fetched> {
        let mut pauses = PAUSES.into_iter();
        loop {
            self.asked_wait = Duration::ZERO;
            let cause = match downloader.get(&self.url, &self.validators, &self.file).await {
                Ok(None) => return Ok(Fetched::NotModified),
                Ok(Some(validators)) => {
                    self.validators = validators;
                    return Ok(Fetched::Content);
                }
                Err(Failure::Lasting(cause)) => return Err(cause),
                Err(Failure::Passing { cause, wait }) => {
                    self.asked_wait = wait;
                    cause
                }
            };
            match pauses.next() {
                Some(pause) if self.asked_wait <= LONGEST_PAUSE.min(downloader.timeout) => {
                    sleep(pause.max(self.asked_wait)).await;
                }
                _ => return Err(cause),
            }
        }
    }

    /// A warning, if the network could change the source on its way.
    pub fn warning(&self) -> Option<String> {
        let host = self.url.host_str()?.trim_matches(['[', ']']);
        let is_local = host == "localhost" || host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback());
        (self.url.scheme() == "http" && !is_local).then(|| {
            format!(
                "{} is not https, so whoever is on its way can choose what you sign",
                self.shown()
            )
        })
    }

    /// `message` with the URL wherever it names the download.
    pub fn name_in(&self, message: String) -> String {
        message.replace(&self.file.display().to_string(), &self.shown())
    }

    fn shown(&self) -> String {
        address::shown(&self.url)
    }
}
