use std::{
    fs,
    path::{Path, PathBuf},
    sync::LazyLock,
};

use paddock_common::{Digest, Limits};
use paddock_runtime::{Manifest, Package};
use paddock_toolchain::RustToolchain;

use super::Home;

pub(crate) fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("../..")
        .canonicalize()
        .unwrap()
}

/// The component of a test guest or an example, without a manifest. All are built at first use.
pub(crate) fn guest(name: &str) -> String {
    static BUILT: LazyLock<Vec<PathBuf>> = LazyLock::new(|| {
        let folders = ["tests/guests", "plugins/examples"]
            .into_iter()
            .flat_map(|parent| fs::read_dir(repository().join(parent)).unwrap());
        let packages: Vec<_> = folders
            .map(|folder| format!("--package={}", folder.unwrap().file_name().display()))
            .collect();
        let args: Vec<&str> = ["--quiet", "--profile=guest"]
            .into_iter()
            .chain(packages.iter().map(String::as_str))
            .collect();
        RustToolchain::find()
            .unwrap()
            .build(&repository(), &args)
            .unwrap()
    });
    let built = BUILT
        .iter()
        .find(|file| *file.file_stem().unwrap() == *name.replace('-', "_"));
    built.unwrap().to_str().unwrap().to_owned()
}

impl Home {
    /// Writes a guest with a manifest to `file`, as a build would, and returns its digest.
    pub(crate) fn pack(&self, file: &str, component: &str, manifest: &str) -> Digest {
        let manifest =
            Manifest::read(&self.write("manifest.toml", manifest), &Limits::default()).unwrap();
        let package = Package::assemble(&fs::read(guest(component)).unwrap(), manifest).unwrap();
        self.write(file, package.bytes());
        Digest::of(package.bytes())
    }

    /// Installs a guest as `name`. `rest` is the rest of its manifest.
    pub(crate) fn install(&self, component: &str, name: &str, rest: &str) {
        self.write(
            "plugin.toml",
            format!("name = '{name}'\nversion = '1'\n{rest}"),
        );
        self.run(&[
            "plugin",
            "install",
            &guest(component),
            "--manifest",
            "plugin.toml",
            "--yes",
        ])
        .ok();
    }

    pub(crate) fn install_example(&self, name: &str) {
        let manifest = repository()
            .join("plugins/examples")
            .join(name)
            .join("plugin.toml");
        self.run(&[
            "plugin",
            "install",
            &guest(name),
            "--manifest",
            manifest.to_str().unwrap(),
            "--yes",
        ])
        .ok();
    }

    /// A home with the misbehaving forge plugin, as `unruly`, for `hosts`.
    pub(crate) fn with_unruly_forge(hosts: &str) -> Self {
        let home = Self::new();
        home.install(
            "unruly-forge",
            "unruly",
            &format!("kind = 'forge'\nhosts = [{hosts}]"),
        );
        home
    }
}
