//! Paths as text.

use std::{
    ffi::OsStr,
    os::unix::ffi::OsStrExt,
    path::{Component, Path, PathBuf},
};

use super::spelling::look_alike;

/// Removes `.` and `..` from an absolute path without looking at the disk.
pub(crate) fn collapse(path: &Path) -> PathBuf {
    let mut collapsed = PathBuf::with_capacity(path.as_os_str().len());
    for component in path.components() {
        match component {
            Component::ParentDir => drop(collapsed.pop()),
            other => collapsed.push(other),
        }
    }
    collapsed
}

/// Like `starts_with`, but blind to ASCII case and to normal forms, as some file systems are.
/// For refusals only.
pub(super) fn lies_in(path: &Path, directory: &Path) -> bool {
    let (path, directory) = without_common_start(path, directory);
    let mut names = path.iter();
    directory.iter().all(|expected| {
        names
            .next()
            .is_some_and(|name| name.eq_ignore_ascii_case(expected) || look_alike(name, expected))
    })
}

/// Both paths from the last slash up to which they have the same bytes. Each change is compared with
/// dozens of paths, which mostly start alike, and comparing names takes far longer than comparing bytes.
fn without_common_start<'a>(one: &'a Path, other: &'a Path) -> (&'a Path, &'a Path) {
    let [one, other] = [one, other].map(|path| path.as_os_str().as_bytes());
    let same = one.iter().zip(other).take_while(|(a, b)| a == b).count();
    let slash = one[..same].iter().rposition(|&byte| byte == b'/');
    let rest = |bytes: &'a [u8]| Path::new(OsStr::from_bytes(&bytes[slash.unwrap_or(0)..]));
    (rest(one), rest(other))
}

/// Like `strip_prefix`, but blind to normal forms.
pub(super) fn strip_alike<'a>(path: &'a Path, directory: &Path) -> Option<&'a Path> {
    let mut names = path.iter();
    let is_inside = directory
        .iter()
        .all(|expected| names.next().is_some_and(|name| look_alike(name, expected)));
    is_inside.then_some(names.as_path())
}

#[cfg(test)]
proptest::proptest! {
    #![proptest_config(proptest::test_runner::Config {
        rng_seed: proptest::test_runner::RngSeed::Fixed(3), failure_persistence: None, cases: 3000, ..Default::default()
    })]

    #[test]
    fn lying_in_is_starting_with_but_for_case(path in "/[aA/.]{0,7}", directory in "/[aA/.]{0,5}") {
        let expected = Path::new(&path.to_lowercase()).starts_with(directory.to_lowercase());
        assert_eq!(lies_in(path.as_ref(), directory.as_ref()), expected);
    }
}
