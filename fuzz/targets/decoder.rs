#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| drop(strata_tools::fuzzing::decoder(input)));
