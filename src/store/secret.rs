//! The publisher's secret key, and what it signs.
//!
//! The key signs each version's manifest. A compact table's blocks are signed by keys that are derived
//! from it, one for each part, and the manifest lists their public halves.

use std::{
    fmt,
    fs::{self, OpenOptions},
    io::Write,
    path::Path,
    time::{Duration, SystemTime},
};

use ed25519_dalek::{Signer, SigningKey};
use rand::{TryRng, rngs::SysRng};

use super::files::{self, cannot};
use crate::{
    error::{Hint, Result, ensure, error},
    table::{
        Digest, PublicKey,
        manifest::Body,
        publisher::{Publisher, SECRET_PREFIX, Term},
    },
};

/// An Ed25519 secret key. It is wiped when dropped, and shows only its public half.
#[derive(Clone)]
pub struct SecretKey(Box<SigningKey>);

impl SecretKey {
    /// A new key, from the operating system's randomness.
    pub fn generate() -> Result<Self> {
        let mut secret = [0; 32];
        SysRng.try_fill_bytes(&mut secret).map_err(|e| {
            error!(Io, "the operating system gives no randomness: {e}").with_source(e)
        })?;
        Ok(Self::of(&secret))
    }

    fn of(secret: &[u8; 32]) -> Self {
        Self(SigningKey::from_bytes(secret).into())
    }

    /// Reads the key from `path`, a file that [`Self::write`] wrote.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        ensure!(
            !path.to_string_lossy().contains(SECRET_PREFIX) || path.exists(),
            Invalid,
            "give the name of the secret key's file, and not the key itself"
        );
        let bytes = files::read_document(path)?;
        let text = decode(&bytes);
        let secret = text
            .trim()
            .strip_prefix(SECRET_PREFIX)
            .and_then(|digits| digits.parse::<blake3::Hash>().ok());
        let secret = secret.ok_or_else(|| {
            error!(
                Invalid,
                hint = Hint::SecretKey,
                "{} holds no secret key, as {hint} writes them",
                path.display()
            )
        })?;
        Ok(Self::of(secret.as_bytes()))
    }

    /// Writes the key to a new file at `path` that, on Unix, only its owner can read. It never
    /// replaces a file.
    pub fn write(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        ensure!(
            !path.exists(),
            Invalid,
            "{} already exists, and a key is never replaced",
            path.display()
        );

        let mut options = OpenOptions::new();
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        let mut file =
            options.write(true).create_new(true).open(path).map_err(cannot("write", path))?;
        let written = writeln!(file, "{}", self.text()).and_then(|()| file.sync_all());
        if written.is_err() {
            fs::remove_file(path).ok();
        }
        written.map_err(cannot("write", path))
    }

    /// The public half of the key, which clients are given.
    pub fn public(&self) -> PublicKey {
        PublicKey(self.0.verifying_key())
    }

    /// A digest of `text` that only the holder of this key can make, so that it confirms nobody's guess.
    pub(crate) fn private_digest(&self, text: &str) -> String {
        let mut hasher = blake3::Hasher::new_derive_key("pirx 2027-01-02 private digest");
        hasher.update(self.0.as_bytes()).update(text.as_bytes()).finalize().to_string()
    }

    /// The key as its file has it.
    fn text(&self) -> String {
        format!("{SECRET_PREFIX}{}", blake3::Hash::from(self.0.to_bytes()))
    }

    pub(super) fn sign(&self, message: &[u8]) -> [u8; 64] {
        self.0.sign(message).to_bytes()
    }
}

impl fmt::Debug for SecretKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the secret key of {}", self.public())
    }
}

/// How a new version is signed, if it is.
#[derive(Default)]
pub(super) struct Signing {
    pub key: Option<SecretKey>,
    /// How long the version is valid after it is signed.
    pub lifetime: Option<Duration>,
}

