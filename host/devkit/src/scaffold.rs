//! A new plugin's folder, from the templates in `sdk/templates`.

use std::{
    fs,
    os::unix::fs::symlink,
    path::{self, Path, PathBuf},
};

use include_dir::{Dir, include_dir};
use paddock_common::{IoContext, Reason, Result};
use paddock_package::{Kind, Manifest};

use crate::Language;

/// The templates, the WIT and the SDK's source: all that a plugin needs, with no registry.
static EMBEDDED: Dir = include_dir!("$CARGO_MANIFEST_DIR/embedded");

const SDK: &str = "vendor/paddock-sdk";
const FOR_TOOLS: &str = r#"}
schemars = { version = "1", default-features = false, features = ["derive", "std"] }
serde = { version = "1", features = ["derive"] }"#;

/// Makes a small working plugin in `folder`, which must be new or empty. Returns the plugin's name,
/// which comes from the folder's.
pub fn scaffold(folder: &Path, kind: Kind, language: Language) -> Result<String> {
    let absolute = path::absolute(folder).cannot("create", folder)?;
    let name = absolute
        .file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .to_lowercase()
        .replace([' ', '.'], "-");
    if !Manifest::is_valid_name(&name) {
        return Err(Reason::USAGE.error(format!("the folder's name becomes the plugin's, and {name:?} will not do; use a letter, then letters, digits, `-` and `_`")));
    }
    if fs::read_dir(folder).is_ok_and(|mut entries| entries.next().is_some()) {
        return Err(Reason::PATH_OCCUPIED.error(format!(
            "{} is not empty; choose a new folder",
            folder.display()
        )));
    }

    for (path, text) in files(kind, language) {
        let text = text
            .replace("my-plugin", &name)
            .replace("my_plugin", &name.replace('-', "_"));
        let path = folder.join(path);
        fs::create_dir_all(path.parent().unwrap_or(folder))
            .and_then(|()| fs::write(&path, text))
            .cannot("write", &path)?;
    }
    if language == Language::Rust {
        symlink("../../wit", folder.join(SDK).join("wit")).cannot("write in", folder)?;
    }
    Ok(name)
}

fn files(kind: Kind, language: Language) -> Vec<(PathBuf, String)> {
    let template = |part: &str| format!("templates/{}/{part}", language.name());
    let mut files = [
        copy("wit", "wit"),
        copy(&format!("templates/common/{kind}"), ""),
    ]
    .concat();
    if language != Language::Rust {
        return [
            files,
            copy(&template("common"), ""),
            copy(&template(kind.as_str()), ""),
        ]
        .concat();
    }

    let text = |part: &str| {
        EMBEDDED
            .get_file(template(part))
            .and_then(|file| file.contents_utf8())
            .unwrap_or_default()
    };
    let manifest = match kind {
        Kind::Tool => {
            text("Cargo.toml.in").replace(", default-features = false }", &format!(" {FOR_TOOLS}"))
        }
        _ => text("Cargo.toml.in").to_owned(),
    };
    let versioned = |part| text(part).replace("SDK_VERSION", env!("CARGO_PKG_VERSION"));
    files.extend([
        ("Cargo.toml".into(), manifest),
        (".gitignore".into(), text("gitignore.in").to_owned()),
        (
            language.source_file().into(),
            text(&format!("{kind}.rs")).to_owned(),
        ),
        (Path::new(SDK).join("Cargo.toml"), versioned("sdk.toml.in")),
        (
            Path::new(SDK).join("url/Cargo.toml"),
            versioned("url.toml.in"),
        ),
    ]);
    [
        files,
        copy("sdk", &format!("{SDK}/src")),
        copy("url", &format!("{SDK}/url/src")),
    ]
    .concat()
}

/// The files directly in an embedded directory, as they are to be named under `to`.
fn copy(from: &str, to: &str) -> Vec<(PathBuf, String)> {
    let files = EMBEDDED.get_dir(from).into_iter().flat_map(Dir::files);
    let named =
        files.filter_map(|file| Some((file.path().file_name()?.to_str()?, file.contents_utf8()?)));
    named
        .map(|(name, text)| {
            (
                Path::new(to).join(name.replace("gitignore.in", ".gitignore")),
                text.to_owned(),
            )
        })
        .collect()
}
