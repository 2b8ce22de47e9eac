//! The other ways in which people and models write a path: as a URI, as on Windows, and in another
//! Unicode normal form.

use std::{
    borrow::Cow,
    ffi::{OsStr, OsString},
    os::unix::ffi::OsStringExt,
    path::{Path, PathBuf},
};

use paddock_common::{Reason, Result};
use percent_encoding::percent_decode;
use unicode_normalization::UnicodeNormalization;

use super::io_error;
use crate::handle::Handle;

/// The path that `typed` stands for. A `file:` URI is decoded. A path of another system is refused,
/// since here it would be a relative one, and a write would make a folder named `C:`.
pub(crate) fn as_local_path(typed: &Path) -> Result<Cow<'_, Path>> {
    let bytes = typed.as_os_str().as_encoded_bytes();
    let Some(uri_path) = path_of_file_uri(bytes)? else {
        refuse_foreign(bytes)?;
        return Ok(typed.into());
    };
    let decoded: Vec<u8> = percent_decode(uri_path).collect();
    refuse_foreign(&decoded[1..])?;
    Ok(PathBuf::from(OsString::from_vec(decoded)).into())
}

/// The part of a `file:` URI from the slash that starts its path. `None` for any other text.
fn path_of_file_uri(text: &[u8]) -> Result<Option<&[u8]>> {
    let rest = match text.split_at_checked("file:".len()) {
        Some((scheme, rest @ [b'/', ..])) if scheme.eq_ignore_ascii_case(b"file:") => rest,
        _ => return Ok(None),
    };
    let Some(host_and_path) = rest.strip_prefix(b"//") else {
        return Ok(Some(rest));
    };
    let slash = host_and_path.iter().position(|&byte| byte == b'/');
    match slash.map(|slash| host_and_path.split_at(slash)) {
        Some((host, path)) if host.is_empty() || host.eq_ignore_ascii_case(b"localhost") => {
            Ok(Some(path))
        }
        _ => Err(Reason::PATH_ESCAPE
            .error("the URI names another host; a file on this one is file:///PATH")),
    }
}

fn refuse_foreign(path: &[u8]) -> Result<()> {
    let first_name = path.split(|&byte| byte == b'/').next().unwrap_or_default();
    let what = match first_name {
        [drive, b':'] | [drive, b':', b'\\', ..] if drive.is_ascii_alphabetic() => {
            "a Windows drive"
        }
        [b'\\', b'\\', ..] => "a Windows share",
        [scheme @ .., b':'] if is_scheme(scheme) && path[first_name.len()..].starts_with(b"//") => {
            "a URL's scheme"
        }
        _ => return Ok(()),
    };
    Err(Reason::PATH_ESCAPE.error(format!(
        "it starts with {what}; give a path from the project root, or put ./ before a name that really looks like this"
    )))
}

fn is_scheme(text: &[u8]) -> bool {
    !text.is_empty()
        && text
            .iter()
            .all(|byte| byte.is_ascii_alphanumeric() || b"+-".contains(byte))
}

/// Whether two names differ at most in their normal form, and so look alike.
pub(super) fn look_alike(a: &OsStr, b: &OsStr) -> bool {
    if a.is_ascii() || b.is_ascii() {
        return a == b;
    }
    match (a.to_str(), b.to_str()) {
        (Some(a), Some(b)) => a.nfc().eq(b.nfc()),
        _ => a == b,
    }
}

/// The name in `directory` that looks like `missing`, which is not there itself.
pub(super) fn stored_form(directory: &Handle, missing: &OsStr) -> Result<Option<OsString>> {
    if missing.is_ascii() {
        return Ok(None);
    }
    let entries = match directory.entries() {
        // A directory may be entered and written without being listed.
        Err(error) if error.kind() == std::io::ErrorKind::PermissionDenied => return Ok(None),
        listed => listed.map_err(io_error)?,
    };
    let mut alike = entries
        .into_iter()
        .map(|(name, _)| name)
        .filter(|name| look_alike(name, missing));
    match (alike.next(), alike.next()) {
        (Some(_), Some(_)) => Err(Reason::CANONICALIZE_FAILED.error(
            "several names look like it, in different Unicode forms; copy one from a listing",
        )),
        (only, _) => Ok(only),
    }
}
