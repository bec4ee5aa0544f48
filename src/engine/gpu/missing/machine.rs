//! The files and variables that a search for causes reads: this machine's, or those that a test lays out.

use std::{
    collections::HashMap,
    env, fs, io,
    path::{Path, PathBuf},
};

use itertools::Itertools;
use memchr::memmem;

use super::cause::Reason;

/// A file system and an environment. Every path that goes in or comes out is as a process on the
/// machine would write it.
pub(super) struct HostMachine {
    /// The folder that stands for `/`.
    pub root: PathBuf,
    pub variables: HashMap<String, String>,
    /// Asks whether the process may read and write a file. Tests replace it, since they may run as root.
    pub access: fn(&Path) -> io::Result<()>,
}

impl HostMachine {
    /// The machine that this process runs on.
    pub fn this() -> Self {
        let variables = env::vars_os()
            .map(|(name, value)| (name.to_string_lossy().into(), value.to_string_lossy().into()))
            .collect();
        Self { root: "/".into(), variables, access }
    }

    /// The value of the variable `name`, unless it is unset or empty.
    pub fn variable(&self, name: &str) -> Option<&str> {
        self.variables.get(name).map(String::as_str).filter(|value| !value.is_empty())
    }

    /// The items of the variable `name`, which has `separator` between them.
    pub fn list(&self, name: &str, separator: char) -> Vec<&str> {
        let items = self.variable(name).unwrap_or_default().split(separator);
        items.filter(|item| !item.is_empty()).collect()
    }

    /// Where `path` really is. A relative path stays relative to the current folder.
    fn locate(&self, path: impl AsRef<Path>) -> PathBuf {
        match path.as_ref().strip_prefix("/") {
            Ok(below) => self.root.join(below),
            Err(_) => path.as_ref().into(),
        }
    }

    pub fn has(&self, path: impl AsRef<Path>) -> bool {
        self.locate(path).exists()
    }

    pub fn read(&self, path: impl AsRef<Path>) -> Option<String> {
        fs::read_to_string(self.locate(path)).ok()
    }

    /// The names in `folder`, in order. There are none if it cannot be read.
    pub fn names(&self, folder: impl AsRef<Path>) -> Vec<String> {
        let Ok(entries) = fs::read_dir(self.locate(folder)) else { return Vec::new() };
        entries
            .flatten()
            .filter_map(|entry| entry.file_name().into_string().ok())
            .sorted()
            .collect()
    }

    /// Whether Docker, Podman, Kubernetes or Apptainer has left its mark.
    pub fn is_container(&self) -> bool {
        let files = ["/.dockerenv", "/run/.containerenv", "/.singularity.d"];
        let variables = ["container", "KUBERNETES_SERVICE_HOST"];
        files.iter().any(|file| self.has(file))
            || variables.iter().any(|name| self.variable(name).is_some())
    }

    /// Whether the dynamic linker would find the shared library `name`.
    pub fn has_library(&self, name: &str) -> bool {
        let multiarch = format!("/usr/lib/{}-linux-gnu", env::consts::ARCH);
        let mut folders = self.list("LD_LIBRARY_PATH", ':');
        folders.extend([&multiarch, "/usr/lib64", "/usr/lib", "/lib64", "/lib"]);
        if folders.iter().any(|folder| self.has(Path::new(folder).join(name))) {
            return true;
        }

        // The linker's cache holds each library's path as a C string.
        let cache = fs::read(self.locate("/etc/ld.so.cache")).unwrap_or_default();
        memmem::find(&cache, format!("/{name}\0").as_bytes()).is_some()
    }

    /// Whether the process may write in `folder`, or may make it if it is not there.
    pub fn can_fill(&self, folder: &Path) -> bool {
        let nearest = folder.ancestors().find(|above| self.has(above)).unwrap_or(Path::new("."));
        let nearest = self.locate(nearest);
        nearest.is_dir() && (self.access)(&nearest).is_ok()
    }

    /// What keeps the process from opening the device file `file`, if anything.
    pub fn refusal(&self, file: &Path) -> Option<Reason> {
        /// Linux gives this error when a control group forbids a device, and `EACCES` for a file's mode.
        const EPERM: i32 = 1;

        let located = self.locate(file);
        let failure = (self.access)(&located).err()?;
        if failure.raw_os_error() == Some(EPERM) {
            return Some(Reason::DeviceForbidden { file: file.into() });
        }
        Some(Reason::NotInGroup { file: file.into(), group: group(&located)? })
    }
}

#[cfg(unix)]
fn access(path: &Path) -> io::Result<()> {
    use rustix::fs::Access;
    Ok(rustix::fs::access(path, Access::READ_OK | Access::WRITE_OK)?)
}

#[cfg(unix)]
fn group(path: &Path) -> Option<u32> {
    use std::os::unix::fs::MetadataExt;
    Some(fs::metadata(path).ok()?.gid())
}

#[cfg(not(unix))]
fn access(_: &Path) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

#[cfg(not(unix))]
fn group(_: &Path) -> Option<u32> {
    None
}
