//! libFuzzer's way in. `PARSER` says which parser gets the input.
#![no_main]

use std::sync::LazyLock;

static CHECK: LazyLock<fuzz::Check> = LazyLock::new(|| {
    let wanted = std::env::var("PARSER").unwrap_or_default();
    fuzz::PARSERS
        .iter()
        .find(|(name, _)| *name == wanted)
        .expect("PARSER names a parser")
        .1
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    CHECK(input);
});
