//! Each test lays out a machine on which a card would work, breaks it, and reads the explanation.

use std::{
    fs::{self, Permissions},
    io,
    os::unix::fs::{MetadataExt, PermissionsExt},
    path::{Path, PathBuf},
};

use tempfile::TempDir;

use super::{cache::ShaderCache, cause_outside_linux, causes, machine::HostMachine};

const ADDRESS: &str = "0000:01:00.0";
const LOADER: &str = "/usr/lib64/libvulkan.so.1";
const NVIDIA_DRIVER: &str = "/usr/lib64/libGLX_nvidia.so.0";
const NVIDIA_ICD: &str = "/usr/share/vulkan/icd.d/nvidia_icd.json";
const RADEON_ICD: &str = "/usr/share/vulkan/icd.d/radeon_icd.x86_64.json";
const LAVAPIPE_ICD: &str = "/usr/share/vulkan/icd.d/lvp_icd.x86_64.json";
const RENDER_NODE: &str = "/dev/dri/renderD128";

/// What is said of a machine on which no fault can be found.
const SOUND_NVIDIA: &str = "seems to be in place";
const SOUND_MESA: &str = "probably too old";

/// A machine in a temporary folder. Its user owns no file and is in no group.
struct Host {
    machine: HostMachine,
    _folder: TempDir,
}

fn access_as_a_stranger(path: &Path) -> io::Result<()> {
    if fs::metadata(path)?.mode() & 0o006 == 0o006 {
        Ok(())
    } else {
        Err(rustix::io::Errno::ACCESS.into())
    }
}

impl Host {
    /// A server with the loader and lavapipe, whose only display chip is its board's.
    fn without_a_card() -> Self {
        let folder = TempDir::new().unwrap();
        let machine = HostMachine {
            root: folder.path().into(),
            variables: Default::default(),
            access: access_as_a_stranger,
        };
        Self { machine, _folder: folder }
            .device("0000:00:01.0", "PCI_CLASS=30000\nPCI_ID=1A03:2000\nDRIVER=ast")
            .device("0000:00:02.0", "PCI_CLASS=20000\nPCI_ID=8086:1521\nDRIVER=igb")
            .device("0000:00:03.0", "PCI_CLASS=120000\nPCI_ID=8086:7D1D\nDRIVER=intel_vpu")
            .file(LOADER)
            .file("/usr/lib64/libvulkan_lvp.so")
            .icd(LAVAPIPE_ICD, "/usr/lib64/libvulkan_lvp.so")
    }

    fn nvidia() -> Self {
        Self::without_a_card()
            .device(ADDRESS, "DRIVER=nvidia\nPCI_CLASS=30200\nPCI_ID=10DE:27B8")
            .write("/sys/module/nvidia/version", "570.86.15\n")
            .file("/dev/nvidiactl")
            .file("/dev/nvidia0")
            .file(NVIDIA_DRIVER)
            .file("/usr/lib64/libnvidia-glcore.so.570.86.15")
            .file("/usr/lib64/libEGL.so.1")
            .file("/usr/lib64/libXext.so.6")
            .icd(NVIDIA_ICD, "libGLX_nvidia.so.0")
    }

    /// A container that was given the card, and none of the driver's graphics.
    fn cuda_container() -> Self {
        Self::nvidia().file("/.dockerenv").remove(NVIDIA_DRIVER).remove(NVIDIA_ICD)
    }

    fn amd() -> Self {
        Self::without_a_card()
            .device(ADDRESS, "DRIVER=amdgpu\nPCI_CLASS=30000\nPCI_ID=1002:7550")
            .file(&format!("/sys/bus/pci/devices/{ADDRESS}/drm/card0/dev"))
            .file(&format!("/sys/bus/pci/devices/{ADDRESS}/drm/renderD128/dev"))
            .file(RENDER_NODE)
            .file("/usr/lib64/libvulkan_radeon.so")
            .icd(RADEON_ICD, "/usr/lib64/libvulkan_radeon.so")
    }

