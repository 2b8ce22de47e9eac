//! A new plugin's folder, from the templates in `sdk/templates`.

use std::{
    collections::BTreeMap,
    fs,
    path::{self, Path, PathBuf},
    sync::LazyLock,
};

use paddock_common::{IoContext, Reason, Result};
use paddock_package::{Kind, Manifest};

use crate::Language;

/// The templates, the WIT and the SDK's source: all that a plugin needs, with no registry.
/// The keys are paths in Paddock's repository.
static SOURCES: LazyLock<BTreeMap<PathBuf, String>> = LazyLock::new(|| {
    serde_json::from_str(include_str!("../bundled/scaffold.json"))
        .expect("`cargo xtask bundle` wrote it")
});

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
    Ok(name)
}

fn files(kind: Kind, language: Language) -> Vec<(PathBuf, String)> {
    let template = |part: &str| format!("sdk/templates/{}/{part}", language.name());
    let mut files = [
        copy("wit", "wit"),
        copy(&format!("sdk/templates/common/{kind}"), ""),
    ]
    .concat();
    if language != Language::Rust {
        if kind.has_services() {
            files.extend(copy(&template("services"), ""));
        }
        return [
            files,
            copy(&template("common"), ""),
            copy(&template(kind.as_str()), ""),
        ]
        .concat();
    }

    let text = |part: &str| SOURCES[Path::new(&template(part))].as_str();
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
        copy("wit", &format!("{SDK}/wit")),
        copy("sdk/src", &format!("{SDK}/src")),
        copy("sdk/url/src", &format!("{SDK}/url/src")),
    ]
    .concat()
}

/// The files below the directory `from`, as they are to be named below `to`.
fn copy(from: &str, to: &str) -> Vec<(PathBuf, String)> {
    let mut files = Vec::new();
    for (path, text) in SOURCES.iter() {
        if let Ok(name) = path.strip_prefix(from) {
            let name = name.to_string_lossy().replace("gitignore.in", ".gitignore");
            files.push((Path::new(to).join(name), text.clone()));
        }
    }
    files
}
