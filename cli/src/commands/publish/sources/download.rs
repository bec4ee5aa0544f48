//! One request for a source, as RFC 9110 asks of a client.
//!
//! Unlike a lookup, it follows redirects and takes a proxy from the environment, since it hides nothing.

use std::{
    fs::{self, File},
    io::{self, BufWriter, Write},
    path::{Path, PathBuf},
    time::{Duration, SystemTime},
};

use anyhow::{Context, anyhow, ensure};
use flate2::write::MultiGzDecoder;
use pirx::{
    client::Connector,
    internal::{ConnectorExt, SecretKeyExt},
    store::SecretKey,
};
use reqwest::{
    Client, Response, StatusCode, Url,
    header::{self, HeaderName},
    redirect::Policy,
};
use serde::{Deserialize, Serialize};

use crate::values::{self, Size};

const MAX_REDIRECTS: usize = 10;
/// How long a host may send nothing.
const LONGEST_SILENCE: Duration = Duration::from_secs(30);
/// The most that a `Retry-After` counts for, so that one wrong reply cannot stop a table for good.
const LONGEST_WAIT: Duration = Duration::from_secs(24 * 3600);

#[derive(clap::Args)]
#[command(next_help_heading = "Fetching a URL")]
pub struct FetchArgs {
    /// Trust the certificate authorities in this PEM file, beside the system's.
    #[arg(long, value_name = "FILE")]
    ca: Vec<PathBuf>,
    /// The time for each source, retries included.
    #[arg(long, value_name = "SECONDS", default_value = "600", value_parser = values::timeout)]
    timeout: Duration,
    /// The largest source, once any compression for the journey is undone.
    #[arg(long, value_name = "BYTES", default_value_t = Size(1 << 30))]
    max_source_bytes: Size,
}

pub struct Downloader {
    client: Client,
    pub timeout: Duration,
    limit: Size,
    /// The publisher's key, which keeps URLs from being guessed by their digests.
    key: SecretKey,
}

/// What a host has said of a download, by which it can later tell whether that is still current.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Validators {
    /// A digest of where the redirects led. The others say nothing of any other resource.
    resource: String,
    etag: Option<String>,
    modified: Option<String>,
}

pub enum Failure {
    /// The same request may succeed soon, though not before the `wait` that the host has asked for.
    Passing {
        cause: anyhow::Error,
        wait: Duration,
    },
    Lasting(anyhow::Error),
}

impl Downloader {
    pub fn new(args: &FetchArgs, key: SecretKey) -> anyhow::Result<Self> {
        let mut connector = Connector::default();
        for path in &args.ca {
            connector = connector.with_ca_file(path)?;
        }
        let client = Client::builder()
            .tls_backend_preconfigured(connector.tls_config().context("cannot set up TLS")?)
            .user_agent(concat!("pirx/", env!("CARGO_PKG_VERSION")))
            // Its own policy sends the login to another host, once that redirects within itself.
            .redirect(Policy::none())
            .connect_timeout(LONGEST_SILENCE)
            .read_timeout(LONGEST_SILENCE)
            .pool_max_idle_per_host(0)
            .build()?;
        Ok(Self { client, timeout: args.timeout, limit: args.max_source_bytes, key })
    }

    /// Replaces `file` with what is at `url`, and returns its validators. It returns `None` if the
    /// `known` ones are still current. The file changes only if the whole download succeeds.
    pub async fn get(
        &self,
        url: &Url,
        known: &Validators,
        file: &Path,
    ) -> Result<Option<Validators>, Failure> {
        let mut response = self.ask(url, known).await?;
        if response.status() == StatusCode::NOT_MODIFIED {
            let was_conditional = known.etag.is_some() || known.modified.is_some();
            if was_conditional && known.resource == self.resource(&response) {
                return Ok(None);
            }
            response = self.ask(url, &Validators::default()).await?;
        }
        if response.status() != StatusCode::OK {
            return Err(refusal(&response));
        }

        let validators = Validators::of(&response, self.resource(&response));
        let unfinished = file.with_file_name("download in progress");
        let saved = self.save(response, &unfinished).await;
        if saved.is_err() {
            fs::remove_file(&unfinished).ok();
        }
        saved?;
        fs::rename(&unfinished, file)?;
        Ok(Some(validators))
    }

    /// A digest of where `response` came from. A signed link's query differs each time, so it is left out.
    fn resource(&self, response: &Response) -> String {
        let url = response.url();
        self.key.private_digest(&(url.origin().ascii_serialization() + url.path()))
    }

    /// Asks for `source`, and follows its redirects.
    async fn ask(&self, source: &Url, known: &Validators) -> Result<Response, Failure> {
        let mut url = source.clone();
        for _ in 0..=MAX_REDIRECTS {
            let response = self.send(&url, known).await?;
            let has_moved = matches!(response.status().as_u16(), 301..=303 | 307 | 308);
            let Some(location) = response.headers().get(header::LOCATION).filter(|_| has_moved)
            else {
                return Ok(response);
            };
            let location = String::from_utf8_lossy(location.as_bytes());
            url = redirect(source, &url, &location).map_err(Failure::Lasting)?;
        }
        Err(Failure::Lasting(anyhow!("it redirects more than {MAX_REDIRECTS} times")))
    }

    async fn send(&self, url: &Url, known: &Validators) -> reqwest::Result<Response> {
        let mut request = self.client.get(url.clone()).header(header::ACCEPT_ENCODING, "gzip");
        if let Some(etag) = &known.etag {
            request = request.header(header::IF_NONE_MATCH, etag);
        }
        if let Some(time) = &known.modified {
            request = request.header(header::IF_MODIFIED_SINCE, time);
        }
        request.send().await
    }

