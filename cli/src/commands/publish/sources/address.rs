//! A source's URL, and what may be shown of it.
//!
//! A paid feed has its token in the login, in the query or in the path. Messages are logged, and a
//! download's name is published as the table's or as its records' input. So both have only the host, and
//! those parts of the path that are plain words.

use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use itertools::Itertools;
use reqwest::Url;

/// The longest part of a path that is shown.
const MAX_PART_BYTES: usize = 40;
const MAX_WORD_LETTERS: usize = 12;

/// The URL that `source` is, or `None` if it is a path.
pub fn parse(source: &Path) -> anyhow::Result<Option<Url>> {
    let Some(text) = source.to_str() else { return Ok(None) };
    let Some((scheme, _)) = text.split_once("://").filter(|_| !source.exists()) else {
        return Ok(None);
    };
    let is_web = ["http", "https"].iter().any(|known| scheme.eq_ignore_ascii_case(known));
    ensure!(is_web, "a source's URL must begin with https:// or http://, not {scheme}://");
    Ok(Some(Url::parse(text).context("a source's URL is malformed")?))
}

/// `url` for a message.
pub fn shown(url: &Url) -> String {
    let mut parts = url.path().split('/').map(|part| if is_plain(part) { part } else { "…" });
    url.origin().ascii_serialization() + &parts.join("/")
}

/// The name for the download of `url`, which tells its format.
///
/// It is the last part of the path. The host goes before it if another of `all` URLs ends alike, and a
/// number too if one of the `earlier` files has even that name.
pub fn file_name<'a>(url: &Url, all: impl Iterator<Item = &'a Url>, earlier: &[PathBuf]) -> String {
    let mut name = ending(url);
    if all.filter(|other| ending(other) == name).count() > 1 {
        name = format!("{}-{name}", host(url));
    }
    while earlier.iter().any(|file| file.ends_with(&name)) {
        name = format!("{}-{name}", earlier.len() + 1);
    }
    name
}

/// The last part of the path of `url`. If that may be a token, it is `source` with the same extensions.
fn ending(url: &Url) -> String {
    let part = url.path().rsplit('/').find(|part| !part.is_empty()).unwrap_or_default();
    if !part.is_empty() && is_plain(part) {
        return part.into();
    }
    let extensions =
        part.split('.').skip(1).tail(2).filter(|word| is_word(word) && word.len() <= 7);
    ["source"].into_iter().chain(extensions).join(".")
}

/// The host of `url`, in characters that any system allows in a file's name.
fn host(url: &Url) -> String {
    let host = url.host_str().unwrap_or_default();
    host.replace(|c: char| !c.is_ascii_alphanumeric() && !".-".contains(c), "_")
}

/// Whether `part` of a path reads as words, as `world-cities.csv` and `drop_v6.json` do and no random token does.
fn is_plain(part: &str) -> bool {
    part.len() <= MAX_PART_BYTES && part.split(['.', '-', '_']).all(is_word)
}

/// Whether `text` is a few letters in lower case, and then at most two digits.
fn is_word(text: &str) -> bool {
    let letters = text.trim_end_matches(|c: char| c.is_ascii_digit());
    let digits = text.len() - letters.len();
    letters.len() <= MAX_WORD_LETTERS
        && digits <= 2
        && letters.bytes().all(|c| c.is_ascii_lowercase())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_download_has_a_name_of_its_own_that_keeps_its_extension_and_no_token() {
        let cases = [
            ("https://a.example/lists/ads.txt.gz?key=1", "ads.txt.gz"),
            ("https://a.example/hosts", "a.example-hosts"),
            ("https://b.example/one/hosts/", "b.example-hosts"),
            ("https://b.example/two/hosts", "4-b.example-hosts"),
            ("https://c.example/..%2F..%2Fup.tsv", "source.tsv"),
            ("https://c.example/9f86d081884c.csv.gz", "source.csv.gz"),
            ("https://d.example/a/..", "d.example-source"),
            ("https://e.example/feed/TOKEN123", "e.example-source"),
        ];
        let urls = cases.map(|(url, _)| Url::parse(url).unwrap());
        let mut files = Vec::new();
        for (url, (_, expected)) in urls.iter().zip(cases) {
            let name = file_name(url, urls.iter(), &files);
            assert_eq!(name, expected);
            files.push(Path::new("downloads").join(name));
        }
    }

    #[test]
    fn a_message_shows_only_the_host_and_plain_words() {
        let url = "https://me:pw@a.example:8443/api/v2/550e8400-e29b-41d4/drop_v6.json?key=k#f";
        let shown = shown(&Url::parse(url).unwrap());
        assert_eq!(shown, "https://a.example:8443/api/v2/…/drop_v6.json");
    }
}
