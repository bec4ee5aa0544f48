//! What a test needs from outside its sandbox: a GPU, other programs, and the repository's files.

use std::{
    env,
    io::{self, Write},
    net::{SocketAddr, TcpListener, TcpStream, UdpSocket},
    path::{Path, PathBuf},
    process::{self, Child, Command, Stdio},
    sync::{
        LazyLock,
        atomic::{AtomicU16, Ordering::Relaxed},
    },
    thread,
};

use super::wait_until;

/// The path of a file in the repository, given from its root.
pub fn repository(file: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(file)
}

/// Whether `PIRX_SWEEP` asks for more cases than usual.
pub fn is_sweep() -> bool {
    env::var_os("PIRX_SWEEP").is_some()
}

/// Says that this test is skipped for want of something, or fails if `PIRX_REQUIRE` forbids that.
pub fn skip(install: &str) {
    assert!(env::var_os("PIRX_REQUIRE").is_none(), "this test cannot run: install {install}");
    skip_for_good(&format!("install {install}"));
}

/// Says that this test is skipped for a `reason` that no package could mend.
pub fn skip_for_good(reason: &str) {
    // The harness names each thread after the test that it runs.
    let thread = thread::current();
    let test = thread.name().unwrap_or("a test");
    // The harness would capture `eprintln!`, and hide it since the test passes.
    writeln!(io::stderr(), "SKIPPED {test}: {reason}").ok();
}

/// Whether `--backend gpu` can work here. If not, this test is skipped.
pub fn has_gpu() -> bool {
    static IS_FOUND: LazyLock<bool> = LazyLock::new(|| pirx::engine::Gpu::open(None).is_ok());
    if !*IS_FOUND {
        skip("a Vulkan driver (on Debian, mesa-vulkan-drivers and libvulkan1)");
    }
    *IS_FOUND
}

/// Whether `program` is installed. If not, this test is skipped, and `source` says where to get it.
pub fn has_program(program: &str, source: &str) -> bool {
    let is_found = is_installed(program);
    if !is_found {
        skip(&format!("{program} from {source}"));
    }
    is_found
}

pub fn is_installed(program: &str) -> bool {
    Command::new(program).arg("--help").output().is_ok()
}

/// An address on loopback that is free for TCP and UDP, for a program that cannot listen on port 0.
///
/// No other test gets it: each is given once, and lies below the ports that stand in for port 0.
pub fn free_address() -> SocketAddr {
    static TRIED: AtomicU16 = AtomicU16::new(0);
    // Two runs on one machine begin at different ports.
    let first = 20_000 + 100 * (process::id() % 100) as u16;
    loop {
        let address = SocketAddr::from(([127, 0, 0, 1], first + TRIED.fetch_add(1, Relaxed)));
        if TcpListener::bind(address).is_ok() && UdpSocket::bind(address).is_ok() {
            return address;
        }
    }
}

/// An outside program that serves on loopback. It is killed when dropped.
pub struct Daemon {
    process: Child,
    pub address: SocketAddr,
}

impl Daemon {
    /// Starts `command`, and waits until it accepts connections at `address`.
    #[track_caller]
    pub fn start(command: &mut Command, address: SocketAddr) -> Self {
        let mut daemon = Self { process: command.stdin(Stdio::null()).spawn().unwrap(), address };
        let is_listening = wait_until(|| {
            assert!(daemon.process.try_wait().unwrap().is_none(), "{command:?} has ended");
            TcpStream::connect(address).is_ok()
        });
        assert!(is_listening, "{command:?} never listened");
        daemon
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        self.process.kill().ok();
        self.process.wait().ok();
    }
}
