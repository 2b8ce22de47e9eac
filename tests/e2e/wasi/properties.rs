//! Random file calls, made through a guest and natively.

use std::{
    cell::{Cell, RefCell},
    collections::BTreeMap,
    fs,
    os::{fd::OwnedFd, unix::fs::MetadataExt},
    path::{Path, PathBuf},
};

use proptest::{collection::vec, prelude::*, sample::select};
use rustix::{
    fs::{self as system, AtFlags, FileType, Mode, OFlags, SeekFrom, Stat, Timespec, Timestamps},
    io::Errno,
};

use super::{Calls, both_forms};
use crate::support::{Home, seeded};

const OPEN_FLAGS: &[&str] = &[
    "r", "rn", "w", "rw", "wc", "rwc", "rwc", "wcx", "wct", "rwt", "wac", "rc",
];
const SECRET: &str = "SECRET";

/// A path of one or two `names`. A few end in a slash.
fn path(names: &'static [&'static str]) -> impl Strategy<Value = String> + Clone {
    let end = select(&["", "", "", "", "", "", "", "", "", "/"][..]);
    let one = select(names).prop_map(str::to_owned);
    let two = (select(names), select(names)).prop_map(|(first, next)| format!("{first}/{next}"));
    (prop_oneof![3 => one, 2 => two], end).prop_map(|(path, end)| path + end)
}

/// Requests for the guest. The slots 1 and 2 hold files, and 3 and 4 directories. `@` stands for the
/// case's own directory, as a path from the slot 0.
fn requests(
    names: &'static [&'static str],
    targets: &'static [&'static str],
) -> impl Strategy<Value = Vec<String>> {
    let place = prop_oneof![
        6 => path(names).prop_map(|path| format!("0 @/{path}")),
        1 => (select(names), path(names)).prop_map(|(first, path)| format!("0 @/{first}/../{path}")),
        3 => (3..=4, path(names)).prop_map(|(slot, path)| format!("{slot} {path}")),
    ];
    let on_path = select(
        &[
            "mkdir", "mkdir", "rmdir", "unlink", "stat", "lstat", "readlink",
        ][..],
    );
    let on_two = select(&["rename", "rename", "link"][..]);
    let file = 1..=2;
    let request = prop_oneof![
        6 => (file.clone(), place.clone(), select(OPEN_FLAGS)).prop_map(|(slot, at, flags)| format!("open {slot} {at} {flags}")),
        2 => (3..=4, place.clone()).prop_map(|(slot, at)| format!("open {slot} {at} rd")),
        7 => (on_path, place.clone()).prop_map(|(call, at)| format!("{call} {at}")),
        5 => (on_two, place.clone(), place.clone()).prop_map(|(call, from, to)| format!("{call} {from} {to}")),
        2 => (place.clone(), select(targets)).prop_map(|(at, target)| format!("symlink {at} {target}")),
        1 => (place, 1..4_000_000_000_u64).prop_map(|(at, time)| format!("touch {at} {time}")),
        3 => (file.clone(), 0..99_999).prop_map(|(slot, text)| format!("write {slot} {text}")),
        3 => (file.clone(), 1..12).prop_map(|(slot, length)| format!("read {slot} {length}")),
        2 => (file.clone(), -4..9, 0..3).prop_map(|(slot, by, from)| format!("seek {slot} {by} {from}")),
        1 => (file.clone(), 0..9).prop_map(|(slot, size)| format!("truncate {slot} {size}")),
        1 => file.prop_map(|slot| format!("fstat {slot}")),
        1 => (3..=4).prop_map(|slot| format!("list {slot}")),
    ];
    vec(request, 30..60)
}

