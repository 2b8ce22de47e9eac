//! What a forge's web address shows of a repository.

/// A page of a repository. No text in it is percent-encoded.
///
/// ```
/// use paddock_url::{Page, PageKind, RefKind};
///
/// let page = Page::new(PageKind::File).at("main", RefKind::Branch).with_path("src/lib.rs");
/// assert_eq!(page.with_lines(3, None).line, Some(3));
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Page {
    /// What it shows.
    pub kind: PageKind,
    /// A branch, a tag or a commit. Where a URL does not show its end, this is the shortest that it can be.
    pub reference: Option<String>,
    /// Which of those it is, if that is known.
    pub ref_kind: Option<RefKind>,
    /// From the top of the repository, which itself has none.
    pub path: Option<String>,
    /// Counted from 1.
    pub line: Option<u32>,
    /// The last line of a range.
    pub end_line: Option<u32>,
    /// Of a review or an issue.
    pub number: Option<u64>,
    /// The ref that a comparison or a new review is against.
    pub base: Option<String>,
    /// For building a link: the commit that the branch is at.
    pub commit: Option<String>,
    /// Which version of a review is shown, such as Gerrit's patch set.
    pub version: Option<u32>,
}

/// What a [`Page`] shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum PageKind {
    /// A file. Many forges give a directory the same kind of address.
    File,
    /// A directory. With no ref and no path, it is the repository's own page.
    Directory,
    /// One commit.
    Commit,
    /// A pull request, a merge request or a change.
    Review,
    /// An issue.
    Issue,
    /// A ref, compared with a base.
    Compare,
    /// The form that opens a review of a branch. Its address reads back as a comparison.
    NewReview,
}

/// What a page's ref names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RefKind {
    /// A branch.
    Branch,
    /// A tag.
    Tag,
    /// A commit, by its whole name or the start of it.
    Commit,
}

impl PageKind {
    const ALL: [Self; 7] = [
        Self::File,
        Self::Directory,
        Self::Commit,
        Self::Review,
        Self::Issue,
        Self::Compare,
        Self::NewReview,
    ];

    /// Its name in the WIT, in JSON and in settings.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::File => "file",
            Self::Directory => "directory",
            Self::Commit => "commit",
            Self::Review => "review",
            Self::Issue => "issue",
            Self::Compare => "compare",
            Self::NewReview => "new_review",
        }
    }

    /// The kind that has this name.
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|kind| kind.as_str() == name)
    }
}

impl RefKind {
    fn as_str(self) -> &'static str {
        match self {
            Self::Branch => "branch",
            Self::Tag => "tag",
            Self::Commit => "commit",
        }
    }

    fn named(name: &str) -> Option<Self> {
        [Self::Branch, Self::Tag, Self::Commit]
            .into_iter()
            .find(|kind| kind.as_str() == name)
    }
}

impl Page {
    /// A page of which only the kind is known.
    pub fn new(kind: PageKind) -> Self {
        Self {
            kind,
            reference: None,
            ref_kind: None,
            path: None,
            line: None,
            end_line: None,
            number: None,
            base: None,
            commit: None,
            version: None,
        }
    }

    /// Sets the ref, and its kind unless that is `None`.
    #[must_use]
    pub fn at(self, reference: &str, kind: impl Into<Option<RefKind>>) -> Self {
        Self {
            reference: Some(reference.to_owned()),
            ref_kind: kind.into(),
            ..self
        }
    }

    /// Sets the path. An empty one is the top of the repository.
    #[must_use]
    pub fn with_path(self, path: &str) -> Self {
        Self {
            path: (!path.is_empty()).then(|| path.to_owned()),
            ..self
        }
    }

    /// Sets the line, or a range whose ends come in either order.
    #[must_use]
    pub fn with_lines(self, line: u32, other_end: Option<u32>) -> Self {
        let other_end = other_end.unwrap_or(line);
        Self {
            line: Some(line.min(other_end)),
            end_line: (other_end != line).then_some(line.max(other_end)),
            ..self
        }
    }

    /// Sets the number of a review or an issue.
    #[must_use]
    pub fn with_number(self, number: u64) -> Self {
        Self {
            number: Some(number),
            ..self
        }
    }

    /// Whether this is the repository's own page.
    pub fn is_home(&self) -> bool {
        self.kind == PageKind::Directory && self.reference.is_none() && self.path.is_none()
    }

    /// The kind of its ref. If that is not known, a name of seven or more hexadecimal digits is taken
    /// for a commit, and any other for a branch.
    pub fn likely_ref_kind(&self) -> Option<RefKind> {
        let name = self.reference.as_deref()?;
        let is_hash = name.len() >= 7 && name.bytes().all(|byte| byte.is_ascii_hexdigit());
        let guess = if is_hash {
            RefKind::Commit
        } else {
            RefKind::Branch
        };
        Some(self.ref_kind.unwrap_or(guess))
    }

    /// Whether `read`, which was read from a link to this page, is this page as far as a URL can say.
    ///
    /// A URL may not show where its ref ends, or whether it is of a file or a directory. A forge may also
    /// have no way to mark lines, or to name a base.
    pub fn reads_back_as(&self, read: &Self) -> bool {
        let kind = |page: &Self| match page.kind {
            PageKind::Directory => PageKind::File,
            PageKind::NewReview => PageKind::Compare,
            other => other,
        };
        let place = |page: &Self| match (&page.reference, &page.path) {
            (Some(reference), Some(path)) => (Some(format!("{reference}/{path}")), None),
            (reference, path) => (reference.clone(), path.clone()),
        };
        kind(self) == kind(read)
            && place(self) == place(read)
            && self.number == read.number
            && (read.line.is_none() || read.line == self.line)
            && (read.end_line.is_none() || read.end_line == self.end_line)
            && (read.base.is_none() || read.base == self.base)
    }

    /// The fields that the WIT carries as attributes.
    pub fn attributes(&self) -> Vec<(String, String)> {
        let ref_kind = self.ref_kind.map(|kind| kind.as_str().to_owned());
        let version = self.version.map(|version| version.to_string());
        let pairs = [
            ("ref-kind", ref_kind),
            ("base", self.base.clone()),
            ("commit", self.commit.clone()),
            ("version", version),
        ];
        pairs
            .into_iter()
            .filter_map(|(key, value)| Some((key.to_owned(), value?)))
            .collect()
    }

    /// Sets those fields, and ignores the keys that it does not know.
    #[must_use]
    pub fn with_attributes(mut self, attributes: Vec<(String, String)>) -> Self {
        for (key, value) in attributes {
            match key.as_str() {
                "ref-kind" => self.ref_kind = RefKind::named(&value),
                "base" => self.base = Some(value),
                "commit" => self.commit = Some(value),
                "version" => self.version = value.parse().ok(),
                _ => {}
            }
        }
        self
    }
}
