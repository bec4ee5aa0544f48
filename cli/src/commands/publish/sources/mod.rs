//! The files and URLs that a table is made of.
//!
//! A local file is read afresh each time. A URL is downloaded to a temporary folder, and afterwards its
//! host is asked only whether it has changed. A [`Receipt`] carries that over to the next run.

mod address;
mod download;
mod receipt;
mod remote;

use std::{cmp::Reverse, io, path::PathBuf, time::Duration};

use anyhow::{Context, anyhow};
use download::Downloader;
pub use download::FetchArgs;
use itertools::Itertools;
use receipt::Receipt;
use remote::{Fetched, Remote};
use tempfile::TempDir;

use super::table::{Outcome, Table};
use crate::wording;

pub struct Sources {
    /// Each source's file, in the order given. That of a URL is its download.
    files: Vec<PathBuf>,
    /// `None` if no source is a URL.
    web: Option<Web>,
}

/// The sources that are URLs.
struct Web {
    remotes: Vec<Remote>,
    downloader: Downloader,
    receipt: Receipt,
    _downloads: TempDir,
}

/// What a fetch has found.
#[derive(Clone, Copy, PartialEq)]
pub enum Edition {
    /// Every source is a URL, and is what the newest version was made of.
    Published,
    /// The sources' files are ready to be compared with the table.
    ToCompare,
}

impl Sources {
    /// The `sources` as they were given, for `table`.
    pub fn new(sources: &[PathBuf], fetching: &FetchArgs, table: &Table) -> anyhow::Result<Self> {
        let urls: Vec<_> =
            sources.iter().map(|source| address::parse(source)).collect::<Result<_, _>>()?;
        if urls.iter().all(Option::is_none) {
            return Ok(Self { files: sources.to_vec(), web: None });
        }

        let downloads = private_folder().context("cannot make a temporary folder")?;
        let mut files = Vec::new();
        let mut remotes = Vec::new();
        for (source, url) in sources.iter().zip(&urls) {
            let Some(url) = url else {
                files.push(source.clone());
                continue;
            };
            let name = address::file_name(url, urls.iter().flatten(), &files);
            let file = downloads.path().join(name);
            files.push(file.clone());
            remotes.push(Remote::new(url.clone(), file));
        }

        let receipt = Receipt::read(table, sources.len(), &mut remotes);
        let downloader = Downloader::new(fetching, table.key.clone())?;
        Ok(Self { files, web: Some(Web { remotes, downloader, receipt, _downloads: downloads }) })
    }

    /// What the publisher should know of these sources.
    pub fn warnings(&self) -> impl Iterator<Item = String> {
        self.remotes().iter().filter_map(Remote::warning)
    }

    /// The longest that any host has asked to be left alone, in the last fetch.
    pub fn asked_wait(&self) -> Duration {
        self.remotes().iter().map(|remote| remote.asked_wait).max().unwrap_or_default()
    }

    /// Downloads what is needed to make `table` equal to its sources.
    pub async fn fetch(&mut self, table: &Table) -> anyhow::Result<Edition> {
        let Some(Web { remotes, downloader, receipt, .. }) = &mut self.web else {
            return Ok(Edition::ToCompare);
        };
        for remote in remotes.iter_mut() {
            if remote.fetch_if_changed(downloader).await? == Fetched::Content {
                receipt.void();
            }
        }
        let are_all_remote = remotes.len() == self.files.len();
        if are_all_remote
            && let Some(newest) = table.manifest()?
            && receipt.is_for(&newest)
            && !table.must_hide_anew(&newest)?
        {
            return Ok(Edition::Published);
        }

        receipt.void();
        // An earlier run's downloads are gone, though they may not have changed.
        for remote in remotes.iter_mut().filter(|remote| !remote.file.exists()) {
            remote.fetch(downloader).await?;
        }
        Ok(Edition::ToCompare)
    }

    /// Makes `table` equal to the `edition` that was just fetched. `tell` is told how it is read.
    pub fn publish(
        &mut self,
        edition: Edition,
        table: &mut Table,
        tell: fn(String),
    ) -> anyhow::Result<Outcome> {
        if edition == Edition::Published {
            return table.renew();
        }
        let taken = table.take(&self.files, |reading| tell(self.with_urls(&reading)));
        let mut outcome =
            taken.map_err(|cause| anyhow!(self.with_urls(&wording::explain(&cause))))?;
        for message in outcome.messages_mut() {
            *message = self.with_urls(message);
        }
        if let Some(Web { remotes, receipt, .. }) = &mut self.web {
            receipt.write(outcome.manifest(), remotes);
        }
        Ok(outcome)
    }

    /// `message` with each download called by its URL, as the user knows it.
    fn with_urls(&self, message: &str) -> String {
        // One file's name may begin another's, so the longest goes first.
        let remotes =
            self.remotes().iter().sorted_by_key(|remote| Reverse(remote.file.as_os_str().len()));
        remotes.fold(message.into(), |message, remote| remote.name_in(message))
    }

    fn remotes(&self) -> &[Remote] {
        self.web.as_ref().map_or(&[], |web| &web.remotes)
    }
}

/// A temporary folder that no other user can read.
fn private_folder() -> io::Result<TempDir> {
    let mut builder = tempfile::Builder::new();
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
    builder.prefix("pirx-").tempdir()
}
