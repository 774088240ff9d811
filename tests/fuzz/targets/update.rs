//! libFuzzer's entry to [`donar_fuzz::update`].

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| donar_fuzz::update(bytes));
