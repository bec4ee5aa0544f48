//! What the publisher of a hidden table keeps to itself.
//!
//! `secrets` is the file that it shares with its gate. Beside that file, `state` keeps what an update needs
//! and nobody else may see, of which `key_cache` is the bulk. `build::hide` makes the entries.

pub(super) mod key_cache;
mod secrets;
pub(crate) mod state;

use std::path::{Path, PathBuf};

pub use secrets::Secrets;
pub(super) use secrets::Seeded;

use crate::{
    error::{Hint, Result, ensure, error},
    table::{Manifest, hidden::Padding},
};

/// How a table is hidden, for a [`Build`](super::Build), an [`Update`](super::Update) or a
/// [`Feed`](super::Feed).
///
/// ```
/// use pirx::store::{Build, Hiding, Records, SecretKey, Secrets};
///
/// let home = tempfile::tempdir()?;
/// let secret = home.path().join("gate.secret");
/// Secrets::generate()?.write(&secret)?;
///
/// let metals = Records::rows(["symbol", "name"], [["Fe", "iron"], ["Au", "gold"]].map(Ok));
/// let build = Build::from_records("metals", metals, home.path().join("published"));
/// let built = build.sign(SecretKey::generate()?).hide(Hiding::open(&secret)?).run()?;
/// assert!(built.manifest.is_hidden());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone)]
#[must_use]
pub struct Hiding {
    pub(super) path: PathBuf,
    pub(super) secrets: Secrets,
    /// The padding, if the user has fixed it.
    pub(super) padding: Option<Padding>,
}

impl Hiding {
    /// Hides under the [`Secrets`] in the file at `path`.
    ///
    /// A private folder beside it, with `.state` added to its name, spares later updates work. Tables
    /// that share the file must have different names.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref().to_owned();
        Ok(Self { secrets: Secrets::read(&path)?, path, padding: None })
    }

    /// Pads each key's records to the least of `lengths` that holds them, and refuses any that are longer.
    ///
    /// By default all are padded to one length, which holds the longest. Several save room, and let
    /// everyone see which length each entry has.
    pub fn pad(self, lengths: impl IntoIterator<Item = usize>) -> Result<Self> {
        let padding = Padding::try_from(Vec::from_iter(lengths));
        let padding =
            padding.map_err(|cause| error!(Invalid, hint = Hint::Pad, "{hint}: {cause}"))?;
        Ok(Self { padding: Some(padding), ..self })
    }

    /// Whether an edition would change the table of `manifest` though its records are the same, for a
    /// newer secret or another padding.
    pub(crate) fn outdates(&self, manifest: &Manifest) -> bool {
        manifest.body().hidden.as_ref().is_some_and(|hidden| {
            hidden.key != self.secrets.newest().secret.public()
                || self.padding.as_ref().is_some_and(|padding| *padding != hidden.padding)
        })
    }

    /// Fails if the secrets, or the state beside them, lie in the `published` folder.
    pub(super) fn check_outside(&self, published: &Path) -> Result<()> {
        let Ok(folder) = published.canonicalize() else { return Ok(()) };
        let beside = super::folders::folder_of(&self.path).to_owned();
        let private = [self.path.clone(), beside, state::folder(&self.path)];
        let lies_in = |path: &PathBuf| path.canonicalize().is_ok_and(|to| to.starts_with(&folder));
        ensure!(
            !private.iter().any(lies_in),
            Invalid,
            hint = Hint::Hide,
            "the secret would lie in {}, which is published: give {hint} a file outside it",
            published.display()
        );
        Ok(())
    }
}
