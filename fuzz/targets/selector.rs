#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    gststrata::codec::fuzzing::selector(input);
});
