//! libFuzzer's entry to [`donar_fuzz::route53`].

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| donar_fuzz::route53(bytes));