impl Signing {
    /// Fails if a signed table would lose its signature, or if the lifetime is out of range or has
    /// no key. `current` is the publisher of the version before.
    pub fn check(&self, current: Option<PublicKey>) -> Result<()> {
        ensure!(
            self.key.is_some() || current.is_none(),
            Invalid,
            hint = Hint::Sign,
            "the table is signed, and its clients would refuse an unsigned version: give {hint}"
        );
        ensure!(
            self.key.is_some() || self.lifetime.is_none(),
            Invalid,
            hint = Hint::Sign,
            "{} needs {hint}, since anyone could change an expiry that is not signed",
            Hint::Expires
        );
        self.term().map(drop)
    }

    /// Fails if `records` hold the secret key, as a folder of files easily might.
    pub fn check_absent_from(&self, records: &[u8]) -> Result<()> {
        let is_in =
            |key: &SecretKey| memchr::memmem::find(records, key.text().as_bytes()).is_some();
        ensure!(
            !self.key.as_ref().is_some_and(is_in),
            Invalid,
            "the input holds the secret key, which every server would then get: move it out"
        );
        Ok(())
    }

    /// Derives from the publisher's `key` the key that signs the part numbered `part`, whose blocks
    /// hash to `leaves`. No other blocks ever get the same one.
    pub fn part_key(key: &SecretKey, part: usize, leaves: &[blake3::Hash]) -> SecretKey {
        let mut hasher = blake3::Hasher::new_derive_key("pirx 2026-12-23 key of a part");
        hasher.update(key.0.as_bytes()).update(&(part as u64).to_le_bytes());
        for leaf in leaves {
            hasher.update(leaf.as_bytes());
        }
        SecretKey::of(hasher.finalize().as_bytes())
    }

    /// Signs the manifest `body` in place of any earlier publisher, if there is a key. The lifetime
    /// begins now.
    pub fn apply(&self, body: &mut Body) -> Result<()> {
        let Some(key) = &self.key else { return Ok(()) };
        let unsigned = Publisher { key: key.public(), term: self.term()?, signature: None };
        body.publisher = Some(unsigned.clone());
        let signature = key.sign(&body.signed_message());
        let halves = std::array::from_fn(|half| Digest(signature.as_chunks().0[half].into()));
        body.publisher = Some(Publisher { signature: Some(halves), ..unsigned });
        Ok(())
    }

    /// The lifetime as a manifest would state it.
    pub fn stated_lifetime(&self) -> Option<Duration> {
        self.lifetime.map(seconds).map(Duration::from_secs)
    }

    /// The term of a version that is signed now, if it has a lifetime. Times are rounded up to whole
    /// seconds, so that it lasts no less than was asked.
    fn term(&self) -> Result<Option<Term>> {
        let Some(lifetime) = self.lifetime else { return Ok(None) };
        let signed = seconds(SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default());
        let expires = signed.saturating_add(seconds(lifetime));
        ensure!(
            (signed + 1..=Term::LATEST).contains(&expires),
            Invalid,
            hint = Hint::Expires,
            "{hint} must be above 0, and end before the year 10000"
        );
        Ok(Some(Term { signed, expires }))
    }
}

/// `time` in whole seconds, rounded up.
fn seconds(time: Duration) -> u64 {
    time.as_secs().saturating_add((time.subsec_nanos() > 0).into())
}

/// The text of a key's file. An editor or PowerShell may have saved it with a byte-order mark, or in UTF-16.
pub fn decode(bytes: &[u8]) -> String {
    let utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        let units: Vec<_> = bytes.as_chunks().0.iter().copied().map(unit).collect();
        String::from_utf16_lossy(&units)
    };
    match bytes {
        [0xFF, 0xFE, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xFE, 0xFF, rest @ ..] => utf16(rest, u16::from_be_bytes),
        [0xEF, 0xBB, 0xBF, rest @ ..] | rest => String::from_utf8_lossy(rest).into(),
    }
}