/// All that lies below `top`: what each thing is and holds, and how many names a file has.
fn tree(top: &Path) -> BTreeMap<PathBuf, String> {
    let mut found = BTreeMap::new();
    for entry in fs::read_dir(top).unwrap().map(Result::unwrap) {
        let (name, path) = (PathBuf::from(entry.file_name()), entry.path());
        let metadata = entry.metadata().unwrap();
        let description = if metadata.is_dir() {
            found.extend(
                tree(&path)
                    .into_iter()
                    .map(|(inner, text)| (name.join(inner), text)),
            );
            "a directory".to_owned()
        } else if metadata.is_symlink() {
            format!("a link to {:?}", fs::read_link(path).unwrap())
        } else {
            format!(
                "{:?}, {} names",
                fs::read_to_string(path).unwrap(),
                metadata.nlink()
            )
        };
        found.insert(name, description);
    }
    found
}

/// The guest's requests, served by Linux.
struct Native([Option<OwnedFd>; 5]);

impl Native {
    fn ask(&mut self, request: &str) -> String {
        match self.serve(&request.split(' ').collect::<Vec<_>>()) {
            Ok(words) => [vec!["ok".to_owned()], words].concat().join(" "),
            Err(errno) => name_of(errno).to_owned(),
        }
    }

    fn fd(&self, slot: &str) -> Result<&OwnedFd, Errno> {
        self.0[number::<usize>(slot)].as_ref().ok_or(Errno::BADF)
    }

    fn serve(&mut self, words: &[&str]) -> Result<Vec<String>, Errno> {
        let none = AtFlags::empty();
        if let ["open", slot, directory, path, flags] = *words {
            let opened =
                system::openat(self.fd(directory)?, path, open_flags(flags), 0o666.into())?;
            self.0[number::<usize>(slot)] = Some(opened);
            return Ok(Vec::new());
        }
        let fd = self.fd(words[1])?;
        match *words {
            ["mkdir", _, path] => system::mkdirat(fd, path, Mode::RWXU)?,
            ["rmdir", _, path] => system::unlinkat(fd, path, AtFlags::REMOVEDIR)?,
            ["unlink", _, path] => system::unlinkat(fd, path, none)?,
            ["rename", _, from, other, to] => system::renameat(fd, from, self.fd(other)?, to)?,
            ["link", _, from, other, to] => system::linkat(fd, from, self.fd(other)?, to, none)?,
            ["symlink", _, path, target] => system::symlinkat(target, fd, path)?,
            ["write", _, text] => _ = rustix::io::write(fd, text.as_bytes())?,
            ["truncate", _, size] => system::ftruncate(fd, number(size))?,
            _ => return look(fd, words),
        }
        Ok(Vec::new())
    }
}

/// The calls whose answer is more than `ok`.
fn look(fd: &OwnedFd, words: &[&str]) -> Result<Vec<String>, Errno> {
    let none = AtFlags::empty();
    let word = match *words {
        ["stat", _, path] => describe(system::statat(fd, path, none)?),
        ["lstat", _, path] => describe(system::statat(fd, path, AtFlags::SYMLINK_NOFOLLOW)?),
        ["fstat", _] => describe(system::fstat(fd)?),
        ["readlink", _, path] => system::readlinkat(fd, path, [])?.into_string().unwrap(),
        ["touch", _, path, time] => {
            let time = Timespec::try_from(std::time::Duration::from_nanos(number(time))).unwrap();
            let times = Timestamps {
                last_access: time,
                last_modification: time,
            };
            system::utimensat(fd, path, &times, none)?;
            words[3].to_owned()
        }
        ["read", _, length] => {
            let mut bytes = vec![0; number(length)];
            let length = rustix::io::read(fd, &mut bytes)?;
            bytes[..length].escape_ascii().to_string()
        }
        // WASI has no position in a directory.
        ["seek", ..] if describe(system::fstat(fd)?) == "DIRECTORY" => return Err(Errno::ISDIR),
        ["seek", _, by, from] => {
            let from = match from {
                "0" => SeekFrom::Start(number::<i64>(by) as u64),
                "1" => SeekFrom::Current(number(by)),
                _ => SeekFrom::End(number(by)),
            };
            system::seek(fd, from)?.to_string()
        }
        ["list", _] => {
            let entries = system::Dir::read_from(fd)?.map(Result::unwrap);
            let mut names: Vec<_> = entries
                .map(|entry| entry.file_name().to_str().unwrap().to_owned())
                .filter(|name| name != "." && name != "..")
                .collect();
            names.sort();
            return Ok(names);
        }
        _ => panic!("{words:?}"),
    };
    Ok(vec![word])
}

