//! One pattern: the shape of a URL, which both reads and builds.

use paddock_url::{Url, decode, encode_path};

use super::{
    Location, Page, PageKind, RefKind,
    template::{Captures, ENCODED_SLASH, Field, Tail, Template},
};

const NO_TAIL: Tail = |_| false;
/// As in `/pull/7/files` and `/commit/1a2b3c4.patch`.
const SUBPAGE: Tail = |rest| rest.starts_with(['/', '.']);
/// As in `#lines-3,9`.
const MORE_MARKS: Tail = |rest| !rest.starts_with(char::is_alphanumeric);

#[derive(Clone, Debug)]
pub(super) struct Pattern {
    /// `None` for a pattern that starts at its path.
    pub(super) origin: Option<Origin>,
    path: Template,
    ends_in_slash: bool,
    query: Vec<Parameter>,
    fragment: Option<Template>,
}

/// What comes before the path.
#[derive(Clone, Debug)]
pub(super) struct Origin {
    /// Such as `https://host` or `git@host:`.
    written: String,
    pub(super) url: Url,
}

#[derive(Clone, Debug)]
struct Parameter {
    name: String,
    /// `None` for a name alone, as in `?create`.
    value: Option<Template>,
}

/// A URL, decoded once for all the patterns that it is compared with.
pub(super) struct Address {
    path: String,
    pub(super) ends_in_slash: bool,
    query: Vec<(String, String)>,
    fragment: String,
}

/// What a pattern found in a URL.
pub(super) struct Match<'a> {
    captures: Captures<'a>,
    /// How much of the pattern's fixed text was there.
    pub(super) weight: usize,
    /// Nothing of the path was left over.
    pub(super) is_whole: bool,
}

impl Address {
    /// `segments` are those of `url`, or the last of them.
    pub(super) fn new(url: &Url, segments: &[String]) -> Option<Self> {
        if segments.iter().any(|name| name.contains(ENCODED_SLASH)) {
            return None;
        }
        let path = segments
            .iter()
            .flat_map(|name| ["/".to_owned(), name.replace('/', ENCODED_SLASH)]);
        let parameter = |pair: &str| {
            let pair = pair.replace('+', " ");
            let (name, value) = pair.split_once('=').unwrap_or((&pair, ""));
            (decode(name), decode(value))
        };
        let pairs = url.query.iter().flat_map(|query| query.split('&'));
        let before_query = url.text.split(['?', '#']).next()?;
        Some(Self {
            path: path.collect(),
            ends_in_slash: before_query.ends_with('/'),
            query: pairs.map(parameter).collect(),
            fragment: url.fragment.as_deref().map(decode).unwrap_or_default(),
        })
    }
}

impl Pattern {
    pub(super) fn new(text: &str) -> Result<Self, String> {
        let (text, fragment) = split_off(text, '#');
        let (text, query) = split_off(text, '?');
        let (origin, path) = Origin::split_from(text)?;
        let parameter = |pair: &str| {
            let (name, value) = split_off(pair, '=');
            if name.is_empty() || name.contains(['{', '}']) {
                return Err("each part of its query needs a fixed name, as in ?at={ref}".to_owned());
            }
            Ok(Parameter {
                name: name.to_owned(),
                value: value.map(Template::new).transpose()?,
            })
        };
        let pairs = query.iter().flat_map(|query| query.split('&'));
        let pattern = Self {
            origin,
            path: Template::new(path.trim_end_matches('/'))?,
            ends_in_slash: path.ends_with('/'),
            query: pairs.map(parameter).collect::<Result<_, _>>()?,
            fragment: fragment.map(Template::new).transpose()?,
        };
        pattern.check_no_field_repeats()?;
        Ok(pattern)
    }

    fn check_no_field_repeats(&self) -> Result<(), String> {
        let mut seen: Vec<Field> = Vec::new();
        for field in self.fields() {
            if seen.contains(&field) {
                return Err(format!("it has {{{}}} twice", field.name()));
            }
            if field.is_ref() && seen.iter().any(|earlier| earlier.is_ref()) {
                return Err("it may have only one of {ref}, {branch}, {tag} and {commit}".into());
            }
            seen.push(field);
        }
        Ok(())
    }

    fn templates(&self) -> impl Iterator<Item = &Template> {
        let values = self.query.iter().flat_map(|parameter| &parameter.value);
        [&self.path].into_iter().chain(values).chain(&self.fragment)
    }

    pub(super) fn fields(&self) -> impl Iterator<Item = Field> {
        self.templates().flat_map(Template::fields)
    }

    pub(super) fn has(&self, field: Field) -> bool {
        self.fields().any(|own| own == field)
    }

    /// Whether a namespace of `length` names fits.
    pub(super) fn holds_namespace_of(&self, length: usize) -> bool {
        if self.templates().any(Template::has_narrow_namespace) {
            length == 1
        } else {
            length == 0 || self.has(Field::Namespace)
        }
    }

