//! A server that the settings describe: by patterns, or as a known forge under a path.

use paddock_sdk::{
    Failure, Result,
    forge::{Location, Page, Site, Url, encode_path, ssh_url},
};

use crate::{common::names, forge::Forge};

pub(crate) struct Described {
    pub(crate) site: Site,
    /// The forge that has the pages. The site's table then has only what differs from that.
    pub(crate) like: Option<Forge>,
    /// The segments before that forge's own paths.
    pub(crate) prefix: Vec<String>,
}

impl Described {
    /// Whether `url` is this site's to answer for.
    pub(crate) fn serves(&self, url: &Url) -> bool {
        self.is_under_prefix(url) || self.site.parse(url).is_some()
    }

    /// SSH knows nothing of the web server's prefix.
    fn is_under_prefix(&self, url: &Url) -> bool {
        url.host == self.site.host() && (!url.is_web() || url.segments.starts_with(&self.prefix))
    }

    pub(crate) fn locate(&self, url: &Url) -> Result<Location> {
        let Some(forge) = self.like else {
            return self.site.parse(url).ok_or_else(|| self.fits_no_pattern());
        };
        let mut location = forge.locate(&self.as_forge_sees(url), self.site.host())?;
        // The host takes only `https`, and goes back to `http` itself if the user typed that.
        let https = location
            .https_url
            .map(|https| self.under_prefix(url, &https));
        location.https_url = https.map(|https| https.replacen("http://", "https://", 1));
        Ok(self.site.with_clone_urls(url, location))
    }

    pub(crate) fn page(&self, url: &Url, location: &Location) -> Option<Page> {
        let Some(forge) = self.like else {
            return self.site.page(url);
        };
        let url = self.as_forge_sees(url);
        (forge.grammar(&url)?.page)(&url, location)
    }

    pub(crate) fn link(&self, url: &Url, location: &Location, page: &Page) -> Option<String> {
        let Some(forge) = self.like else {
            return self.site.link(url, location, page);
        };
        let seen = self.as_forge_sees(url);
        let location = forge.locate(&seen, self.site.host()).ok()?;
        let link = (forge.grammar(&seen)?.link)(&seen, &location, page)?;
        Some(self.under_prefix(url, &link))
    }

    pub(crate) fn review_ref(&self, url: &Url, page: &Page) -> Option<String> {
        let of_forge = || (self.like?.grammar(url)?.review_ref)(page);
        self.site.review_ref(page).or_else(of_forge)
    }

    /// `url` as it would be if the forge had the host to itself, with its usual clone URLs.
    fn as_forge_sees(&self, url: &Url) -> Url {
        let mut seen = url.clone();
        if url.is_web() && self.is_under_prefix(url) {
            seen.segments.drain(..self.prefix.len());
            return seen;
        }
        let usual = |found: Location| Url::parse(&ssh_url(self.site.host(), names(&found))).ok();
        let mut usual = self.site.parse(url).and_then(usual).unwrap_or(seen);
        // The names have lost their `.git`, which a forge such as cgit needs back.
        if let (Some(last), Some(typed)) = (usual.segments.last_mut(), url.segments.last())
            && typed.strip_suffix(".git") == Some(last)
        {
            last.clone_from(typed);
        }
        usual
    }

    /// Moves an address that the forge gave to where this site has it.
    fn under_prefix(&self, url: &Url, address: &str) -> String {
        let own_path = address.splitn(4, '/').nth(3).unwrap_or_default();
        let prefix = encode_path(&self.prefix);
        let slash = if prefix.is_empty() { "" } else { "/" };
        self.site
            .on_web_server(url, format!("{slash}{prefix}/{own_path}"))
    }

    fn fits_no_pattern(&self) -> Failure {
        let host = self.site.host();
        Failure::new(
            "url_unrecognized",
            format!("it fits none of the patterns that [[plugins.forges.site]] has for {host}"),
        )
    }
}
