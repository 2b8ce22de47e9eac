//! The paths in git's index, in versions 2 to 4 of the format that gitformat-index(5) describes.

use std::fmt::Write;

use super::read_whole;
use crate::handle::Handle;

/// Room for two million files. It bounds both the file and the paths that it expands to.
const MOST_BYTES: usize = 256 << 20;
/// An entry's times, mode, owner and size, which come before its object's name.
const STAT_LENGTH: usize = 40;
const HAS_MORE_FLAGS: u16 = 0x4000;

/// Sorted paths from the top of the working tree. A missing or damaged index has none.
#[derive(Debug, Default)]
pub(super) struct Index(Vec<Box<[u8]>>);

/// One index file.
struct Parsed {
    paths: Vec<Box<[u8]>>,
    /// The file that holds the rest of a split index.
    shared: Option<String>,
}

impl Index {
    pub(super) fn read(git_directory: &Handle, hash_length: usize) -> Self {
        let read = |name: &str| {
            let file = git_directory.open_file(name.as_ref()).ok()?;
            parse(&read_whole(file, MOST_BYTES as u64)?, hash_length)
        };
        let Some(Parsed { mut paths, shared }) = read("index") else {
            return Self::default();
        };
        // A path that was removed since the split still counts, and so errs towards being shown.
        if let Some(shared) = shared.and_then(|name| read(&name)) {
            paths.extend(shared.paths);
            paths.sort();
        }
        Self(paths)
    }

    /// Whether `path`, or anything below it, is tracked.
    pub(super) fn holds(&self, path: &[u8]) -> bool {
        let first_from = |start: &[u8]| {
            let position = self.0.partition_point(|tracked| **tracked < *start);
            self.0.get(position)
        };
        let directory = [path, b"/"].concat();
        first_from(path).is_some_and(|tracked| **tracked == *path)
            || first_from(&directory).is_some_and(|tracked| tracked.starts_with(&directory))
    }
}

fn parse(bytes: &[u8], hash_length: usize) -> Option<Parsed> {
    let mut rest = Unread(bytes.strip_prefix(b"DIRC")?);
    let version = rest.number().filter(|version| (2..=4).contains(version))?;
    let mut paths = Vec::new();
    let mut path = Vec::new();
    let mut room = MOST_BYTES;
    for _ in 0..rest.number()? {
        let length_before = rest.0.len();
        rest.take(STAT_LENGTH + hash_length)?;
        let flags = u16::from_be_bytes(rest.take(2)?.try_into().ok()?);
        if flags & HAS_MORE_FLAGS != 0 {
            rest.take(2)?;
        }
        if version == 4 {
            // A path is written as a change to the end of the one before it.
            path.truncate(path.len().checked_sub(rest.short_number()?)?);
            path.extend(rest.until_nul()?);
        } else {
            path.clear();
            path.extend(rest.until_nul()?);
            let length = length_before - rest.0.len();
            rest.take(length.next_multiple_of(8) - length)?;
        }
        room = room.checked_sub(path.len())?;
        paths.push(path.as_slice().into());
    }
    Some(Parsed {
        paths,
        shared: shared_index(rest, hash_length),
    })
}

/// The name of the file that the `link` extension points to.
fn shared_index(mut extensions: Unread, hash_length: usize) -> Option<String> {
    loop {
        let signature = extensions.take(4)?;
        let length = extensions.number()?;
        let content = extensions.take(length as usize)?;
        if signature == b"link" {
            let mut name = String::from("sharedindex.");
            for byte in content.get(..hash_length)? {
                write!(name, "{byte:02x}").ok()?;
            }
            return Some(name);
        }
    }
}

struct Unread<'a>(&'a [u8]);

impl<'a> Unread<'a> {
    fn take(&mut self, length: usize) -> Option<&'a [u8]> {
        self.0.split_off(..length)
    }

    fn until_nul(&mut self) -> Option<&'a [u8]> {
        let length = self.0.iter().position(|&byte| byte == 0)?;
        Some(&self.take(length + 1)?[..length])
    }

    fn number(&mut self) -> Option<u32> {
        Some(u32::from_be_bytes(self.take(4)?.try_into().ok()?))
    }

    /// Seven bits a byte, in the form that git also uses for offsets in a pack.
    fn short_number(&mut self) -> Option<usize> {
        let mut number = 0_usize;
        loop {
            let byte = self.take(1)?[0];
            number += usize::from(byte & 0x7f);
            if byte & 0x80 == 0 {
                return Some(number);
            }
            number = number.checked_add(1)?.checked_mul(0x80)?;
        }
    }
}

#[cfg(test)]
proptest::proptest! {
    #![proptest_config(proptest::test_runner::Config {
        rng_seed: proptest::test_runner::RngSeed::Fixed(4), failure_persistence: None, ..Default::default()
    })]

    #[test]
    fn a_damaged_index_never_yields_more_paths_than_it_has_room_for(
        version in 2..=4_u8,
        count in 0..4_u8,
        body in proptest::collection::vec(proptest::sample::select(&[0_u8, 1, 0x40, 0x80, 0xff][..]), 0..300),
    ) {
        let bytes = [&b"DIRC"[..], &[0, 0, 0, version, 0, 0, 0, count], &body].concat();
        let found = parse(&bytes, 20).map_or(0, |parsed| parsed.paths.len());
        assert!(found * (STAT_LENGTH + 20) <= body.len());
    }
}
