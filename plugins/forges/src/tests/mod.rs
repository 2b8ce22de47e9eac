mod pages;
mod places;
mod sites;

use paddock_sdk::forge::{Location, Url};

use crate::{Server, Settings};

/// A URL, with the settings that it is read under.
struct Asked<'a> {
    url: Url,
    settings: &'a Settings,
}

impl<'a> Asked<'a> {
    fn new(text: &str, settings: &'a Settings) -> Self {
        let url = Url::parse(text).unwrap_or_else(|error| panic!("{text}: {error}"));
        Self { url, settings }
    }

    fn server(&self) -> Server<'_> {
        Server::of(&self.url, self.settings)
    }

    fn location(&self) -> Location {
        let found = self.server().locate(&self.url);
        found.unwrap_or_else(|failure| panic!("{}: {failure}", self.url.text))
    }

    fn page(&self) -> Option<paddock_sdk::forge::Page> {
        self.server().page(&self.url, &self.location())
    }

    fn link(&self, page: &paddock_sdk::forge::Page) -> Option<String> {
        self.server().link(&self.url, &self.location(), page)
    }
}

fn settings(json: &str) -> paddock_sdk::Result<Settings> {
    Settings::check(serde_json::from_str(json).unwrap())
}

fn place(location: &Location) -> String {
    let namespace = location.namespace.join("/");
    format!("{} {namespace} {}", location.server, location.repo)
}
