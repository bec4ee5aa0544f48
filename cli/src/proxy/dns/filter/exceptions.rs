//! The names that the filter passes without a lookup, so that they depend on nothing in the table.

use std::{collections::HashSet, path::Path};

use anyhow::Context;
use axum::http::Uri;
use hickory_proto::rr::Name;

/// The user's own exceptions, and the names of the proxy's servers.
#[derive(Default)]
pub struct Exceptions {
    /// Each of these covers the names below it too.
    allowed: HashSet<Name>,
    /// No lookup can be made until these are resolved, and the system's resolver may be this proxy.
    servers: HashSet<Name>,
}

impl Exceptions {
    /// The names in the `allow` file, if there is one, and the hosts of the URLs `servers`.
    pub fn read(allow: Option<&Path>, servers: &[String]) -> anyhow::Result<Self> {
        let hosts = servers.iter().filter_map(|url| name(url.parse::<Uri>().ok()?.host()?));
        let mut exceptions = Self { servers: hosts.collect(), ..Self::default() };

        let Some(path) = allow else { return Ok(exceptions) };
        for line in crate::reading::keys(path, None)? {
            let entry = line.split('#').next().unwrap_or_default().trim();
            if entry.is_empty() || entry.starts_with('!') {
                continue;
            }
            exceptions.allowed.insert(name(without_marks(entry)).with_context(|| {
                format!(
                    "{} has {:?}, which is no name: write one a line",
                    path.display(),
                    format!("{entry:.80}")
                )
            })?);
        }
        Ok(exceptions)
    }

    pub fn cover(&self, name: &Name) -> bool {
        let mut with_parents = (1..=name.iter().count()).map(|labels| name.trim_to(labels));
        self.servers.contains(name)
            || (!self.allowed.is_empty() && with_parents.any(|name| self.allowed.contains(&name)))
    }
}

/// The name in `entry`, which lists may write as `*.name`, `.name`, `||name^` or `@@||name^`.
fn without_marks(entry: &str) -> &str {
    let entry = entry.strip_prefix("@@").unwrap_or(entry);
    let adblock = entry.strip_prefix("||").and_then(|rest| rest.strip_suffix('^'));
    let entry = adblock.unwrap_or(entry);
    entry.strip_prefix("*.").or_else(|| entry.strip_prefix('.')).unwrap_or(entry)
}

/// `text` as the full name of a host.
fn name(text: &str) -> Option<Name> {
    let is_plain = |c: char| !c.is_ascii() || c.is_ascii_alphanumeric() || "-_.".contains(c);
    let name = Name::from_str_relaxed(text).ok();
    let mut name = name.filter(|name| name.num_labels() > 0 && text.chars().all(is_plain))?;
    name.set_fqdn(true);
    Some(name)
}
