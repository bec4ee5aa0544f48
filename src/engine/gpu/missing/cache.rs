//! Whether a driver can keep the shaders that it compiles. Without that, every start compiles them all.

use std::path::{Path, PathBuf};

use super::machine::HostMachine;

/// Where one driver keeps compiled shaders.
pub(super) struct ShaderCache {
    /// The variable that names the cache's folder, ahead of `XDG_CACHE_HOME` and `HOME`.
    variable: &'static str,
    /// The cache's folder inside the user's folder for caches.
    name: &'static str,
    /// The variable that turns the cache off, and the values that do so.
    switch: &'static str,
    off: &'static [&'static str],
}

const NVIDIA: ShaderCache = ShaderCache {
    variable: "__GL_SHADER_DISK_CACHE_PATH",
    name: "nvidia",
    switch: "__GL_SHADER_DISK_CACHE",
    off: &["0"],
};

const MESA: ShaderCache = ShaderCache {
    variable: "MESA_SHADER_CACHE_DIR",
    name: "mesa_shader_cache",
    switch: "MESA_SHADER_CACHE_DISABLE",
    off: &["1", "true"],
};

impl ShaderCache {
    /// The cache of the driver that gives Vulkan this `name` and `description`, if its rules are known.
    pub fn of(name: &str, description: &str) -> Option<Self> {
        if name == "NVIDIA" {
            Some(NVIDIA)
        } else if description.contains("Mesa") {
            Some(MESA)
        } else {
            None
        }
    }

    /// What to tell a user whose cache cannot be written. One who has turned it off is told nothing.
    pub fn warning(&self, machine: &HostMachine) -> Option<String> {
        if machine.variable(self.switch).is_some_and(|value| self.off.contains(&value)) {
            return None;
        }
        let fault = match self.folder(machine) {
            Some(folder) if machine.can_fill(&folder) => return None,
            Some(folder) => format!("cannot write its shader cache in {}", folder.display()),
            None => "has no HOME for its shader cache".to_owned(),
        };
        let variable = match machine.variable(self.variable) {
            Some(_) => self.variable,
            None => "XDG_CACHE_HOME",
        };
        Some(format!(
            "the GPU's driver {fault}, so every start compiles the shaders again: set {variable} \
             to a folder that can be written"
        ))
    }

    fn folder(&self, machine: &HostMachine) -> Option<PathBuf> {
        let path = |variable| machine.variable(variable).map(Path::new);
        if let Some(own) = path(self.variable) {
            return Some(own.into());
        }
        let caches = match path("XDG_CACHE_HOME") {
            Some(caches) => caches.into(),
            None => path("HOME")?.join(".cache"),
        };
        Some(caches.join(self.name))
    }
}
