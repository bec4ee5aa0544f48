//! What the Vulkan loader finds of a vendor's driver.
//!
//! A driver is registered by an *ICD file*: JSON that names its library. The folders and variables
//! here are those of "Driver Discovery" in the loader's `LoaderDriverInterface.md`.

use std::path::{Path, PathBuf};

use serde_json::Value;

use super::{cause::Reason, machine::HostMachine, pci::Vendor};

const LOADER: &str = "libvulkan.so.1";

/// Each of these replaces the loader's search with a list of its own. The first that is set counts.
const OVERRIDES: [&str; 2] = ["VK_DRIVER_FILES", "VK_ICD_FILENAMES"];

/// An ICD file, and the library that it names.
pub(super) struct IcdFile {
    pub path: PathBuf,
    library: PathBuf,
}

/// How a vendor's driver stands with the loader.
pub(super) struct Registration {
    /// Whether some ICD file registers the driver, even if a variable hides that file.
    pub is_registered: bool,
    /// What keeps the loader from loading the driver, besides a lack of ICD files.
    pub causes: Vec<Reason>,
}

/// Follows the loader on its way to `vendor`'s driver.
pub(super) fn registration(machine: &HostMachine, vendor: Vendor) -> Registration {
    let mut causes = Vec::new();
    if !has_loader(machine) {
        causes.push(Reason::NoLoader);
    }

    let mut files = icd_files(machine, vendor, &search_path(machine));
    if let Some(variable) = OVERRIDES.into_iter().find(|name| machine.variable(name).is_some()) {
        let listed = icd_files(machine, vendor, &machine.list(variable, ':'));
        if listed.is_empty() {
            causes.push(Reason::HiddenBy { variable });
        } else {
            files = listed;
        }
    }

    // One file that works is enough: the others may be for 32-bit programs.
    let faults: Option<Vec<Reason>> = files.iter().map(|file| file.fault(machine)).collect();
    causes.extend(faults.and_then(|faults| faults.into_iter().next()));
    Registration { is_registered: !files.is_empty(), causes }
}

/// Whether the loader is installed. The process may have loaded it from a folder that only it searches.
fn has_loader(machine: &HostMachine) -> bool {
    machine.has_library(LOADER)
        || machine.read("/proc/self/maps").is_some_and(|maps| maps.contains(LOADER))
}

/// The files and folders where the loader looks for ICD files, unless a variable overrides that.
fn search_path(machine: &HostMachine) -> Vec<PathBuf> {
    let home = machine.variable("HOME").unwrap_or_default();
    let or = |name, default: &str| machine.variable(name).unwrap_or(default).to_owned();
    let lists = [
        or("XDG_CONFIG_HOME", &format!("{home}/.config")),
        or("XDG_CONFIG_DIRS", "/etc/xdg"),
        "/usr/local/etc:/etc".to_owned(),
        or("XDG_DATA_HOME", &format!("{home}/.local/share")),
        or("XDG_DATA_DIRS", "/usr/local/share:/usr/share"),
    ];
    let bases = lists.iter().flat_map(|list| list.split(':'));
    let added = machine.list("VK_ADD_DRIVER_FILES", ':').into_iter().map(PathBuf::from);
    added.chain(bases.map(|base| Path::new(base).join("vulkan/icd.d"))).collect()
}

/// The ICD files of `vendor` that are among `places`, or in those that are folders.
pub(super) fn icd_files(
    machine: &HostMachine,
    vendor: Vendor,
    places: &[impl AsRef<Path>],
) -> Vec<IcdFile> {
    let mut paths = Vec::new();
    for place in places.iter().map(AsRef::as_ref) {
        paths.push(place.to_owned());
        paths.extend(machine.names(place).iter().map(|name| place.join(name)));
    }
    let files = paths.into_iter().filter_map(|path| IcdFile::read(machine, path));
    files.filter(|file| file.is_of(vendor)).collect()
}

impl IcdFile {
    fn read(machine: &HostMachine, path: PathBuf) -> Option<Self> {
        if path.extension()? != "json" {
            return None;
        }
        let json: Value = serde_json::from_str(&machine.read(&path)?).ok()?;
        Some(Self { path, library: json["ICD"]["library_path"].as_str()?.into() })
    }

    fn is_of(&self, vendor: Vendor) -> bool {
        let marks: &[&str] = match vendor {
            Vendor::Nvidia => &["nvidia"],
            Vendor::Amd => &["radeon", "amdvlk"],
            Vendor::Intel => &["intel"],
        };
        let name = self.library.file_name().unwrap_or_default().to_string_lossy();
        marks.iter().any(|mark| name.contains(mark))
    }

    /// Why the loader would pass this file over, if it would.
    fn fault(&self, machine: &HostMachine) -> Option<Reason> {
        if let Some(variable) = self.excluding_filter(machine) {
            return Some(Reason::HiddenBy { variable });
        }
        if self.library.is_absolute() && !machine.has(&self.library) {
            return Some(Reason::StaleIcdFile {
                file: self.path.clone(),
                library: self.library.clone(),
            });
        }
        None
    }

    /// The variable whose patterns leave this file out. Selecting counts for more than disabling.
    fn excluding_filter(&self, machine: &HostMachine) -> Option<&'static str> {
        const SELECT: &str = "VK_LOADER_DRIVERS_SELECT";
        const DISABLE: &str = "VK_LOADER_DRIVERS_DISABLE";

        let name = self.path.file_name()?.to_string_lossy();
        let is_in = |variable| machine.list(variable, ',').iter().any(|glob| matches(glob, &name));
        if machine.variable(SELECT).is_some() {
            (!is_in(SELECT)).then_some(SELECT)
        } else {
            is_in(DISABLE).then_some(DISABLE)
        }
    }
}

/// Whether `name` fits the loader's kind of `glob`, which ignores case and may have a `*` at either end.
fn matches(glob: &str, name: &str) -> bool {
    let name = name.to_lowercase();
    let text = glob.trim_matches('*').to_lowercase();
    match (glob.starts_with('*'), glob.ends_with('*')) {
        (true, true) => name.contains(&text),
        (true, false) => name.ends_with(&text),
        (false, true) => name.starts_with(&text),
        (false, false) => name == text,
    }
}
