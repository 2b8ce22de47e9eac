//! A commit, as git stores it.

use std::{ffi::OsString, os::unix::ffi::OsStringExt};

use paddock_common::{Reason, Result};

use crate::{CommitId, TreeId};

/// A commit that has been read.
#[derive(Clone, Debug)]
pub struct Commit {
    /// Its name.
    pub id: CommitId,
    /// Its files.
    pub tree: TreeId,
    /// The first is the one that it was made on.
    pub parents: Vec<CommitId>,
    /// Whether it has a signature, which no copy of it can have.
    pub is_signed: bool,
    /// What a copy of it keeps.
    pub description: Description,
}

/// Who has written a commit, and what they say of it.
#[derive(Clone, Debug, Default)]
pub struct Description {
    pub(crate) message: Vec<u8>,
    /// `NAME <EMAIL> TIME ZONE`. Without it, the author is the committer.
    author: Option<Vec<u8>>,
    pub(crate) encoding: Option<String>,
}

impl Commit {
    pub(crate) fn parse(id: CommitId, content: &[u8]) -> Result<Self> {
        let end = content.windows(2).position(|pair| pair == b"\n\n");
        let (headers, message) = content.split_at(end.map_or(content.len(), |end| end + 2));
        let values = |name: &'static str| {
            let lines = headers.split(|&byte| byte == b'\n');
            lines.filter_map(move |line| line.strip_prefix(name.as_bytes())?.strip_prefix(b" "))
        };
        let texts = |name| values(name).map(|value| String::from_utf8_lossy(value).into_owned());
        let tree = texts("tree").next();
        let tree =
            tree.ok_or_else(|| Reason::GIT_FAILED.error(format!("the commit {id} is malformed")))?;
        Ok(Self {
            id,
            tree: tree.try_into()?,
            parents: texts("parent")
                .map(CommitId::try_from)
                .collect::<Result<_>>()?,
            is_signed: values("gpgsig")
                .chain(values("gpgsig-sha256"))
                .next()
                .is_some(),
            description: Description {
                message: message.to_vec(),
                author: values("author").next().map(<[u8]>::to_vec),
                encoding: texts("encoding").next(),
            },
        })
    }
}

impl Description {
    /// For a new commit, whose author is its committer.
    pub fn new(message: &str) -> Self {
        Self {
            message: format!("{}\n", message.trim()).into(),
            ..Self::default()
        }
    }

    /// The whole message.
    pub fn message(&self) -> String {
        String::from_utf8_lossy(&self.message).trim_end().to_owned()
    }

    /// The first paragraph of the message, on one line.
    pub fn subject(&self) -> String {
        let message = self.message();
        let lines = message
            .trim_start()
            .lines()
            .take_while(|line| !line.trim().is_empty());
        lines.collect::<Vec<_>>().join(" ")
    }

    /// The variables that tell git of the author.
    pub(crate) fn author_variables(&self) -> Option<[(&'static str, OsString); 3]> {
        let mut parts = self.author.as_ref()?.split(|byte| b"<>".contains(byte));
        let mut next = || Some(parts.next()?.trim_ascii().to_vec());
        let (name, email, time) = (next()?, next()?, next()?);
        Some([
            ("GIT_AUTHOR_NAME", OsString::from_vec(name)),
            ("GIT_AUTHOR_EMAIL", OsString::from_vec(email)),
            (
                "GIT_AUTHOR_DATE",
                OsString::from_vec([b"@", time.as_slice()].concat()),
            ),
        ])
    }
}
