//! What the operating system tells about this machine and this process. Only Linux tells it all.

use serde::{Deserialize, Serialize};

/// The hardware that a figure was measured on.
#[derive(Clone, Debug, Deserialize, PartialEq, Eq, Serialize)]
pub struct Machine {
    pub processor: String,
    pub cores: u16,
    pub memory_gib: Option<u64>,
}

impl Machine {
    pub fn current() -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Self {
            processor: field("/proc/cpuinfo", "model name")
                .unwrap_or_else(|| std::env::consts::ARCH.to_owned()),
            cores: cores.min(1024) as u16,
            memory_gib: bytes("/proc/meminfo", "MemTotal").map(|bytes| bytes.div_ceil(1 << 30)),
        }
    }
}

/// The most memory that this process has had resident.
pub fn peak_resident_bytes() -> Option<u64> {
    bytes("/proc/self/status", "VmHWM")
}

fn bytes(path: &str, name: &str) -> Option<u64> {
    Some(field(path, name)?.strip_suffix(" kB")?.parse::<u64>().ok()? * 1024)
}

fn field(path: &str, name: &str) -> Option<String> {
    let text = std::fs::read_to_string(path).ok()?;
    let mut fields = text.lines().filter_map(|line| line.split_once(':'));
    fields.find(|(key, _)| key.trim() == name).map(|(_, value)| value.trim().to_owned())
}
