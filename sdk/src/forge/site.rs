//! A whole forge as a table.

use super::{
    Location, Page, PageKind, PatternError, Patterns, RefKind, Url, authority,
    pattern::{Address, Match, Pattern},
    patterns::Row,
    ssh_url,
    template::Field,
};

const WEB: &[&str] = &["https", "http"];
const KEYS: &str = "`host`, `repository`, `https_url`, `ssh_url`, `file`, `directory`, `commit`, \
                    `review`, `issue`, `compare`, `new_review`, `review_ref`";

/// A forge that is described by patterns. Each pattern both reads and builds a URL.
///
/// | Key | Its value |
/// |---|---|
/// | `host` | The server's name, with a port if its pages need one |
/// | `repository` | The repository's own page, which is also its clone URL unless `https_url` is given |
/// | `https_url`, `ssh_url` | The clone URLs |
/// | `file`, `directory`, `commit`, `review`, `issue`, `compare`, `new_review` | Those pages |
/// | `review_ref` | The git ref of review `{number}` |
///
/// A pattern is a path on `host`, or a whole URL. It has `{repo}`, and `{namespace}` for one owner or
/// `{namespace...}` for any number of groups. Pages add `{ref}`, `{path...}`, `{line}`, `{end_line}`,
/// `{number}` and `{base}`. A line, and the fixed text before it, may be left out of a URL.
///
/// A kind of page may have several rows. All are read, and the first that fits builds the link.
/// `{branch}`, `{tag}` and `{commit}` are like `{ref}`, and fit only that kind of ref.
///
/// ```
/// use paddock_sdk::forge::{Site, Url};
///
/// let site = Site::new([
///     ("host", "code.acme.example"),
///     ("repository", "/git/{namespace...}/{repo}"),
///     ("review", "/r/{namespace...}/{repo}/{number}"),
/// ])?;
/// let url = Url::parse("https://code.acme.example/r/payments/ledger/7")?;
/// assert_eq!(site.parse(&url).unwrap().repo, "ledger");
/// assert_eq!(site.page(&url).unwrap().number, Some(7));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Site {
    host: String,
    port: Option<u16>,
    repository: Option<Pattern>,
    https_url: Option<Pattern>,
    ssh_url: Option<Pattern>,
    pages: Patterns,
    review_ref: Option<String>,
}

