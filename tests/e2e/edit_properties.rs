//! Whatever a file's encoding and line endings, an edit changes only the bytes that it names.

use paddock_common::Cancel;
use paddock_fs::Scope;
use proptest::{collection::vec, prelude::*, sample::select};
use serde_json::json;

use crate::support::{Home, seeded};

type Encode = fn(&str) -> Vec<u8>;

const ENCODINGS: &[Encode] = &[
    |text| text.into(),
    |text| format!("\u{feff}{text}").into(),
    |text| {
        format!("\u{feff}{text}")
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect()
    },
    |text| {
        format!("\u{feff}{text}")
            .encode_utf16()
            .flat_map(u16::to_be_bytes)
            .collect()
    },
    |text| encoding_rs::WINDOWS_1252.encode(text).0.into(),
];

#[test]
fn all_other_bytes_stay() {
    let home = Home::with_project();
    let runtime = home.runtime();
    let tools = runtime.toolbox().unwrap();
    let scope = Scope::builder(home.path("app"))
        .open_ambient(runtime.config())
        .unwrap();
    let text = |pieces: &'static [&'static str]| {
        vec(select(pieces), 0..12).prop_map(|pieces| pieces.concat())
    };
    let around = || text(&["a", " ", "\t", "\n", "\r\n", "\r", "é", "€", "$1", "\\"]);
    let new = text(&["b", "\n", "ü", "$0", "$&", "\\1"]);
    let cases = (
        select(ENCODINGS),
        around(),
        select(&["\n", "\r\n"][..]),
        new,
        around(),
    );

    let outcome = seeded(400).run(&cases, |(encode, before, ending, new, after)| {
        let old = encode(&format!("{before}<ö{ending}>{after}"));
        let file = home.write("app/file", &old);
        let arguments =
            json!({ "path": "file", "edits": [{ "oldText": "<ö\n>", "newText": new }] });
        let edited = tools.call("edit_file", arguments, &scope, &Cancel::default());
        // A file does not name its code page, so the byte for a letter that it lacks would be a guess.
        let is_code_page = encode("ü").len() == 1;
        if is_code_page && new.contains('ü') {
            prop_assert_eq!(edited.unwrap_err().reason().to_string(), "edit_unencodable");
            prop_assert_eq!(std::fs::read(file)?, old);
            return Ok(());
        }
        edited?;
        prop_assert_eq!(
            std::fs::read(file)?,
            encode(&format!("{before}{}{after}", new.replace('\n', ending)))
        );
        Ok(())
    });
    outcome.unwrap();
}