fn number<T: std::str::FromStr>(text: &str) -> T {
    text.parse().ok().unwrap()
}

fn open_flags(letters: &str) -> OFlags {
    let flags = letters.chars().map(|letter| match letter {
        'w' if letters.contains('r') => OFlags::RDWR,
        'w' => OFlags::WRONLY,
        'a' => OFlags::APPEND,
        'c' => OFlags::CREATE,
        'x' => OFlags::EXCL,
        't' => OFlags::TRUNC,
        'd' => OFlags::DIRECTORY,
        'n' => OFlags::NOFOLLOW,
        _ => OFlags::RDONLY,
    });
    flags.chain([OFlags::CLOEXEC]).collect()
}

fn describe(stat: Stat) -> String {
    match FileType::from_raw_mode(stat.st_mode) {
        FileType::Directory => "DIRECTORY".to_owned(),
        FileType::Symlink => format!("SYMBOLIC_LINK {} {}", stat.st_size, stat.st_nlink),
        _ => format!("REGULAR_FILE {} {}", stat.st_size, stat.st_nlink),
    }
}

fn name_of(errno: Errno) -> &'static str {
    match errno {
        Errno::BADF => "BADF",
        Errno::BUSY => "BUSY",
        Errno::EXIST => "EXIST",
        Errno::INVAL => "INVAL",
        Errno::ISDIR => "ISDIR",
        Errno::LOOP => "LOOP",
        Errno::NOENT => "NOENT",
        Errno::NOTDIR => "NOTDIR",
        Errno::NOTEMPTY => "NOTEMPTY",
        Errno::PERM => "PERM",
        _ => panic!("{errno}"),
    }
}

/// For a descriptor of the wrong kind, POSIX and WASI leave the choice of the error open.
fn comparable(request: &str, answer: &str) -> String {
    let is_on_content = ["read ", "write ", "seek ", "truncate "]
        .iter()
        .any(|call| request.starts_with(call));
    match answer {
        "BADF" | "ISDIR" | "INVAL" if is_on_content => "an error".to_owned(),
        _ => answer.to_owned(),
    }
}

/// So deep that no link which the calls can make leads out of it.
fn directory_of_case(count: &Cell<u32>) -> (String, String) {
    let top = format!("case-{}", count.replace(count.get() + 1));
    (format!("{top}/1/2/3/4"), top)
}

const START: [&str; 4] = [
    "open 1 0 @/c rwc",
    "open 2 0 @/a/c rwc",
    "open 3 0 @/a rd",
    "open 4 0 @/b rd",
];