    fn path(&self, path: &str) -> PathBuf {
        self.machine.root.join(&path[1..])
    }

    fn write(self, path: &str, content: &str) -> Self {
        fs::create_dir_all(self.path(path).parent().unwrap()).unwrap();
        fs::write(self.path(path), content).unwrap();
        self.mode(path, 0o666)
    }

    fn file(self, path: &str) -> Self {
        self.write(path, "")
    }

    fn folder(self, path: &str, mode: u32) -> Self {
        fs::create_dir_all(self.path(path)).unwrap();
        self.mode(path, mode)
    }

    fn mode(self, path: &str, mode: u32) -> Self {
        fs::set_permissions(self.path(path), Permissions::from_mode(mode)).unwrap();
        self
    }

    fn remove(self, path: &str) -> Self {
        fs::remove_file(self.path(path)).unwrap();
        self
    }

    fn device(self, address: &str, uevent: &str) -> Self {
        self.write(&format!("/sys/bus/pci/devices/{address}/uevent"), uevent)
    }

    fn icd(self, path: &str, library: &str) -> Self {
        self.write(path, &serde_json::json!({ "ICD": { "library_path": library } }).to_string())
    }

    fn set(mut self, name: &str, value: &str) -> Self {
        self.machine.variables.insert(name.into(), value.into());
        self
    }

    /// Asserts that there is one cause for each of `texts`, and that each holds its text.
    #[track_caller]
    fn says(self, texts: &[&str]) -> Self {
        let said: Vec<_> = causes(&self.machine).iter().map(ToString::to_string).collect();
        let agrees =
            said.len() == texts.len() && said.iter().zip(texts).all(|(a, b)| a.contains(b));
        assert!(agrees, "{said:#?} is not {texts:#?}");
        self
    }

    /// The warning about the cache of NVIDIA's driver.
    fn nvidia_cache(&self) -> Option<String> {
        ShaderCache::of("NVIDIA", "570.86.15").unwrap().warning(&self.machine)
    }

    /// The warning about Mesa's cache.
    fn mesa_cache(&self) -> Option<String> {
        ShaderCache::of("radv", "Mesa 25.0.7").unwrap().warning(&self.machine)
    }
}

#[test]
fn other_devices_on_the_bus_are_no_cards() {
    Host::without_a_card().says(&["no NVIDIA, AMD or Intel card"]);
}

#[test]
fn wsl_is_told_from_a_machine_without_a_card() {
    Host::without_a_card().file("/dev/dxg").says(&["run on Windows itself"]);
}

#[test]
fn a_card_needs_its_vendors_kernel_driver() {
    let host = Host::without_a_card()
        .device(ADDRESS, "PCI_CLASS=30200\nPCI_ID=10DE:27B8")
        .says(&["the NVIDIA card at 0000:01:00.0 has no kernel driver"])
        .device(ADDRESS, "DRIVER=nouveau\nPCI_CLASS=30200\nPCI_ID=10DE:27B8")
        .says(&["kernel driver nouveau: bind it to nvidia"]);
    host.device(ADDRESS, "DRIVER=vfio-pci\nPCI_CLASS=30000\nPCI_ID=8086:56A0")
        .says(&["kernel driver vfio-pci: bind it to i915 or xe"]);
}

#[test]
fn a_container_sees_cards_that_it_was_not_given() {
    let nvidia = || Host::nvidia().remove("/dev/nvidia0");
    nvidia().file("/.dockerenv").says(&["--gpus all"]);
    nvidia().file("/run/.containerenv").says(&["not given to this container"]);
    nvidia().set("KUBERNETES_SERVICE_HOST", "host").says(&["the pod's limits"]);
    Host::amd().remove(RENDER_NODE).file("/.dockerenv").says(&["--device /dev/dri"]);
}

#[test]
fn a_host_may_lack_the_device_files() {
    Host::nvidia().remove("/dev/nvidia0").says(&["run nvidia-smi once as root"]);
    Host::amd().remove(RENDER_NODE).says(&["/dev: turn off whatever hides devices"]);
}

