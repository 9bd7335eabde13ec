#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    strata_tools::fuzzing::h264(input);
});
