//! A copy of a settings file that has no credential.

use super::check::sounds_secret;

/// The lines of a TOML or an INI file whose keys fit one of `wanted`, under their headings.
///
/// Only a setting on one line is copied, so the lines within a longer value cannot come along.
pub(crate) fn copy(text: &str, wanted: &[String]) -> String {
    let mut copied = String::new();
    let mut section = "";
    let mut heading = None;
    for line in text.split(['\n', '\r']).map(str::trim) {
        if let Some((name, _)) = line.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
            section = name.trim();
            heading = Some(section);
            continue;
        }
        let Some((name, value)) = line.split_once('=') else {
            continue;
        };
        let (name, value) = (name.trim(), without_comment(value).trim());
        let key = if section.is_empty() {
            name.to_owned()
        } else {
            format!("{section}.{name}")
        };
        let is_wanted = wanted.iter().any(|pattern| fits(pattern, &key));
        let is_whole = value.matches(['[', '{']).count() == value.matches([']', '}']).count()
            && !value.contains("\"\"\"")
            && !value.contains("'''");
        let may_be_secret = sounds_secret(name)
            || has_password(value)
            || (value.contains('{') && sounds_secret(value));
        if is_wanted && is_whole && !may_be_secret && !line.starts_with(['#', ';']) {
            copied.extend(heading.take().map(|section| format!("[{section}]\n")));
            copied.push_str(&format!("{name} = {value}\n"));
        }
    }
    copied
}

fn without_comment(value: &str) -> &str {
    let start = [" #", " ;"]
        .iter()
        .filter_map(|mark| value.find(mark))
        .min();
    &value[..start.unwrap_or(value.len())]
}

/// Whether `text` has a URL with a user, a password or a query, any of which may be a token.
pub(super) fn has_password(text: &str) -> bool {
    let has_secret = |rest: &str| {
        rest.split('/')
            .next()
            .is_some_and(|authority| authority.contains('@'))
            || rest.contains('?')
    };
    text.split("://").skip(1).any(has_secret)
}

/// In `pattern`, a `*` stands for any text.
fn fits(pattern: &str, text: &str) -> bool {
    let Some((start, rest)) = pattern.split_once('*') else {
        return pattern == text;
    };
    let (middle, end) = rest.rsplit_once('*').unwrap_or(("", rest));
    let inner = text
        .strip_prefix(start)
        .and_then(|text| text.strip_suffix(end));
    let Some(inner) = inner else { return false };
    middle
        .split('*')
        .try_fold(inner, |text, part| Some(text.split_once(part)?.1))
        .is_some()
}

#[test]
fn only_harmless_settings_are_copied() {
    let npmrc = "registry=https://npm.test/ ; token abc\r\n//npm.test/:_authToken=abc\r\n@a:registry=https://me:abc@npm.test/\r\n;@b:registry=x\r\n";
    assert_eq!(copy(npmrc, &["*".into()]), "registry = https://npm.test/\n");

    let cargo = "[registry]\ntoken = 'abc'\n[source.crates-io] # abc\nreplace-with = 'm'\nlist = [\n'abc',\n]\n[registries]\nm = { index = 'i', token = 'abc' }\n[env]\nA = 'abc'";
    let wanted = ["source.*", "registr*"].map(str::to_owned);
    assert_eq!(
        copy(cargo, &wanted),
        "[source.crates-io]\nreplace-with = 'm'\n"
    );
}