#[test]
fn of_several_cards_the_one_that_was_given_is_explained() {
    Host::amd()
        .device("0000:00:09.0", "DRIVER=amdgpu\nPCI_CLASS=30000\nPCI_ID=1002:7550")
        .file("/sys/bus/pci/devices/0000:00:09.0/drm/renderD129/dev")
        .file("/.dockerenv")
        .says(&["Mesa does not list the AMD card at 0000:01:00.0"]);
}

#[test]
fn each_vendor_is_explained_and_a_shared_cause_is_given_once() {
    Host::nvidia()
        .device("0000:00:09.0", "DRIVER=i915\nPCI_CLASS=30000\nPCI_ID=8086:A780")
        .file("/sys/bus/pci/devices/0000:00:09.0/drm/renderD128/dev")
        .file(RENDER_NODE)
        .remove(LOADER)
        .says(&["libvulkan1", "the Intel card at 0000:00:09.0 has no Vulkan driver"]);
}

#[test]
fn a_device_file_needs_its_group() {
    let host = Host::amd().mode(RENDER_NODE, 0o660);
    let group = fs::metadata(host.path(RENDER_NODE)).unwrap().gid();
    host.says(&[&format!("{RENDER_NODE}: add it to group {group}, usually called `render`")]);

    Host::nvidia().mode("/dev/nvidiactl", 0o660).says(&["may not open /dev/nvidiactl"]);
    Host::nvidia()
        .mode("/dev/nvidia0", 0o660)
        .says(&["may not open /dev/nvidia0"])
        .file("/dev/nvidia1")
        .says(&[SOUND_NVIDIA]);
}

#[test]
fn a_control_group_may_forbid_a_device_file() {
    let mut host = Host::amd();
    host.machine.access = |_| Err(rustix::io::Errno::PERM.into());
    host.says(&["control group forbids /dev/dri/renderD128"]);
}

#[test]
fn the_loader_is_found_wherever_the_process_would_find_it() {
    let without = || Host::amd().remove(LOADER);
    without()
        .file("/opt/lib/libvulkan.so.1")
        .write("/etc/ld.so.cache", "\0/lib/libvulkan.so.10\0")
        .says(&["libvulkan1"])
        .set("LD_LIBRARY_PATH", "/absent:/opt/lib")
        .says(&[SOUND_MESA]);
    without().write("/etc/ld.so.cache", "\0/opt/lib/libvulkan.so.1\0").says(&[SOUND_MESA]);
    without().write("/proc/self/maps", "r-xp /opt/libvulkan.so.1.4.309\n").says(&[SOUND_MESA]);
}

#[test]
fn a_list_of_icd_files_hides_the_drivers_that_it_lacks() {
    Host::nvidia()
        .set("VK_ICD_FILENAMES", LAVAPIPE_ICD)
        .says(&["VK_ICD_FILENAMES leaves out"])
        .set("VK_DRIVER_FILES", &format!("{LAVAPIPE_ICD}:{NVIDIA_ICD}"))
        .says(&[SOUND_NVIDIA])
        .set("VK_DRIVER_FILES", "/usr/share/vulkan/icd.d")
        .says(&[SOUND_NVIDIA])
        .set("VK_DRIVER_FILES", "/absent.json")
        .says(&["VK_DRIVER_FILES leaves out"]);
}

#[test]
fn the_loaders_filters_hide_a_driver() {
    for glob in ["*", "RADEON*", "*x86_64.json", "lvp*,*deon*", "radeon_icd.x86_64.json"] {
        Host::amd()
            .set("VK_LOADER_DRIVERS_DISABLE", glob)
            .says(&["VK_LOADER_DRIVERS_DISABLE leaves out"])
            .set("VK_LOADER_DRIVERS_SELECT", glob)
            .says(&[SOUND_MESA]);
    }
    for glob in ["lvp*", "*radeon", "radeon"] {
        Host::amd()
            .set("VK_LOADER_DRIVERS_DISABLE", glob)
            .says(&[SOUND_MESA])
            .set("VK_LOADER_DRIVERS_SELECT", glob)
            .says(&["VK_LOADER_DRIVERS_SELECT leaves out"]);
    }
}

