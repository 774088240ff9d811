//! libFuzzer's entry to [`donar_fuzz::upstream`].

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| donar_fuzz::upstream(bytes));