impl Site {
    /// Checks the table, whose rows are keys and values. A wrong or ambiguous pattern is an error.
    pub fn new<'a>(
        rows: impl IntoIterator<Item = (&'a str, &'a str)>,
    ) -> Result<Self, PatternError> {
        let rows: Vec<_> = rows.into_iter().collect();
        let mut site = Self::default();
        for (index, &(key, value)) in rows.iter().enumerate() {
            let is_repeated = rows[..index].iter().any(|(earlier, _)| *earlier == key);
            let added = match PageKind::named(key) {
                Some(kind) => site.add_page(index, kind, value),
                None if is_repeated => Err("only a kind of page can have several values".into()),
                None => site.set(key, value),
            };
            added.map_err(|message| PatternError::new(index, key, message))?;
        }
        if site.host.is_empty() {
            return Err(PatternError {
                row: None,
                key: "host".into(),
                message: "a site needs a `host`".into(),
            });
        }
        for row in &site.pages.rows {
            site.check_reads_back(row)
                .map_err(|message| PatternError::new(row.index, row.kind.as_str(), message))?;
        }
        Ok(site)
    }

    fn add_page(&mut self, index: usize, kind: PageKind, text: &str) -> Result<(), String> {
        let pattern = pattern_on(text, WEB)?;
        self.pages.add(index, kind, pattern)
    }

    fn set(&mut self, key: &str, value: &str) -> Result<(), String> {
        match key {
            "host" => (self.host, self.port) = host_and_port(value)?,
            "repository" => self.repository = Some(repository_pattern(value, WEB)?),
            "https_url" => self.https_url = Some(repository_pattern(value, WEB)?),
            "ssh_url" => self.ssh_url = Some(repository_pattern(value, &["ssh"])?),
            "review_ref" => self.review_ref = Some(review_ref_pattern(value)?),
            _ => return Err(format!("unknown field `{key}`, expected one of {KEYS}")),
        }
        Ok(())
    }

    /// Builds a link with `row`, and checks that no other row takes it for something else.
    fn check_reads_back(&self, row: &Row) -> Result<(), String> {
        let depth = [2, 1, 0]
            .into_iter()
            .find(|&depth| row.pattern.holds_namespace_of(depth));
        let location = Location::new(&self.host, &["one", "two"][..depth.unwrap_or(0)], "name");
        let page = sample_for(row);
        let link = row
            .pattern
            .build(Some(&location), &page)
            .unwrap_or_default();
        let link = self.absolute(link, "https", None);
        let url = Url::parse(&link).map_err(|error| format!("it builds {link}, but {error}"))?;

        let address = Address::new(&url, &url.segments);
        let best = address
            .as_ref()
            .and_then(|address| self.best_page(&url, address));
        let Some((reader, found, read)) = best else {
            return Err(format!("it builds {link}, but cannot read that back"));
        };
        if self.place(&found) == Some(location) && page.reads_back_as(&read) {
            return Ok(());
        }
        Err(format!(
            "it is ambiguous: it builds {link}, which `{}` reads as another page",
            reader.kind.as_str()
        ))
    }

    /// The server's name.
    pub fn host(&self) -> &str {
        &self.host
    }

    /// The repository that `url` names, or `None` if it fits no pattern.
    pub fn parse(&self, url: &Url) -> Option<Location> {
        let place = match url.scheme.as_str() {
            "https" | "http" => self.place_of_web_url(url),
            "ssh" | "git" => self.place_of_ssh_url(url),
            _ => None,
        }?;
        let repo = [&place.repo, ".git"].concat();
        let conventional = ssh_url(&self.host, place.namespace.iter().chain([&repo]));
        let mut location = place.ssh(conventional);
        location.https_url = self.clone_url(self.repository.as_ref(), url, &location);
        Some(self.with_clone_urls(url, location))
    }

    /// Gives `location` the clone URLs of `https_url` and `ssh_url`, where the table has those.
    pub fn with_clone_urls(&self, url: &Url, mut location: Location) -> Location {
        let https = self.clone_url(self.https_url.as_ref(), url, &location);
        let ssh = self.clone_url(self.ssh_url.as_ref(), url, &location);
        location.https_url = https.or(location.https_url);
        location.ssh_url = ssh.or(location.ssh_url);
        location
    }

    /// What `url` shows.
    pub fn page(&self, url: &Url) -> Option<Page> {
        let address = Address::new(url, &url.segments)?;
        let (_, _, page) = self.best_page(url, &address)?;
        Some(page).filter(|page| !page.is_home())
    }

    /// The address of `page` in the repository at `location`. If `url`, which is any URL of that
    /// repository, is on the site's web server, its scheme and its port carry over.
    pub fn link(&self, url: &Url, location: &Location, page: &Page) -> Option<String> {
        let link = if page.is_home() {
            self.repository.as_ref()?.build(Some(location), page)?
        } else {
            self.pages.build(Some(location), page)?
        };
        Some(self.on_web_server(url, link))
    }

    /// Puts the scheme, the host and the port before `path`, as [`Self::link`] does.
    pub fn on_web_server(&self, url: &Url, path: String) -> String {
        let own = Some(url).filter(|url| url.is_web() && url.host == self.host);
        let scheme = own.map_or("https", |url| &url.scheme);
        self.absolute(path, scheme, own.and_then(|url| url.port))
    }

    /// The git ref of the review `page`.
    pub fn review_ref(&self, page: &Page) -> Option<String> {
        let pattern = self.review_ref.as_ref()?;
        Some(pattern.replace("{number}", &page.number?.to_string()))
    }

    fn absolute(&self, link: String, scheme: &str, port: Option<u16>) -> String {
        if !link.starts_with('/') {
            return link;
        }
        let server = authority(&self.host, port.or(self.port));
        [scheme, "://", &server, &link].concat()
    }

    /// The host takes only `https`, and goes back to `http` itself if the user typed that.
    fn clone_url(
        &self,
        pattern: Option<&Pattern>,
        url: &Url,
        location: &Location,
    ) -> Option<String> {
        let built = pattern?.build(Some(location), &Page::new(PageKind::Directory))?;
        let built = self.on_web_server(url, built);
        Some(built.replacen("http://", "https://", 1))
    }

    fn is_on_host(&self, pattern: &Pattern, url: &Url) -> bool {
        let own = pattern.origin.as_ref().map(|origin| &origin.url.host);
        *own.unwrap_or(&self.host) == url.host
    }

    fn best_page<'a>(&self, url: &Url, address: &'a Address) -> Option<(&Row, Match<'a>, Page)> {
        let applies = |pattern: &Pattern| url.is_web() && self.is_on_host(pattern, url);
        self.pages.best(address, &applies)
    }

    fn place(&self, found: &Match) -> Option<Location> {
        Some(Location::new(&self.host, found.namespace(), &found.repo()?))
    }

    fn place_of_web_url(&self, url: &Url) -> Option<Location> {
        let address = Address::new(url, &url.segments)?;
        if let Some((_, found, _)) = self.best_page(url, &address) {
            return self.place(&found);
        }
        // A page that the table does not know may still show where it starts.
        let rows = &self.pages.rows;
        let is_marker = |name: &String| {
            rows.iter()
                .any(|row| row.pattern.page_marker() == Some(name))
        };
        let end = url.segments.iter().position(is_marker);
        let address = Address::new(url, &url.segments[..end.unwrap_or(url.segments.len())])?;
        let patterns = [&self.repository, &self.https_url].into_iter().flatten();
        let fitting = patterns
            .filter(|pattern| self.is_on_host(pattern, url))
            .filter_map(|pattern| pattern.read(&address, false));
        self.place(&fitting.max_by_key(|found| found.weight)?)
    }

    /// The site's own host may serve SSH too, by the same paths or by convention.
    fn place_of_ssh_url(&self, url: &Url) -> Option<Location> {
        let address = Address::new(url, &url.segments)?;
        let is_own_host = url.host == self.host;
        let patterns = [&self.ssh_url, &self.repository].into_iter().flatten();
        let found = patterns
            .filter(|pattern| is_own_host || self.is_on_host(pattern, url))
            .find_map(|pattern| pattern.read(&address, false));
        match (found, url.segments.split_last()) {
            (Some(found), _) => self.place(&found),
            (None, Some((repo, namespace))) if is_own_host => {
                Some(Location::new(&self.host, namespace, repo))
            }
            _ => None,
        }
    }
}

