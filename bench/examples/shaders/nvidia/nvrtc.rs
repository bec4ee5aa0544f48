//! NVRTC, the library that holds NVIDIA's CUDA compiler. It needs no card and no driver.

#![allow(unsafe_code)]

use std::{
    env,
    ffi::{CStr, CString, c_char, c_int, c_void},
    path::PathBuf,
    ptr,
};

use anyhow::{Context, Result, ensure};
use libloading::Library;

const LIBRARY: &str = "libnvrtc.so.13";
/// The environment variable that names the library's folder. Without it, the library path is searched.
const FOLDER: &str = "PIRX_NVRTC";

type Program = *mut c_void;
type Strings = *const *const c_char;
/// What every call returns: `nvrtcResult`.
type Status = c_int;
const SUCCESS: Status = 0;

/// The library's functions, with the signatures that `nvrtc.h` gives them.
pub struct Nvrtc {
    version: unsafe extern "C" fn(major: *mut c_int, minor: *mut c_int) -> Status,
    create: unsafe extern "C" fn(
        program: *mut Program,
        source: *const c_char,
        name: *const c_char,
        header_count: c_int,
        headers: Strings,
        header_names: Strings,
    ) -> Status,
    compile: unsafe extern "C" fn(Program, option_count: c_int, options: Strings) -> Status,
    log_size: unsafe extern "C" fn(Program, size: *mut usize) -> Status,
    log: unsafe extern "C" fn(Program, log: *mut c_char) -> Status,
    destroy: unsafe extern "C" fn(*mut Program) -> Status,
    _library: Library,
}

impl Nvrtc {
    pub fn load() -> Result<Self> {
        let path = PathBuf::from(env::var_os(FOLDER).unwrap_or_default()).join(LIBRARY);
        // SAFETY: loading NVIDIA's library runs its initialisers, which ask nothing of the caller.
        let library = unsafe { Library::new(path) }.with_context(|| {
            format!(
                "NVIDIA's compiler is missing: run `micromamba create -p DIR -c conda-forge \
                 cuda-nvrtc=13.2`, and set {FOLDER} to DIR/lib"
            )
        })?;
        // SAFETY: each field has its function's signature, and the library lives as long as they do.
        unsafe {
            Ok(Self {
                version: *library.get(b"nvrtcVersion")?,
                create: *library.get(b"nvrtcCreateProgram")?,
                compile: *library.get(b"nvrtcCompileProgram")?,
                log_size: *library.get(b"nvrtcGetProgramLogSize")?,
                log: *library.get(b"nvrtcGetProgramLog")?,
                destroy: *library.get(b"nvrtcDestroyProgram")?,
                _library: library,
            })
        }
    }

    pub fn version(&self) -> Result<String> {
        let mut major = 0;
        let mut minor = 0;
        // SAFETY: both pointers are to integers that may be written.
        check(unsafe { (self.version)(&mut major, &mut minor) })?;
        Ok(format!("{major}.{minor}"))
    }

    /// Compiles `source`, and returns the compiler's log. If it does not compile, the log is the error.
    pub fn compile(&self, source: &str, options: &[&CStr]) -> Result<String> {
        let source = CString::new(source)?;
        let options: Vec<_> = options.iter().map(|option| option.as_ptr()).collect();

        let mut program = ptr::null_mut();
        // SAFETY: the source ends in a zero. The name may be null, and so may lists of no headers.
        check(unsafe {
            (self.create)(&mut program, source.as_ptr(), ptr::null(), 0, ptr::null(), ptr::null())
        })?;
        // SAFETY: the program was just made, and the count is that of the options, which end in zeros.
        let status = unsafe { (self.compile)(program, options.len() as c_int, options.as_ptr()) };
        let log = self.log_of(program);
        // SAFETY: the program is not used again.
        check(unsafe { (self.destroy)(&mut program) })?;

        let log = log?;
        check(status).context(log.clone())?;
        Ok(log)
    }

    fn log_of(&self, program: Program) -> Result<String> {
        let mut size = 0;
        // SAFETY: the only caller passes a live program.
        check(unsafe { (self.log_size)(program, &mut size) })?;
        let mut log = vec![0u8; size];
        // SAFETY: the buffer has the size that NVRTC asked for, which counts the final zero.
        check(unsafe { (self.log)(program, log.as_mut_ptr().cast()) })?;
        Ok(CStr::from_bytes_until_nul(&log)?.to_string_lossy().into_owned())
    }
}

fn check(status: Status) -> Result<()> {
    ensure!(status == SUCCESS, "NVRTC returned error {status}");
    Ok(())
}