#[test]
fn wgpus_variable_may_leave_out_vulkan() {
    Host::nvidia()
        .set("WGPU_BACKEND", "gl")
        .says(&["WGPU_BACKEND leaves out"])
        .set("WGPU_BACKEND", "gl, Vulkan")
        .says(&[SOUND_NVIDIA]);
}

#[test]
fn an_icd_file_may_name_a_library_that_is_elsewhere() {
    Host::nvidia()
        .icd(NVIDIA_ICD, "/opt/libGLX_nvidia.so.0")
        .says(&["nvidia_icd.json names the driver /opt/libGLX_nvidia.so.0, which is not there"])
        .icd("/etc/vulkan/icd.d/nvidia_icd.json", NVIDIA_DRIVER)
        .says(&[SOUND_NVIDIA]);
}

#[test]
fn the_container_toolkit_must_be_asked_for_graphics() {
    Host::cuda_container()
        .says(&["NVIDIA_DRIVER_CAPABILITIES=compute,graphics,utility"])
        .set("NVIDIA_DRIVER_CAPABILITIES", "compute,utility")
        .remove(LOADER)
        .says(&["`graphics` capability", "libvulkan1"]);
}

#[test]
fn a_sandbox_that_hides_the_bus_is_explained_by_its_device_files() {
    Host::cuda_container()
        .remove(&format!("/sys/bus/pci/devices/{ADDRESS}/uevent"))
        .says(&["`graphics` capability"]);
}

#[test]
fn a_driver_for_compute_only_is_told_on_the_host_and_in_its_containers() {
    let cause = ["installed for compute only"];
    Host::cuda_container().remove("/.dockerenv").says(&cause);
    Host::cuda_container().set("NVIDIA_DRIVER_CAPABILITIES", "utility,graphics").says(&cause);
    Host::cuda_container().set("NVIDIA_DRIVER_CAPABILITIES", "all").says(&cause);
    Host::cuda_container().file("/usr/local/nvidia/lib64/libcuda.so.1").says(&cause);
}

fn cluster_that_mounts_the_driver() -> Host {
    Host::cuda_container()
        .file("/usr/local/nvidia/lib64/libGLX_nvidia.so.0")
        .icd("/usr/local/nvidia/share/vulkan/icd.d/nvidia_icd.json", "libGLX_nvidia.so.0")
}

#[test]
fn a_driver_that_a_cluster_mounts_needs_both_variables() {
    let icd_file = "/usr/local/nvidia/share/vulkan/icd.d/nvidia_icd.json";
    let register = format!("set VK_ADD_DRIVER_FILES={icd_file}");
    cluster_that_mounts_the_driver()
        .says(&["add /usr/local/nvidia/lib64 to LD_LIBRARY_PATH", &register])
        .set("LD_LIBRARY_PATH", "/usr/local/nvidia/lib64")
        .says(&[&register])
        .set("VK_ADD_DRIVER_FILES", icd_file)
        .says(&[SOUND_NVIDIA]);
}

#[test]
fn nvidias_driver_needs_an_icd_file_that_can_be_read() {
    Host::nvidia()
        .write(NVIDIA_ICD, "{ \"ICD\": ")
        .says(&["no ICD file registers"])
        .icd("/home/me/.config/vulkan/icd.d/nvidia_icd.json", "libGLX_nvidia.so.0")
        .set("HOME", "/home/me")
        .says(&[SOUND_NVIDIA]);
}

#[test]
fn nvidias_driver_needs_libraries_that_a_slim_image_lacks() {
    Host::nvidia()
        .remove("/usr/lib64/libEGL.so.1")
        .remove("/usr/lib64/libXext.so.6")
        .says(&["libegl1", "libxext6"]);
}

