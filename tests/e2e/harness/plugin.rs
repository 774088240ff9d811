//! A cost plugin that needs no wasm compiler, and whose effect shows in one answer.

use donar_core::random::Random;

const SHUNS_FIRST_REPLICA: &str = r#"(module
    (memory (export "memory") 40)
    (global $free (mut i32) (i32.const 64))
    (func (export "cabi_realloc") (param i32 i32 i32) (param $size i32) (result i32)
        (global.get $free)
        (global.set $free
            (i32.and (i32.add (i32.add (global.get $free) (local.get $size)) (i32.const 7)) (i32.const -8))))
    (func (export "donar:plugin/cost@1.0.0#costs")
        (param i32 i32 i32) (param $replicas i32) (param $costs i32) (param $length i32) (result i32)
        (local $row i32)
        (block $done (loop $next
            (br_if $done (i32.ge_u (local.get $row) (local.get $length)))
            (f32.store (i32.add (local.get $costs) (i32.mul (local.get $row) (i32.const 4))) (f32.const 1000))
            (local.set $row (i32.add (local.get $row) (local.get $replicas)))
            (br $next)))
        (i32.store (i32.const 0) (local.get $costs))
        (i32.store (i32.const 4) (local.get $length))
        (i32.const 0)))"#;

/// A plugin that makes the first replica cost every client a second, so that for [`WWW`](super::WWW)
/// Frankfurt goes to London. The padding is random, so no compression can shrink it.
pub fn plugin_that_shuns_fra(padding_bytes: usize) -> Vec<u8> {
    const CUSTOM_SECTION: u8 = 0;
    const NAME: &[u8] = b"padding";
    let mut random = Random::new(1);
    let mut section = leb128(NAME.len());
    section.extend(NAME);
    section.extend((0..padding_bytes).map(|_| (random.unit() * 256.0) as u8));

    let mut module = wat::parse_str(SHUNS_FIRST_REPLICA).unwrap();
    module.push(CUSTOM_SECTION);
    module.extend(leb128(section.len()));
    module.extend(section);
    module
}

/// How wasm writes a length: seven bits a byte, with the top bit set on all but the last.
fn leb128(mut number: usize) -> Vec<u8> {
    let mut bytes = Vec::new();
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
    bytes
}
