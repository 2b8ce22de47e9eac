//! A component that knows nothing of Paddock, and imports what no host of its kind has.

// Its exports link only as WebAssembly, and wit-bindgen writes all of the unsafe code.
#![cfg(target_family = "wasm")]
#![allow(missing_docs, unreachable_pub, unsafe_code)]

wit_bindgen::generate!({
    inline: "
        package wasi:vault@0.2.0;
        interface secrets { count: func() -> u32; }
        world needy {
            import secrets;
            import today: func() -> u32;
            export sum: func() -> u32;
        }
    ",
});

struct Needy;

export!(Needy);

impl Guest for Needy {
    fn sum() -> u32 {
        wasi::vault::secrets::count() + today()
    }
}
