//! A table of patterns, one or more for each kind of page.

use std::{cmp::Reverse, fmt};

use super::{
    Location, Page, PageKind, Url,
    pattern::{Address, Match, Pattern},
    template::Field,
};

/// The patterns of a forge's pages, from where the repository's own address ends.
///
/// This is for a plugin that finds the repository by code. [`Site`](super::Site) does both from a table,
/// and explains the patterns.
///
/// ```
/// use paddock_sdk::forge::{Patterns, Url};
///
/// let pages = Patterns::new([("file", "/blob/{ref}/{path...}#L{line}")])?;
/// let url = Url::parse("https://git.example.com/team/app/blob/main/a%20b.txt#L3")?;
/// let page = pages.page(&url, 2).ok_or("no page")?;
/// assert_eq!(page.path.as_deref(), Some("a b.txt"));
/// assert_eq!(pages.link(&page).as_deref(), Some("/blob/main/a%20b.txt#L3"));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Patterns {
    pub(super) rows: Vec<Row>,
}

#[derive(Clone, Debug)]
pub(super) struct Row {
    /// Its position in the table that was given.
    pub(super) index: usize,
    pub(super) kind: PageKind,
    pub(super) pattern: Pattern,
}

/// What is wrong with a row of a table.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PatternError {
    /// The row's position, from 0. `None` if the row is missing.
    pub row: Option<usize>,
    /// The row's key.
    pub key: String,
    /// The fault, and how to mend it.
    pub message: String,
}

impl PatternError {
    pub(super) fn new(row: usize, key: &str, message: String) -> Self {
        Self {
            row: Some(row),
            key: key.to_owned(),
            message,
        }
    }
}

impl fmt::Display for PatternError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "`{}`: {}", self.key, self.message)
    }
}

impl std::error::Error for PatternError {}

impl Patterns {
    /// Each row is a kind of page, such as `file`, and a pattern. A kind may have several.
    pub fn new<'a>(
        rows: impl IntoIterator<Item = (&'a str, &'a str)>,
    ) -> Result<Self, PatternError> {
        let mut patterns = Self::default();
        for (index, (key, text)) in rows.into_iter().enumerate() {
            let mut add = || {
                let kind = PageKind::named(key).ok_or("this is no kind of page")?;
                let pattern = Pattern::new(text)?;
                if pattern.origin.is_some()
                    || pattern.has(Field::Namespace)
                    || pattern.has(Field::Repo)
                {
                    return Err("it has to start where the repository's own address ends".into());
                }
                patterns.add(index, kind, pattern)
            };
            add().map_err(|message| PatternError::new(index, key, message))?;
        }
        Ok(patterns)
    }

    pub(super) fn add(
        &mut self,
        index: usize,
        kind: PageKind,
        pattern: Pattern,
    ) -> Result<(), String> {
        check_fields(kind, &pattern)?;
        self.rows.push(Row {
            index,
            kind,
            pattern,
        });
        Ok(())
    }

    /// What `url` shows. Its first `skipped` segments are the repository's own address.
    pub fn page(&self, url: &Url, skipped: usize) -> Option<Page> {
        let address = Address::new(url, url.segments.get(skipped..)?)?;
        let (_, _, page) = self.best(&address, &|_| true)?;
        Some(page).filter(|page| !page.is_home())
    }

    /// What follows the repository's own address in a link to `page`. The first pattern that fits builds it.
    pub fn link(&self, page: &Page) -> Option<String> {
        if page.is_home() {
            return Some(String::new());
        }
        self.build(None, page)
    }

    pub(super) fn build(&self, location: Option<&Location>, page: &Page) -> Option<String> {
        let mut rows = self.rows.iter().filter(|row| row.kind == page.kind);
        rows.find_map(|row| row.pattern.build(location, page))
    }

    /// Of the patterns that fit, the one whose page starts first, and then the one with most fixed text.
    /// So a file called `issues/3` is no issue.
    pub(super) fn best<'a>(
        &self,
        address: &'a Address,
        applies: &dyn Fn(&Pattern) -> bool,
    ) -> Option<(&Row, Match<'a>, Page)> {
        let rows = self.rows.iter().filter(|row| applies(&row.pattern));
        let fitting = rows.filter_map(|row| {
            let has_subpages = matches!(
                row.kind,
                PageKind::Commit | PageKind::Review | PageKind::Issue
            );
            let found = row.pattern.read(address, has_subpages)?;
            let page = found.page(row.kind)?;
            Some((row, found, page))
        });
        let (row, found, mut page) = fitting.min_by_key(|(row, found, _)| {
            let closeness = Reverse((found.weight, found.is_whole));
            (found.namespace().count(), closeness, row.kind)
        })?;

        let is_directory = page.path.is_none() || (address.ends_in_slash && page.line.is_none());
        match page.kind {
            PageKind::File if is_directory => {
                page.kind = PageKind::Directory;
                page.line = None;
                page.end_line = None;
            }
            PageKind::NewReview => page.kind = PageKind::Compare,
            _ => {}
        }
        Some((row, found, page))
    }
}

/// Checks that `pattern` has the placeholders that a page of `kind` needs, and no others.
fn check_fields(kind: PageKind, pattern: &Pattern) -> Result<(), String> {
    use Field::{Base, EndLine, Line, Namespace, Number, Path, Ref, Repo};

    let (needed, optional): (&[Field], &[Field]) = match kind {
        PageKind::File => (&[Path], &[Ref, Line, EndLine]),
        PageKind::Directory => (&[], &[Ref, Path]),
        PageKind::Commit => (&[Ref], &[]),
        PageKind::Review | PageKind::Issue => (&[Number], &[]),
        _ => (&[Ref], &[Base]),
    };
    let general = |field: Field| if field.is_ref() { Ref } else { field };
    let is_missing = |&&field: &&Field| pattern.fields().all(|own| general(own) != field);
    if let Some(missing) = needed.iter().find(is_missing) {
        return Err(format!("it needs {{{}}}", missing.name()));
    }
    let allowed = [&[Namespace, Repo], needed, optional].concat();
    if let Some(extra) = pattern
        .fields()
        .find(|&own| !allowed.contains(&general(own)))
    {
        return Err(format!("this kind of page has no {{{}}}", extra.name()));
    }
    if pattern.has(EndLine) && !pattern.has(Line) {
        return Err("it has {end_line}, so it needs {line}".into());
    }
    Ok(())
}
