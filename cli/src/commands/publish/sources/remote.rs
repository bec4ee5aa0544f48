//! One source that is a URL: what it is called, and when it is asked again.

use std::{
    net::IpAddr,
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, ensure};
use reqwest::Url;
use tokio::time::{sleep, timeout};

use super::download::{Downloader, Failure, Validators};

/// The pauses before a host that has failed is asked again, unless it names its own.
const PAUSES: [Duration; 2] = [Duration::from_secs(1), Duration::from_secs(2)];
/// The longest `Retry-After` that a fetch sits out. A longer one fails it.
const LONGEST_PAUSE: Duration = Duration::from_secs(60);
/// The most characters of a URL that go into its file's name.
const NAME_CHARS: usize = 100;

pub struct Remote {
    url: Url,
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

    /// The URL without its user's name and password.
    pub fn without_login(&self) -> String {
        format!("{}?{}", self.shown(), self.url.query().unwrap_or_default())
    }

    /// The URL for messages. Its query may hold a token, so that is left out too.
    fn shown(&self) -> String {
        location(&self.url)
    }
}

/// The scheme, host, port and path of `url`.
pub fn location(url: &Url) -> String {
    url.origin().ascii_serialization() + url.path()
}

/// The URL that `source` is, or `None` if it is a path.
pub fn url(source: &Path) -> anyhow::Result<Option<Url>> {
    let Some(text) = source.to_str() else { return Ok(None) };
    let Some((scheme, _)) = text.split_once("://").filter(|_| !source.exists()) else {
        return Ok(None);
    };
    let is_web = ["http", "https"].iter().any(|known| scheme.eq_ignore_ascii_case(known));
    ensure!(is_web, "a source's URL must begin with https:// or http://, not {scheme}://");
    // No message repeats the URL, which may hold a password.
    Ok(Some(Url::parse(text).context("a source's URL is malformed")?))
}

/// The name for the download of `url`, which tells its format and names its records' input.
///
/// It is the last part of the path. The host goes before it if another of `all` URLs ends alike, and a
/// number too if one of the `earlier` files has even that name.
pub fn file_name<'a>(url: &Url, all: impl Iterator<Item = &'a Url>, earlier: &[PathBuf]) -> String {
    let mut name = ending(url);
    if all.filter(|other| ending(other) == name).count() > 1 {
        name = plain(&format!("{}-{name}", url.host_str().unwrap_or_default()));
    }
    while earlier.iter().any(|file| file.ends_with(&name)) {
        name = format!("{}-{name}", earlier.len() + 1);
    }
    name
}

/// The last part of the path of `url`, or else its host.
fn ending(url: &Url) -> String {
    let segment = url.path().rsplit('/').find(|segment| !segment.is_empty());
    plain(segment.or(url.host_str()).unwrap_or_default())
}

/// The end of `text`, in characters that any system allows in a file's name.
fn plain(text: &str) -> String {
    let end = text.chars().skip(text.chars().count().saturating_sub(NAME_CHARS));
    end.map(|c| if c.is_ascii_alphanumeric() || "._-".contains(c) { c } else { '_' }).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_download_has_a_name_of_its_own_that_keeps_its_extension() {
        let cases = [
            ("https://a.example/lists/ads.txt.gz?key=1", "ads.txt.gz"),
            ("https://a.example/hosts", "a.example-hosts"),
            ("https://b.example/one/hosts/", "b.example-hosts"),
            ("https://b.example/two/hosts", "4-b.example-hosts"),
            ("https://c.example/..%2F..%2Fup.csv", ".._2F.._2Fup.csv"),
            ("https://d.example/a/..", "d.example"),
        ];
        let urls = cases.map(|(url, _)| Url::parse(url).unwrap());
        let mut files = Vec::new();
        for (url, (_, expected)) in urls.iter().zip(cases) {
            let name = file_name(url, urls.iter(), &files);
            assert_eq!(name, expected);
            files.push(Path::new("downloads").join(name));
        }
    }
}