#[test]
fn nvidias_libraries_must_be_of_the_kernel_drivers_version() {
    Host::nvidia()
        .write("/sys/module/nvidia/version", "550.54.14\n")
        .says(&["is version 550.54.14,"]);
}

#[test]
fn a_mig_slice_is_told_by_its_name() {
    for (variable, devices) in [
        ("NVIDIA_VISIBLE_DEVICES", "MIG-c42101f0-a1fa-5b68-8908-7c5c887f28bd"),
        ("NVIDIA_VISIBLE_DEVICES", "0:1"),
        ("CUDA_VISIBLE_DEVICES", "MIG-GPU-9e4aeb94/2/0"),
    ] {
        Host::cuda_container().set(variable, devices).says(&["MIG slices"]);
    }
    Host::nvidia().set("NVIDIA_VISIBLE_DEVICES", "0,GPU-9e4aeb94").says(&[SOUND_NVIDIA]);
}

#[test]
fn mig_is_the_cause_only_if_every_card_is_sliced() {
    Host::nvidia()
        .file("/proc/driver/nvidia/capabilities/mig/config")
        .folder("/proc/driver/nvidia/capabilities/gpu0/mig", 0o755)
        .says(&[SOUND_NVIDIA])
        .file("/proc/driver/nvidia/capabilities/gpu0/mig/gi1/access")
        .says(&["MIG slices"])
        .file("/dev/nvidia1")
        .says(&[SOUND_NVIDIA]);
}

#[test]
fn mesa_is_missing_or_else_too_old() {
    Host::amd().says(&["probably too old"]).remove(RADEON_ICD).says(&["mesa-vulkan-drivers"]);
}

#[test]
fn an_instinct_accelerator_cannot_work() {
    Host::amd()
        .device(ADDRESS, "DRIVER=amdgpu\nPCI_CLASS=120000\nPCI_ID=1002:74A1")
        .says(&["accelerator without graphics"]);
}

#[test]
fn other_systems_get_a_short_answer() {
    let host = Host::without_a_card();
    assert!(cause_outside_linux(&host.machine).to_string().contains("update its driver"));
    let host = host.set("WGPU_BACKEND", "gl");
    assert!(cause_outside_linux(&host.machine).to_string().contains("WGPU_BACKEND"));
}

#[test]
fn a_read_only_home_has_no_shader_cache() {
    let host = Host::without_a_card().folder("/home/me", 0o755);
    assert!(host.nvidia_cache().unwrap().contains("has no HOME"));

    let host = host.set("HOME", "/home/me");
    assert!(host.nvidia_cache().unwrap().contains("in /home/me/.cache/nvidia,"));
    assert!(host.mesa_cache().unwrap().contains("set XDG_CACHE_HOME"));

    let host = host.folder("/var/cache/pirx", 0o777).set("XDG_CACHE_HOME", "/var/cache/pirx");
    assert_eq!(host.nvidia_cache(), None);
    assert_eq!(host.mesa_cache(), None);
}

#[test]
fn a_drivers_own_variables_decide_about_its_cache() {
    let host = Host::without_a_card()
        .folder("/home/me", 0o777)
        .set("HOME", "/home/me")
        .file("/a-file")
        .set("MESA_SHADER_CACHE_DIR", "/a-file/cache");
    assert_eq!(host.nvidia_cache(), None);
    assert!(host.mesa_cache().unwrap().contains("set MESA_SHADER_CACHE_DIR"));
    assert_eq!(host.set("MESA_SHADER_CACHE_DISABLE", "true").mesa_cache(), None);

    assert_eq!(Host::without_a_card().set("__GL_SHADER_DISK_CACHE", "0").nvidia_cache(), None);
    assert!(ShaderCache::of("AMD open-source driver", "2025.Q1").is_none());
}

#[test]
fn this_machine_asks_the_system_what_may_be_written() {
    let folder = TempDir::new().unwrap();
    let machine = HostMachine::this();
    assert!(machine.can_fill(&folder.path().join("cache/nvidia")));
    assert!((machine.access)(&folder.path().join("absent")).is_err());
}
