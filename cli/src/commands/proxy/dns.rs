//! The flags of the proxy's DNS.

use std::{
    net::{IpAddr, SocketAddr},
    path::PathBuf,
};

use anyhow::{bail, ensure};
use hickory_proto::rr::Name;
use itertools::Itertools;

use crate::{proxy::dns::Columns, values};

#[derive(clap::Args)]
#[group(id = "dns_flags")]
#[command(next_help_heading = "DNS", group = clap::ArgGroup::new("role").multiple(true).requires("dns"))]
pub struct Args {
    /// Also answer DNS here, over UDP and TCP.
    #[arg(id = "dns", long = "dns", value_name = "ADDR", requires = "role", value_parser = values::address)]
    pub address: Option<SocketAddr>,
    /// Be a DNS blocklist under this name, as in RFC 5782, perhaps from a database of its own. Repeat it for several.
    #[arg(id = "zone", long = "zone", value_name = "NAME[=DATABASE]", group = "role", value_parser = zone)]
    pub zones: Vec<Zone>,
    /// The column with each record's address, such as 127.0.0.4 [default: 127.0.0.2 for all].
    #[arg(long, value_name = "COLUMN", requires = "zone")]
    address_from: Option<String>,
    /// The column with each record's TXT [default: the whole record].
    #[arg(long, value_name = "COLUMN", requires = "zone")]
    text_from: Option<String>,
    /// Be a filter: answer NXDOMAIN for a listed name, and forward the rest to this resolver. Repeat it for one to fall back on.
    #[arg(id = "upstream", long = "upstream", value_name = "ADDR", group = "role", value_parser = resolver)]
    pub upstreams: Vec<SocketAddr>,
    /// Also block a name that is an alias of a listed one. The resolver then sees listed names too.
    #[arg(long, requires = "upstream")]
    pub aliases: bool,
    /// Never block the names in this file, which has one a line, nor those below them.
    #[arg(long, value_name = "FILE", requires = "upstream")]
    pub allow: Option<PathBuf>,
    /// How long a DNS answer may be kept, whether the name is listed or not.
    #[arg(long, value_name = "SECONDS", default_value_t = 60, value_parser = clap::value_parser!(u32).range(..=86_400))]
    pub ttl: u32,
}

#[derive(Clone)]
pub struct Zone {
    pub name: Name,
    /// `None` stands for the database of `--database` or the config.
    pub database: Option<String>,
}

impl Args {
    /// Refuses a zone that is given twice, and to forward DNS to the proxy itself.
    pub fn check(&self) -> anyhow::Result<()> {
        if let Some(name) = self.zones.iter().map(|zone| &zone.name).duplicates().next() {
            bail!("the zone {name} is given twice");
        }
        if let Some(own) = self.address {
            let is_own = |&upstream: &SocketAddr| receives(own, upstream);
            ensure!(!self.upstreams.iter().any(is_own), "--upstream is this proxy itself");
        }
        Ok(())
    }

    pub fn columns(&self) -> Columns {
        Columns { address: self.address_from.clone(), text: self.text_from.clone() }
    }
}

/// Whether a socket that listens on `own` gets what is sent to `destination`.
fn receives(own: SocketAddr, destination: SocketAddr) -> bool {
    let is_same_host = own.ip() == destination.ip()
        || (own.ip().is_unspecified() && destination.ip().is_loopback());
    is_same_host && own.port() == destination.port()
}

fn zone(text: &str) -> Result<Zone, &'static str> {
    let (name, database) = match text.split_once('=') {
        Some((_, "")) => return Err("give a database's name after the ="),
        Some((name, database)) => (name, Some(database.into())),
        None => (text, None),
    };
    let name = Name::from_utf8(name).ok().filter(|name| name.num_labels() > 0);
    let mut name = name.ok_or("give a name such as blocklist.internal")?;
    name.set_fqdn(true);
    Ok(Zone { name, database })
}

fn resolver(text: &str) -> Result<SocketAddr, &'static str> {
    if let Ok(address) = text.parse::<IpAddr>() {
        return Ok(SocketAddr::new(address, 53));
    }
    text.parse().map_err(|_| "give an IP address, with a port unless that is 53")
}
