use std::{path::Path, str::FromStr};

/// A language that plugins can be written in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Language {
    /// Built by cargo.
    Rust,
    /// Built by componentize-py.
    Python,
    /// Built by jco.
    JavaScript,
}

/// Each language, its name, and the file that marks its projects.
const LANGUAGES: [(Language, &str, &str); 3] = [
    (Language::Rust, "rust", "Cargo.toml"),
    (Language::Python, "python", "app.py"),
    (Language::JavaScript, "js", "app.js"),
];

impl Language {
    /// The language of the project in `folder`.
    pub fn of(folder: &Path) -> Option<Self> {
        LANGUAGES
            .iter()
            .find(|(.., marker)| folder.join(marker).exists())
            .map(|(language, ..)| *language)
    }

    /// The file in which a new plugin's own code is.
    pub fn source_file(self) -> &'static str {
        match self {
            Self::Rust => "src/lib.rs",
            Self::Python => "plugin.py",
            Self::JavaScript => "plugin.js",
        }
    }

    pub(crate) fn name(self) -> &'static str {
        LANGUAGES
            .iter()
            .find(|(language, ..)| *language == self)
            .map_or("", |(_, name, _)| name)
    }
}

impl FromStr for Language {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        LANGUAGES
            .iter()
            .find(|(_, name, _)| *name == text)
            .map(|(language, ..)| *language)
            .ok_or("expected rust, python or js")
    }
}
