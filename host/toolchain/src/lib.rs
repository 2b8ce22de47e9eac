//! Builds Rust crates as WebAssembly components.
//!
//! `paddock plugin build`, the bundling task and the tests all choose their compiler here. It is a
//! crate of its own so that the bundling task can be built without the host that it bundles for.
//!
//! ```
//! use paddock_common::Reason;
//! use paddock_toolchain::RustToolchain;
//!
//! let toolchain = RustToolchain::find()?;
//! let error = toolchain.build("/".as_ref(), &["--release"]).unwrap_err();
//! assert_eq!(error.reason(), &Reason::BUILD_FAILED); // There is no Cargo.toml in `/`.
//! # Ok::<(), paddock_common::Error>(())
//! ```

use std::{
    env,
    ffi::OsString,
    path::{Path, PathBuf},
    process::{Command, Stdio},
    sync::Arc,
};

use paddock_common::{IoContext, Reason, Result, programs::SearchPath};
use serde::Deserialize;

const COMPONENTS: &str = "wasm32-wasip2";
const DEBIAN_RUSTC: &str = "/usr/bin/rustc";
const DEBIAN_CARGO: &str = "/usr/bin/cargo";
const DEBIAN_LIBC: &str = "/usr/lib/wasm32-wasi";

/// A Rust compiler that can produce components.
#[derive(Debug)]
pub struct RustToolchain {
    target: &'static str,
    sysroot: PathBuf,
    /// Set when Debian's compiler builds the standard library itself. It ships no Wasm linker, so
    /// this directory of rustup's lends one.
    borrowed_linker: Option<PathBuf>,
    programs: Arc<SearchPath>,
}

impl RustToolchain {
    /// Takes the `rustc` on `PATH` if it has the Wasm target, and otherwise Debian's packages.
    pub fn find() -> Result<Self> {
        Self::for_target(COMPONENTS)
    }

    /// Like [`Self::find`], and a toolchain in `folder` itself counts too.
    pub fn for_folder(folder: &Path) -> Result<Self> {
        Self::among(Arc::new(SearchPath::for_build(folder)), COMPONENTS)
    }

    /// For another Wasm target, as a benchmark's peer needs.
    pub fn for_target(target: &'static str) -> Result<Self> {
        Self::among(SearchPath::current(), target)
    }

    fn among(programs: Arc<SearchPath>, target: &'static str) -> Result<Self> {
        let rustc = || programs.command("rustc");
        let usual = || {
            ask(rustc(), &["--print", "target-libdir", "--target", target])
                .filter(|dir| dir.is_dir())?;
            Some(Self {
                target,
                sysroot: ask(rustc(), &["--print", "sysroot"])?,
                borrowed_linker: None,
                programs: programs.clone(),
            })
        };
        let debian = || {
            let sysroot = ask(
                programs.command_at(DEBIAN_RUSTC.as_ref()),
                &["--print", "sysroot"],
            )?;
            let linker = ask(rustc(), &["--print", "target-libdir"])?.with_file_name("bin");
            let parts = [
                sysroot.join("lib/rustlib/src/rust/library"),
                Path::new(DEBIAN_LIBC).join("libc.a"),
                DEBIAN_CARGO.into(),
                linker.join("wasm-component-ld"),
            ];
            parts.iter().all(|part| part.exists()).then_some(Self {
                target,
                sysroot,
                borrowed_linker: Some(linker),
                programs: programs.clone(),
            })
        };
        usual().or_else(debian).ok_or_else(|| {
            Reason::TOOLCHAIN_MISSING.error(format!(
                "Rust cannot build for {target} here; run `rustup target add {target}`, or where that is not \
                 possible, on Debian 12: `apt-get install rustc-web cargo-web rust-web-src wasi-libc`"
            ))
        })
    }

    /// Runs `cargo build` with `args` in `project`, and returns the components that it made.
    /// Compiler messages go to this process's stderr.
    pub fn build(&self, project: &Path, args: &[&str]) -> Result<Vec<PathBuf>> {
        let project = project.canonicalize().cannot("open", project)?;
        let mut cargo = match self.borrowed_linker {
            Some(_) => self.programs.command_at(DEBIAN_CARGO.as_ref()),
            None => self.programs.command("cargo"),
        };
        cargo
            .current_dir(&project)
            .args([
                "build",
                "--target",
                self.target,
                "--message-format=json-render-diagnostics",
            ])
            .args(args);
        // A directory of their own, or the host's compiler and this one would undo each other's work.
        let targets = env::var_os("CARGO_TARGET_DIR").and_then(|dir| std::path::absolute(dir).ok());
        cargo.arg("--target-dir").arg(
            targets
                .unwrap_or_else(|| project.join("target"))
                .join("guests"),
        );

        let mut flags = vec!["-Ctarget-feature=+simd128".to_owned()];
        let cargo_home = env::var_os("CARGO_HOME")
            .map(PathBuf::from)
            .or_else(|| Some(env::home_dir()?.join(".cargo")));
        // Panic messages name source files, and a component is shared: it must not name this machine.
        // Crates in the project itself already have relative paths.
        let registries = cargo_home
            .and_then(|home| home.join("registry/src").read_dir().ok())
            .into_iter()
            .flatten();
        let sources = registries
            .flatten()
            .map(|registry| (registry.path(), "crates"));
        for (from, to) in [(self.sysroot.join("lib/rustlib/src/rust"), "rust")]
            .into_iter()
            .chain(sources)
        {
            flags.push(format!("--remap-path-prefix={}={to}", from.display()));
        }
        if let Some(linker) = &self.borrowed_linker {
            flags.extend([
                format!("-L{DEBIAN_LIBC}"),
                "-Clink-self-contained=no".to_owned(),
            ]);
            cargo
                .arg("-Zbuild-std=std,panic_abort")
                .env("RUSTC", DEBIAN_RUSTC)
                .env("RUSTC_BOOTSTRAP", "1");
            cargo.env(
                "PATH",
                self.path_with([linker.clone(), linker.join("gcc-ld")]),
            );
        }
        cargo.env("CARGO_ENCODED_RUSTFLAGS", flags.join("\x1f"));

        let output = cargo
            .stdin(Stdio::null())
            .stderr(Stdio::inherit())
            .output()
            .cannot("run", "cargo")?;
        if !output.status.success() {
            return Err(
                Reason::BUILD_FAILED.error(format!("cargo could not build {}", project.display()))
            );
        }
        let messages =
            serde_json::Deserializer::from_slice(&output.stdout).into_iter::<CargoMessage>();
        let files = messages
            .map_while(Result::ok)
            .flat_map(|message| message.filenames);
        Ok(files
            .filter(|file| {
                file.extension()
                    .is_some_and(|extension| extension == "wasm")
            })
            .collect())
    }

    fn path_with(&self, extra: [PathBuf; 2]) -> OsString {
        let all = self.programs.directories().iter().chain(&extra);
        env::join_paths(all).unwrap_or_else(|_| self.programs.variable())
    }
}

#[derive(Deserialize)]
struct CargoMessage {
    #[serde(default)]
    filenames: Vec<PathBuf>,
}

/// The path that a compiler prints, or `None` if it is missing or fails.
fn ask(mut rustc: Command, args: &[&str]) -> Option<PathBuf> {
    let output = rustc
        .args(args)
        .output()
        .ok()
        .filter(|output| output.status.success())?;
    Some(String::from_utf8(output.stdout).ok()?.trim_end().into())
}
