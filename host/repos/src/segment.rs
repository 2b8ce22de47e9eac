use std::path::Path;

use paddock_common::{Reason, Result, text};
use serde::Serialize;

/// Linux's limit for one name in a path.
const LONGEST: usize = 255;

/// A name that is safe as one component of a path: joining it can only go one level down.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub(crate) struct Segment(String);

impl Segment {
    /// `role` says in messages what the name is for.
    pub(crate) fn new(name: String, role: &str) -> Result<Self> {
        Self::check(name, role, false)
    }

    /// A repository's name, which may start with a dot if `dot_names` lists it.
    pub(crate) fn repo(name: String, dot_names: &[String]) -> Result<Self> {
        let listed = dot_names
            .iter()
            .any(|listed| listed.eq_ignore_ascii_case(&name));
        // No setting may turn the directory above into a repository, or name it.
        let may_start_with_dot = listed && name != "." && !name.eq_ignore_ascii_case(".git");
        Self::check(name, "repository", may_start_with_dot)
    }

    fn check(name: String, role: &str, may_start_with_dot: bool) -> Result<Self> {
        let fault = match &*name {
            "" => "is empty",
            _ if name.len() > LONGEST => "is over 255 bytes long",
            _ if name
                .bytes()
                .all(|b| b.is_ascii_alphanumeric() || b == b'-' || b == b'_') =>
            {
                return Ok(Self(name));
            }
            _ if name.contains("..") => "contains `..`",
            _ if name.contains('/') => "contains `/`",
            _ if name.contains('\\') => "contains `\\`",
            _ if name.contains('\0') => "contains a NUL byte",
            _ if name.contains(text::is_control) => "contains a control character",
            _ if name.starts_with(char::is_whitespace) => "starts with white space",
            _ if name.ends_with(char::is_whitespace) => "ends with white space",
            _ if name.starts_with('.') && !may_start_with_dot && role == "repository" => {
                "starts with a dot; to allow it, list it in `repos.dot_names` in config.toml"
            }
            _ if name.starts_with('.') && !may_start_with_dot => "starts with a dot",
            _ => return Ok(Self(name)),
        };
        let shown = &name[..name.floor_char_boundary(60)];
        Err(Reason::NAME_UNSAFE.error(format!("the {role} name {shown:?} {fault}")))
    }

    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }
}

impl AsRef<Path> for Segment {
    fn as_ref(&self) -> &Path {
        self.0.as_ref()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_fault_has_its_own_message() {
        for (name, fault) in [
            ("", "is empty"),
            (".hidden", "starts with a dot"),
            ("a..b", "contains `..`"),
            ("a/b", "contains `/`"),
            ("a\\b", "contains `\\`"),
            ("a\0b", "contains a NUL byte"),
            ("a\u{9b}b", "contains a control character"),
            (&"é".repeat(128), "is over 255 bytes long"),
            (" a", "starts with white space"),
            ("a\u{a0}", "ends with white space"),
        ] {
            let error = Segment::new(name.to_owned(), "owner").unwrap_err();
            assert!(error.message().ends_with(fault), "{error}");
        }
        assert!(Segment::new("a".repeat(255), "owner").is_ok());
    }

    #[test]
    fn the_dot_exception_never_covers_a_name_that_git_or_the_path_gives_meaning() {
        let listed = [".github", ".git", ".", ".."].map(String::from);
        assert!(Segment::repo(".GitHub".into(), &listed).is_ok());
        for name in [".git", ".GIT", ".", "..", ".other"] {
            assert!(Segment::repo(name.into(), &listed).is_err(), "{name}");
        }
    }
}
