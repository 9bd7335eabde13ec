//! What this process holds. Counting needs a process that does nothing else.

/// True if the calling test is the only one in its process. If not, runs it so, and it must pass.
pub fn is_alone() -> bool {
    if std::env::var_os("STRATA_TEST_ALONE").is_some() {
        return true;
    }
    let mut alone = std::process::Command::new(std::env::current_exe().unwrap());
    alone.args(["--include-ignored", "--nocapture", "--exact"]);
    alone.arg(std::thread::current().name().unwrap());
    // What the allocators keep in their caches would count as in use.
    alone.env("G_SLICE", "always-malloc").env("GLIBC_TUNABLES", "glibc.malloc.tcache_count=0");
    let report = super::succeed(alone.env("STRATA_TEST_ALONE", "1"));
    assert!(report.contains("1 passed"), "{report}");
    print!("{report}");
    false
}

/// This process's threads, and the bytes that it has allocated.
#[allow(unsafe_code, reason = "only the C library knows what GStreamer has allocated too")]
pub fn resources() -> (usize, usize) {
    #[repr(C)]
    struct MallocInfo([usize; 10]);
    // SAFETY: the function takes nothing, and returns a struct of ten `size_t`.
    unsafe extern "C" {
        safe fn mallinfo2() -> MallocInfo;
    }
    let [_, _, _, _, mapped, _, _, in_heap, _, _] = mallinfo2().0;
    (std::fs::read_dir("/proc/self/task").unwrap().count(), mapped + in_heap)
}