    /// The segment after the repository's name, if it is a mark such as `-` that no name could be.
    pub(super) fn page_marker(&self) -> Option<&str> {
        let after = self.path.text_after_repo()?.strip_prefix('/')?;
        let segment = after.split('/').next()?;
        let is_mark = segment.starts_with(|c: char| !c.is_alphanumeric());
        is_mark.then_some(segment)
    }

    /// With `has_subpages`, more may follow the path.
    pub(super) fn read<'a>(&self, address: &'a Address, has_subpages: bool) -> Option<Match<'a>> {
        let mut captures = Vec::new();
        let whole = self.path.read(&address.path, NO_TAIL, &mut captures);
        let mut weight = match whole {
            None if has_subpages => self.path.read(&address.path, SUBPAGE, &mut captures)?,
            whole => whole?,
        };
        for parameter in &self.query {
            weight += parameter.read(address, &mut captures)?;
        }
        if let Some(fragment) = &self.fragment {
            let is_optional = fragment.fields().all(Field::is_line);
            let tail = if is_optional { MORE_MARKS } else { NO_TAIL };
            let found = fragment.read(&address.fragment, tail, &mut captures);
            weight += found.or(is_optional.then_some(0))?;
        }
        Some(Match {
            captures,
            weight,
            is_whole: whole.is_some(),
        })
    }

    /// The URL, or its part from the path on if the pattern has no origin. `None` if the pattern needs
    /// something that `page` lacks, or has no room for its ref or its path.
    pub(super) fn build(&self, location: Option<&Location>, page: &Page) -> Option<String> {
        let value = |field| value_of(field, location, page);
        let holds_ref = self
            .fields()
            .any(|field| field.is_ref() && value(field).is_some());
        let fits = (holds_ref || page.reference.is_none())
            && (self.has(Field::Path) || page.path.is_none())
            && location.is_none_or(|location| self.holds_namespace_of(location.namespace.len()));
        if !fits {
            return None;
        }

        let mut text = self.path.build(&value)?;
        if self.ends_in_slash {
            text.push('/');
        }
        // In a query, a plus stands for a space.
        let in_query = |field| Some(value(field)?.replace('+', "%2B"));
        let parameters = self.query.iter();
        let pairs = parameters.filter_map(|parameter| parameter.build(&in_query));
        for (index, pair) in pairs.enumerate() {
            text.push(if index == 0 { '?' } else { '&' });
            text.push_str(&pair);
        }
        if let Some(fragment) = &self.fragment {
            let fragment = fragment.build(&value)?;
            if !fragment.is_empty() {
                text.extend(["#", &fragment]);
            }
        }
        Some(match &self.origin {
            Some(origin) => origin.join(&text),
            None => text,
        })
    }
}

impl Origin {
    /// Returns the path too, which starts with a slash unless it is empty.
    fn split_from(text: &str) -> Result<(Option<Self>, String), String> {
        if text.is_empty() || text.starts_with('/') {
            return Ok((None, text.to_owned()));
        }
        let end = match text.find("://") {
            Some(scheme) => text[scheme + 3..].find('/').map(|end| scheme + 3 + end),
            None => text.find(':').map(|colon| colon + 1),
        };
        let (written, path) =
            text.split_at(end.ok_or("it has to start with `/`, or be a whole URL")?);
        let url = Url::parse(written).map_err(|error| error.to_string())?;
        if url.text != written {
            return Err("it has to be a plain URL, without a password".into());
        }
        // The scp form keeps a slash after its colon, which makes the path absolute.
        let written = match (written.ends_with(':'), path.starts_with('/')) {
            (true, true) => [written, "/"].concat(),
            _ => written.to_owned(),
        };
        let path = ["/", path.trim_start_matches('/')].concat();
        Ok((Some(Self { written, url }), path))
    }

    fn join(&self, path: &str) -> String {
        if self.written.contains("://") {
            return [&self.written, path].concat();
        }
        // git decodes `%20` only in the `ssh://` form.
        if path.contains('%') {
            let login = self.written.trim_end_matches([':', '/']);
            return ["ssh://", login, path].concat();
        }
        [&self.written, path.trim_start_matches('/')].concat()
    }
}