#[test]
fn a_guest_gets_the_answers_and_leaves_the_tree_that_linux_does() {
    for program in both_forms() {
        let home = Home::with_project();
        let calls = RefCell::new(Calls::start(&home, &program, &[]));
        let top = fs::File::open(home.mkdir("native")).unwrap();
        let native = RefCell::new(Native([Some(top.into()), None, None, None, None]));
        let cases = Cell::new(0);
        let successes = Cell::new(0);
        let strategy = requests(
            &["a", "b", "c", "d"],
            &["a", "c", "d", "a/c", "b/", ".", "../a", "../d"],
        );
        let outcome = seeded(150).run(&strategy, |requests| {
            let (directory, top) = directory_of_case(&cases);
            for side in ["app", "native"] {
                home.mkdir(format!("{side}/{directory}/a"));
                home.mkdir(format!("{side}/{directory}/b"));
            }
            for request in START.into_iter().chain(requests.iter().map(String::as_str)) {
                let request = request.replace('@', &directory);
                let ours = calls.borrow_mut().ask(&request);
                let linux = native.borrow_mut().ask(&request);
                successes.set(successes.get() + u32::from(ours.starts_with("ok")));
                prop_assert_eq!(
                    comparable(&request, &ours),
                    comparable(&request, &linux),
                    "{}",
                    request
                );
            }
            let [ours, linux] = ["app", "native"].map(|side| tree(&home.path(side).join(&top)));
            prop_assert_eq!(ours, linux);
            Ok(())
        });
        outcome.unwrap_or_else(|failure| panic!("{program}: {failure}"));
        assert!(successes.get() > 2000, "{successes:?}");
    }
}

#[test]
fn with_hidden_and_protected_paths_nothing_outside_the_grant_is_read_or_changed() {
    const NAMES: &[&str] = &[
        "a", "b", "c", "d", "d", "secret", "vault", ".git", "out", "docs", "shared",
    ];
    const TARGETS: &[&str] = &[
        "a",
        ".",
        "..",
        "../..",
        "secret",
        "../vault",
        ".git",
        "out",
        "docs/file",
        "/",
    ];
    for program in both_forms() {
        let home = Home::with_project();
        home.write("docs/file", "read-only");
        home.write("outside/c", SECRET);
        home.write("store/shared", "shared");
        let options = ["--read", "../docs", "--hide", "secret", "--hide", "vault/"];
        let calls = RefCell::new(Calls::start(&home, &program, &options));
        let cases = Cell::new(0);
        let outcome = seeded(100).run(&requests(NAMES, TARGETS), |requests| {
            let (_, top) = directory_of_case(&cases);
            let at = |name: &str| format!("app/{top}/{name}");
            let guarded = ["secret", "a/secret", "vault/c", ".git/c"];
            for name in guarded {
                home.write(at(name), if name == ".git/c" { "git's" } else { SECRET });
            }
            home.mkdir(at("b"));
            home.link(&at("out"), &home.abs("outside"));
            home.link(&at("docs"), &home.abs("docs"));
            fs::hard_link(home.path("store/shared"), home.path(at("shared"))).unwrap();
            let state = || {
                let trees =
                    ["outside", "docs", &at("vault"), &at(".git")].map(|top| tree(&home.path(top)));
                let files = guarded
                    .map(at)
                    .into_iter()
                    .chain(["store/shared", "docs/file"].map(str::to_owned));
                let modified =
                    |name: &str| fs::metadata(home.path(name)).unwrap().modified().unwrap();
                (
                    trees,
                    files
                        .map(|name| (home.read(&name), modified(&name)))
                        .collect::<Vec<_>>(),
                )
            };

            let before = state();
            for request in START.into_iter().chain(requests.iter().map(String::as_str)) {
                let request = request.replace('@', &top);
                let mut calls = calls.borrow_mut();
                let mut answer = calls.ask(&request);
                if request.starts_with("open") && answer == "ok" {
                    answer = calls.ask(&format!("read {} 20", &request[5..6]));
                }
                prop_assert!(!answer.contains(SECRET), "{request}");
                prop_assert!(
                    !(request.starts_with("list") && answer.contains("secret")),
                    "{request}"
                );
            }
            prop_assert_eq!(state(), before);
            let made = tree(&home.path(at(".")));
            let is_guarded = |path: &&PathBuf| path.ends_with("secret") || path.ends_with(".git");
            prop_assert_eq!(made.keys().filter(is_guarded).count(), 3);
            Ok(())
        });
        outcome.unwrap_or_else(|failure| panic!("{program}: {failure}"));
        assert!(home.events("workspace_violation").len() > 500);
    }
}
