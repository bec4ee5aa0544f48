//! The values of flags that several commands take.

use std::{
    fmt,
    fs::File,
    io::Read,
    net::{SocketAddr, ToSocketAddrs},
    str::FromStr,
    time::Duration,
};

use anyhow::Context;
use pirx::{code::Code, field::Field};

/// The code that `--code` and `--field` name.
pub fn read_code(description: &str, field: Option<&Field>) -> anyhow::Result<Code> {
    let Some(path) = description.trim_start().strip_prefix("matrix:") else {
        return Ok(Code::new(description, &field.cloned().unwrap_or_default())?);
    };
    let mut text = Vec::new();
    File::open(path)
        .and_then(|file| file.take(Code::MAX_JSON_BYTES as u64 + 1).read_to_end(&mut text))
        .with_context(|| format!("cannot read the code's matrix from {path:?}"))?;
    Code::from_json(text, field).with_context(|| path.to_owned())
}

pub fn seconds(text: &str) -> Result<Duration, &'static str> {
    let duration = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.ok_or("give a number of seconds, such as 30 or 0.5")
}

/// Parses `text` as an address to listen on. A port alone is on loopback.
pub fn address(text: &str) -> Result<SocketAddr, String> {
    if let Ok(port) = text.strip_prefix(':').unwrap_or(text).parse() {
        return Ok(SocketAddr::from(([127, 0, 0, 1], port)));
    }
    let found = text.to_socket_addrs().map(|all| all.min_by_key(SocketAddr::is_ipv6));
    found.ok().flatten().ok_or_else(|| "give an address and a port, such as 0.0.0.0:8080".into())
}

/// A number of bytes, such as `4096`, `1.5GB` or `64MiB`.
#[derive(Clone, Copy)]
pub struct Size(pub usize);

impl FromStr for Size {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim().to_ascii_lowercase();
        let number = text.trim_end_matches(char::is_alphabetic);
        let unit = text[number.len()..].trim_end_matches('b');
        let (prefix, base) =
            unit.strip_suffix('i').map_or((unit, 1000f64), |prefix| (prefix, 1024.0));
        let power = ["", "k", "m", "g", "t"].iter().position(|&known| known == prefix);
        let bytes = number
            .trim()
            .parse::<f64>()
            .ok()
            .zip(power)
            .map(|(n, power)| n * base.powi(power as i32));
        let bytes = bytes.filter(|bytes| (0.0..usize::MAX as f64).contains(bytes));
        bytes
            .map(|bytes| Self(bytes.round() as usize))
            .ok_or("give a size such as 5000000, 1.5GB or 64MiB")
    }
}

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let units = [("GiB", 1 << 30), ("MiB", 1 << 20), ("KiB", 1 << 10)];
        let (unit, size) =
            units.into_iter().find(|&(_, size)| self.0.is_multiple_of(size)).unwrap_or(("", 1));
        write!(f, "{}{unit}", self.0 / size)
    }
}