impl Parameter {
    /// Returns the weight that it adds. A parameter with a placeholder may be missing from the URL.
    fn read<'a>(&self, address: &'a Address, captures: &mut Captures<'a>) -> Option<usize> {
        let name = decode(&self.name);
        let found = address.query.iter().find(|(given, _)| *given == name);
        let Some(template) = &self.value else {
            return found.map(|_| 1);
        };
        let Some((_, value)) = found else {
            return template.fields().next().map(|_| 0);
        };
        if template.fields().next().is_some_and(Field::is_line) {
            return Some(template.read(value, MORE_MARKS, captures).unwrap_or(0));
        }
        let weight = template.read(value.trim_end_matches('/'), NO_TAIL, captures)?;
        Some(weight + 1)
    }

    /// `None` if there is nothing to say.
    fn build(&self, value: &dyn Fn(Field) -> Option<String>) -> Option<String> {
        let Some(template) = &self.value else {
            return Some(self.name.clone());
        };
        let value = template.build(value).filter(|value| !value.is_empty())?;
        Some([&self.name, "=", &value].concat())
    }
}

impl Match<'_> {
    fn raw(&self, field: Field) -> Option<&str> {
        let found = self.captures.iter().find(|(own, _)| *own == field);
        found.map(|(_, value)| *value)
    }

    fn text(&self, field: Field) -> Option<String> {
        Some(self.raw(field)?.replace(ENCODED_SLASH, "/"))
    }

    pub(super) fn namespace(&self) -> impl Iterator<Item = String> {
        let names = self.raw(Field::Namespace).into_iter();
        names
            .flat_map(|names| names.split('/'))
            .map(|name| name.replace(ENCODED_SLASH, "/"))
    }

    pub(super) fn repo(&self) -> Option<String> {
        self.text(Field::Repo)
    }

    /// The page of `kind` that was matched, unless the URL lacks what such a page needs.
    pub(super) fn page(&self, kind: PageKind) -> Option<Page> {
        let path = self.text(Field::Path).unwrap_or_default();
        let mut page = Page::new(kind).with_path(path.trim_start_matches('/'));
        for (field, ref_kind) in [
            (Field::Ref, None),
            (Field::Branch, Some(RefKind::Branch)),
            (Field::Tag, Some(RefKind::Tag)),
            (Field::Commit, Some(RefKind::Commit)),
        ] {
            if let Some(name) = self.text(field) {
                page = page.at(&name, ref_kind);
            }
        }
        let mut page = shorten_ref(page);
        let line = |field| self.raw(field)?.parse().ok();
        if let Some(first) = line(Field::Line) {
            page = page.with_lines(first, line(Field::EndLine));
        }
        page.number = self.raw(Field::Number).and_then(|text| text.parse().ok());
        page.base = self.text(Field::Base).map(|base| {
            let short = split_full_name(&base).map(|(name, _)| name.to_owned());
            short.unwrap_or(base)
        });
        let is_complete = match kind {
            PageKind::File | PageKind::Directory => true,
            PageKind::Review | PageKind::Issue => page.number.is_some(),
            _ => page.reference.is_some(),
        };
        is_complete.then_some(page)
    }
}

/// Makes `refs/heads/main` the branch `main`, even if the path has taken all but `refs`.
fn shorten_ref(page: Page) -> Page {
    let (Some(reference), None) = (page.reference.clone(), page.ref_kind) else {
        return page;
    };
    if let Some((name, kind)) = split_full_name(&reference) {
        return page.at(name, kind);
    }
    let joined = format!("{reference}/{}", page.path.as_deref().unwrap_or_default());
    match split_full_name(&joined) {
        Some((rest, kind)) => {
            let (name, path) = rest.split_once('/').unwrap_or((rest, ""));
            page.at(name, kind).with_path(path)
        }
        None => page,
    }
}

fn split_full_name(name: &str) -> Option<(&str, RefKind)> {
    let branch = name.strip_prefix("refs/heads/").zip(Some(RefKind::Branch));
    branch.or_else(|| name.strip_prefix("refs/tags/").zip(Some(RefKind::Tag)))
}

/// The encoded value of `field`.
fn value_of(field: Field, location: Option<&Location>, page: &Page) -> Option<String> {
    let with_slashes = |text: &Option<String>| Some(encode_path(text.as_ref()?.split('/')));
    let ref_if =
        |kind| with_slashes(&page.reference).filter(|_| page.likely_ref_kind() == Some(kind));
    match field {
        Field::Namespace => Some(encode_path(&location?.namespace)).filter(|path| !path.is_empty()),
        Field::Repo => Some(encode_path([&location?.repo])),
        Field::Ref => with_slashes(&page.reference),
        Field::Branch => ref_if(RefKind::Branch),
        Field::Tag => ref_if(RefKind::Tag),
        Field::Commit => ref_if(RefKind::Commit),
        Field::Base => with_slashes(&page.base),
        Field::Path => with_slashes(&page.path),
        Field::Line => Some(page.line?.to_string()),
        Field::EndLine => Some(page.end_line?.to_string()),
        Field::Number => Some(page.number?.to_string()),
    }
}

fn split_off(text: &str, mark: char) -> (&str, Option<&str>) {
    text.split_once(mark)
        .map_or((text, None), |(before, after)| (before, Some(after)))
}
