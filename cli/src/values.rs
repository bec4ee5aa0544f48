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

/// The pace of a table that is published without `--every`: the slowest that a manifest can state.
pub const NO_SCHEDULE: Duration = Duration::from_secs(366 * 24 * 3600);

/// The code that `--code` and `--field` name.
pub fn read_code(description: &str, field: Option<&Field>) -> anyhow::Result<Code> {
    let Some(path) = description.trim_start().strip_prefix("matrix:") else {
        return Ok(Code::new(description, &field.cloned().unwrap_or_default())?);
    };

    // One byte past the limit is enough for the parser to refuse a file that is too long.
    let mut text = Vec::new();
    File::open(path)
        .and_then(|file| file.take(Code::MAX_JSON_BYTES as u64 + 1).read_to_end(&mut text))
        .with_context(|| format!("cannot read the code's matrix from {path:?}"))?;
    Code::from_json(text, field).with_context(|| path.to_owned())
}

/// Parses `text` as a number of seconds, which may have a fraction.
pub fn seconds(text: &str) -> Result<Duration, &'static str> {
    let duration = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.ok_or("give a number of seconds, such as 30 or 0.5")
}

/// Parses `text` as [`seconds`] that are more than none.
pub fn timeout(text: &str) -> Result<Duration, &'static str> {
    let time = seconds(text)?;
    if time.is_zero() {
        return Err("it must be above 0");
    }
    Ok(time)
}

/// Parses `text` as the time between two rounds of some work, such as `30s` or `5m`.
pub fn period(text: &str) -> Result<Duration, String> {
    let period = humantime::parse_duration(text).map_err(|cause| cause.to_string())?;
    let allowed = Duration::from_millis(10)..=Duration::from_secs(7 * 24 * 3600);
    if !allowed.contains(&period) {
        return Err("it must be from 10ms to 7d".into());
    }
    Ok(period)
}

/// Parses `text` as an address to listen on. A port alone is on loopback, and a host name gives an
/// IPv4 address if it has one.
pub fn address(text: &str) -> Result<SocketAddr, String> {
    if let Ok(port) = text.strip_prefix(':').unwrap_or(text).parse() {
        return Ok(SocketAddr::from(([127, 0, 0, 1], port)));
    }
    let found = text.to_socket_addrs().ok().and_then(|all| all.min_by_key(SocketAddr::is_ipv6));
    found.ok_or_else(|| "give an address and a port, such as 0.0.0.0:8080".into())
}

/// A number of bytes, such as `4096`, `1.5GB` or `64MiB`.
#[derive(Clone, Copy)]
pub struct Size(pub usize);

impl FromStr for Size {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        parse_bytes(text).map(Self).ok_or("give a size such as 5000000, 1.5GB or 64MiB")
    }
}

fn parse_bytes(text: &str) -> Option<usize> {
    let text = text.trim().to_ascii_lowercase();
    let number = text.trim_end_matches(char::is_alphabetic);
    let unit = text[number.len()..].trim_end_matches('b');

    let base: f64 = if unit.ends_with('i') { 1024.0 } else { 1000.0 };
    let prefix = unit.strip_suffix('i').unwrap_or(unit);
    let power = ["", "k", "m", "g", "t"].iter().position(|&known| known == prefix)?;

    let bytes = number.trim().parse::<f64>().ok()? * base.powi(power as i32);
    (0.0..usize::MAX as f64).contains(&bytes).then(|| bytes.round() as usize)
}

impl fmt::Display for Size {
    /// Writes the size exactly, in the largest unit that divides it.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (unit, unit_bytes) in [("GiB", 1 << 30), ("MiB", 1 << 20), ("KiB", 1 << 10)] {
            if self.0.is_multiple_of(unit_bytes) {
                return write!(f, "{}{unit}", self.0 / unit_bytes);
            }
        }
        write!(f, "{}", self.0)
    }
}
