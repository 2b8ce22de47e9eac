//! Runs a language's toolchain, embeds the manifest, and checks the result.

use std::{
    env, fs, io,
    path::{self, Path, PathBuf},
    process::{Command, Stdio},
    time::SystemTime,
};

use paddock_common::{IoContext, Reason, Result, programs::SearchPath, store};
use paddock_package::{Kind, Manifest, Package};
use paddock_runtime::{Plugin, Runtime};
use paddock_toolchain::RustToolchain;

use crate::Language;

/// What [`build`] writes in a plugin's folder: the component with its manifest.
pub const BUILT_FILE: &str = "plugin.wasm";

/// What `plugin sign` writes beside it.
const SIGNATURE_FILE: &str = "plugin.wasm.sig";
/// Types for editors and type checkers, made anew by each build.
const BINDINGS: &str = "bindings";
/// What a build does not depend on.
const NOT_SOURCE: [&str; 8] = [
    BUILT_FILE,
    SIGNATURE_FILE,
    BINDINGS,
    "cases.toml",
    "node_modules",
    "target",
    "__pycache__",
    "Cargo.lock",
];

/// Builds the plugin in `folder`. The toolchain's own messages go to this process's stderr.
pub fn build(runtime: &Runtime, folder: &Path) -> Result<Plugin> {
    let limits = runtime.config().limits();
    let folder = &folder.canonicalize().cannot("open", folder)?;
    let manifest = Manifest::read(&folder.join("plugin.toml"), limits)?;
    let scratch = tempfile::tempdir().cannot("write in", env::temp_dir())?;
    let world = world_of(folder, manifest.kind);
    let component = scratch.path().join("component.wasm");
    let component = match Language::of(folder) {
        Some(Language::Rust) => rust(folder),
        Some(Language::Python) => python(folder, &world, &component).map(|()| component),
        Some(Language::JavaScript) => {
            javascript(folder, manifest.kind, &world, &component).map(|()| component)
        }
        None => Err(Reason::BUILD_FAILED.error(format!(
            "{} has no Cargo.toml, app.py or app.js to build",
            folder.display()
        ))),
    }?;

    let package = Package::read(&component, Some(manifest), limits)?;
    let plugin = Plugin::from_package(package.clone())?;
    runtime.check(&plugin)?;
    let output = folder.join(BUILT_FILE);
    let previous = fs::read(&output)
        .ok()
        .map(paddock_common::Digest::of)
        .filter(|previous| previous != plugin.digest());
    store::write_shared(&output, package.bytes())?;
    if let Some(previous) = previous {
        // It fits only the bytes that have just been replaced.
        store::remove(&folder.join(SIGNATURE_FILE))?;
        runtime.forget_compiled(&previous)?;
    }
    Ok(plugin)
}

/// Whether `folder` has no built plugin, or a source file that is newer.
pub fn is_stale(folder: &Path) -> bool {
    fn has_newer(directory: &Path, built: SystemTime) -> bool {
        let is_source = |entry: &fs::DirEntry| {
            entry
                .file_name()
                .to_str()
                .is_none_or(|name| !name.starts_with('.') && !NOT_SOURCE.contains(&name))
        };
        fs::read_dir(directory)
            .into_iter()
            .flatten()
            .flatten()
            .filter(is_source)
            .any(|entry| match entry.metadata() {
                Ok(found) if found.is_dir() => has_newer(&entry.path(), built),
                found => found
                    .and_then(|found| found.modified())
                    .is_ok_and(|changed| changed > built),
            })
    }
    fs::metadata(folder.join(BUILT_FILE))
        .and_then(|built| built.modified())
        .map_or(true, |built| has_newer(folder, built))
}

/// A forge plugin has the world with pages if the code that connects it to the host names that interface.
fn world_of(folder: &Path, kind: Kind) -> String {
    let mentions = |(file, name): &(&str, &str)| {
        fs::read_to_string(folder.join(file)).is_ok_and(|source| source.contains(name))
    };
    let marks = [("app.py", "class Pages"), ("app.js", "export const pages")];
    if kind == Kind::Forge && marks.iter().any(mentions) {
        return "forge-pages-plugin".to_owned();
    }
    format!("{kind}-plugin")
}

fn rust(folder: &Path) -> Result<PathBuf> {
    let mut built = RustToolchain::for_folder(folder)?.build(folder, &["--release"])?;
    built.pop().ok_or_else(|| {
        Reason::BUILD_FAILED.error(
            "cargo made no component; Cargo.toml needs `crate-type = [\"cdylib\"]` under [lib]",
        )
    })
}

fn python(folder: &Path, world: &str, output: &Path) -> Result<()> {
    let tool = Tool::find(
        folder,
        ".venv/bin",
        "componentize-py",
        "python3 -m venv .venv && .venv/bin/pip install 'componentize-py==0.25.*'",
    );
    store::remove_tree(&folder.join(BINDINGS))?;
    tool.run(|command| command.args(["--quiet", "-d", "wit", "-w", world, "bindings", BINDINGS]))?;
    tool.run(|command| {
        command
            .args([
                "--quiet",
                "-d",
                "wit",
                "-w",
                world,
                "componentize",
                "app",
                "-o",
            ])
            .arg(output)
    })
}

fn javascript(folder: &Path, kind: Kind, world: &str, output: &Path) -> Result<()> {
    let jco = Tool::find(folder, "node_modules/.bin", "jco", "npm install");
    store::remove_tree(&folder.join(BINDINGS))?;
    jco.run(|command| {
        command.args(["guest-types", "wit", "--quiet", "-n", world, "-o", BINDINGS])
    })?;
    let script = jco.program.canonicalize().cannot("find", &jco.program)?;
    Tool {
        program: "node".into(),
        ..jco
    }
    .run(|command| {
        command.args([
            "--input-type=module",
            "--eval",
            include_str!("componentize.js"),
            "--",
        ]);
        command
            .arg(folder)
            .arg(world)
            .arg(output)
            .args(kind.has_services().then_some("http"))
            .current_dir(script.parent().unwrap_or(folder))
    })
}

/// A program of a toolchain, and the command that installs it.
struct Tool<'a> {
    folder: &'a Path,
    program: PathBuf,
    install: &'a str,
}

impl<'a> Tool<'a> {
    /// The project's own copy comes before one on `PATH`.
    fn find(folder: &'a Path, local_bin: &str, name: &str, install: &'a str) -> Self {
        let own = folder.join(local_bin).join(name);
        let programs = SearchPath::for_build(folder);
        let program = match path::absolute(own) {
            Ok(own) if own.is_file() => own,
            _ => programs.find(name).unwrap_or_else(|| name.into()),
        };
        Self {
            folder,
            program,
            install,
        }
    }

    fn run(&self, arguments: impl FnOnce(&mut Command) -> &mut Command) -> Result<()> {
        let program = self.program.display();
        let folder = self.folder.display();
        let programs = SearchPath::for_build(self.folder);
        let mut command = if self.program.is_absolute() {
            programs.command_at(&self.program)
        } else {
            programs.command(&self.program.to_string_lossy())
        };
        match arguments(command.current_dir(self.folder))
            .stdin(Stdio::null())
            .stdout(io::stderr())
            .status()
        {
            Ok(status) if status.success() => Ok(()),
            Ok(_) => Err(Reason::BUILD_FAILED.error(format!("{program} could not build {folder}"))),
            Err(error) => Err(Reason::TOOLCHAIN_MISSING.error(format!(
                "cannot run {program} ({}); to install it, run in {folder}: {}",
                error.kind(),
                self.install
            ))),
        }
    }
}
