//! Settings of the process itself.

use std::env;

/// Raises the soft limit on open files, since the usual 1,024 is below the limit on connections.
pub fn allow_many_files() {
    #[cfg(unix)]
    {
        use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
        let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
        // macOS states no maximum, and may refuse to raise the limit past 10,240.
        let current = maximum.or(current.map(|current| current.max(10_240)));
        setrlimit(Resource::Nofile, Rlimit { current, maximum }).ok();
    }
}

/// Has a crash leave no core file, which would hold the process's secrets.
pub fn forbid_core_dumps() {
    #[cfg(unix)]
    {
        use rustix::process::{Resource, Rlimit, setrlimit};
        setrlimit(Resource::Core, Rlimit { current: Some(0), maximum: Some(0) }).ok();
    }
}

/// Turns off Mesa's layer for choosing a device, if there is no desktop session. It would print
/// errors about Wayland whenever adapters are listed, and pirx ranks them itself.
#[allow(unsafe_code)]
pub fn silence_mesa() {
    if env::var_os("XDG_RUNTIME_DIR").is_none() {
        // SAFETY: this calls C's `setenv`, which is sound while there is no other thread.
        unsafe { env::set_var("NODEVICE_SELECT", "1") };
    }
}
