//! Settings of the process itself.

use std::env;

/// The usual soft limit of 1,024 open files is below the limit on connections.
pub fn allow_many_files() {
    #[cfg(unix)]
    {
        use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
        let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
        // macOS states no maximum, and may refuse more than this unless it is set already.
        let current = maximum.or(current.map(|current| current.max(10_240)));
        setrlimit(Resource::Nofile, Rlimit { current, maximum }).ok();
    }
}

/// Without a desktop session, Mesa's layer for choosing a device prints errors about Wayland
/// whenever adapters are listed. pirx ranks them itself, so it turns the layer off.
#[allow(unsafe_code)]
pub fn silence_mesa() {
    if env::var_os("XDG_RUNTIME_DIR").is_none() {
        // SAFETY: this calls C's `setenv`, which is sound while there is no other thread.
        unsafe { env::set_var("NODEVICE_SELECT", "1") };
    }
}
