//! libFuzzer's entry to [`donar_fuzz::gdnsd`].

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| donar_fuzz::gdnsd(bytes));