    /// Writes the body of `response` to a new file at `path`, decoded.
    async fn save(&self, response: Response, path: &Path) -> Result<(), Failure> {
        if response.content_length().is_some_and(|bytes| bytes > self.limit.0 as u64) {
            return Err(too_large(self.limit).into());
        }
        let file = BufWriter::new(File::create(path)?);
        let mut file = LimitedFile { file, bytes: 0, limit: self.limit };
        let encoding = text(&response, header::CONTENT_ENCODING).map(str::to_ascii_lowercase);
        match encoding.as_deref() {
            None | Some("" | "identity") => copy(response, &mut file).await?,
            Some("gzip" | "x-gzip") => {
                let mut decoder = MultiGzDecoder::new(&mut file);
                copy(response, &mut decoder).await?;
                decoder.try_finish()?;
            }
            Some(other) => {
                return Err(Failure::Lasting(anyhow!(
                    "it came as {other:?}, which was not asked for"
                )));
            }
        }
        Ok(file.flush()?)
    }
}

impl Validators {
    fn of(response: &Response, resource: String) -> Self {
        // A time counts whole seconds. Within the second of the reply, the file may change again.
        let times = time(response, header::LAST_MODIFIED).zip(time(response, header::DATE));
        let is_settled = times.is_none_or(|(modified, sent)| modified < sent);
        let modified = text(response, header::LAST_MODIFIED).filter(|_| is_settled);
        Self {
            resource,
            etag: text(response, header::ETAG).map(String::from),
            modified: modified.map(String::from),
        }
    }
}

/// The URL that `from` redirects to by this `location`. It has the login of `source` only at that one's origin.
fn redirect(source: &Url, from: &Url, location: &str) -> anyhow::Result<Url> {
    let mut to = from.join(location).context("it redirects to a malformed URL")?;
    let is_as_safe = to.scheme() == "https" || to.scheme() == "http" && from.scheme() == "http";
    ensure!(is_as_safe, "it redirects from {} to {:.20}", from.scheme(), to.scheme());

    let login = Some(source).filter(|source| source.origin() == to.origin());
    // Neither can fail, since the URL has a host.
    to.set_username(login.map_or("", Url::username)).ok();
    to.set_password(login.and_then(Url::password)).ok();
    Ok(to)
}

/// The failure of a `response` whose status brings no content.
fn refusal(response: &Response) -> Failure {
    let status = response.status();
    let may_pass = status.is_server_error()
        || [StatusCode::REQUEST_TIMEOUT, StatusCode::TOO_MANY_REQUESTS].contains(&status);
    if !may_pass {
        return Failure::Lasting(anyhow!("it replies {status}"));
    }
    let wait = retry_after(response).unwrap_or_default().min(LONGEST_WAIT);
    let cause = match wait.as_secs() {
        0 => anyhow!("it replies {status}"),
        seconds => anyhow!("it replies {status}, and asks for a wait of {seconds}s"),
    };
    Failure::Passing { cause, wait }
}

fn retry_after(response: &Response) -> Option<Duration> {
    if let Ok(seconds) = text(response, header::RETRY_AFTER)?.parse() {
        return Some(Duration::from_secs(seconds));
    }
    // The host's clock may differ from ours.
    let now = time(response, header::DATE).unwrap_or_else(SystemTime::now);
    time(response, header::RETRY_AFTER)?.duration_since(now).ok()
}

fn text(response: &Response, name: HeaderName) -> Option<&str> {
    response.headers().get(name)?.to_str().ok()
}

fn time(response: &Response, name: HeaderName) -> Option<SystemTime> {
    httpdate::parse_http_date(text(response, name)?).ok()
}

async fn copy(mut response: Response, out: &mut impl Write) -> Result<(), Failure> {
    while let Some(piece) = response.chunk().await? {
        out.write_all(&piece)?;
    }
    Ok(())
}

/// A file that refuses to grow past its limit.
struct LimitedFile {
    file: BufWriter<File>,
    bytes: usize,
    limit: Size,
}

impl Write for LimitedFile {
    fn write(&mut self, piece: &[u8]) -> io::Result<usize> {
        if piece.len() > self.limit.0 - self.bytes {
            return Err(too_large(self.limit));
        }
        let written = self.file.write(piece)?;
        self.bytes += written;
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

fn too_large(limit: Size) -> io::Error {
    io::Error::other(format!("it is larger than the --max-source-bytes of {limit}"))
}

impl From<reqwest::Error> for Failure {
    fn from(error: reqwest::Error) -> Self {
        let is_lasting = error.is_builder() || error.is_timeout();
        // The innermost cause says most, and never holds the URL with its secrets.
        let error = anyhow::Error::from(error.without_url());
        let cause = anyhow!("{}", error.root_cause());
        if is_lasting {
            Self::Lasting(cause)
        } else {
            Self::Passing { cause, wait: Duration::ZERO }
        }
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::Lasting(error.into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_redirect_never_leaves_https_or_the_web() {
        let follow = |from: &str, location| {
            let from = Url::parse(from).unwrap();
            redirect(&from, &from, location).ok().map(String::from)
        };
        assert_eq!(follow("https://a.example/x", "http://a.example/x"), None);
        assert_eq!(follow("http://a.example/x", "ftp://a.example/x"), None);
        assert_eq!(
            follow("http://u:p@a.example/x", "https://b.example/").unwrap(),
            "https://b.example/"
        );
        assert_eq!(
            follow("https://u:p%40@a.example/x", "//a.example/y").unwrap(),
            "https://u:p%40@a.example/y"
        );
    }
}