fn host_and_port(text: &str) -> Result<(String, Option<u16>), String> {
    let is_bare = !text.contains(['/', '@', '?', '#']);
    match Url::parse(&["https://", text].concat()) {
        Ok(url) if is_bare => Ok((url.host, url.port)),
        _ => Err("expected a host name, with a port if need be, and no scheme or path".into()),
    }
}

/// A pattern that names a repository. If it is a whole URL, that has one of `schemes`.
fn pattern_on(text: &str, schemes: &[&str]) -> Result<Pattern, String> {
    let pattern = Pattern::new(text)?;
    let scheme = pattern.origin.as_ref().map(|origin| &*origin.url.scheme);
    if !schemes.contains(&scheme.unwrap_or("https")) {
        return Err(format!("expected an {} URL", schemes[0]));
    }
    if pattern.origin.is_none() && !text.starts_with('/') {
        return Err("it has to start with `/`, or be a whole URL".into());
    }
    if !pattern.has(Field::Repo) {
        return Err("it needs {repo}".into());
    }
    Ok(pattern)
}

fn repository_pattern(text: &str, schemes: &[&str]) -> Result<Pattern, String> {
    let pattern = pattern_on(text, schemes)?;
    let is_extra = |field: &Field| !matches!(field, Field::Namespace | Field::Repo);
    if let Some(extra) = pattern.fields().find(is_extra) {
        return Err(format!(
            "a repository's address has no {{{}}}",
            extra.name()
        ));
    }
    Ok(pattern)
}

/// The host checks each ref that this gives. Here, the likely mistakes get a line number.
fn review_ref_pattern(text: &str) -> Result<String, String> {
    let name = text.strip_suffix("/*").or(text.strip_suffix("^2"));
    let name = name.unwrap_or(text).replace("{number}", "1");
    let is_forbidden = |c: char| c.is_whitespace() || r"{}~^:?*[\".contains(c);
    let is_valid =
        name.starts_with("refs/") && !name.contains(is_forbidden) && !name.contains("..");
    if is_valid && text.contains("{number}") {
        return Ok(text.to_owned());
    }
    Err(
        "expected the full name of a ref with {number} in it, such as refs/reviews/{number}/head"
            .into(),
    )
}

/// A page with a value for each placeholder of `row`.
fn sample_for(row: &Row) -> Page {
    let fill = |mut page: Page, field| match field {
        Field::Ref if row.kind != PageKind::Commit => page.at("topic", None),
        Field::Branch => page.at("topic", RefKind::Branch),
        Field::Tag => page.at("v1", RefKind::Tag),
        Field::Ref | Field::Commit => page.at("1a2b3c4d", RefKind::Commit),
        Field::Path => page.with_path("folder/item"),
        Field::Line => page.with_lines(3, Some(5)),
        Field::Number => page.with_number(7),
        Field::Base => {
            page.base = Some("trunk".into());
            page
        }
        Field::Namespace | Field::Repo | Field::EndLine => page,
    };
    row.pattern.fields().fold(Page::new(row.kind), fill)
}
