//! `[plugins.forges]`: which forge a server runs, or what its URLs look like.

use std::{collections::BTreeMap, fmt};

use paddock_sdk::{Failure, Result, forge::Site, invalid_setting};
use serde::{
    Deserialize, Deserializer,
    de::{SeqAccess, Visitor, value},
};

use crate::{forge::Forge, sites::Described};

#[derive(Default)]
pub(crate) struct Settings {
    pub(crate) hosts: BTreeMap<String, Forge>,
    /// The longest prefix comes first.
    pub(crate) sites: Vec<Described>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Written {
    #[serde(default)]
    hosts: BTreeMap<String, Forge>,
    #[serde(default)]
    site: Vec<BTreeMap<String, Values>>,
}

/// One text, or a list of them.
struct Values(Vec<String>);

/// A row of a site's table, and its position if it is from a list.
struct Row<'a> {
    key: &'a str,
    position: Option<usize>,
    value: &'a str,
}

impl Settings {
    pub(crate) fn check(written: Written) -> Result<Self> {
        let mut sites: Vec<Described> = Vec::new();
        for (index, table) in written.site.iter().enumerate() {
            let described = read_site(index, table)?;
            let host = described.site.host();
            if written
                .hosts
                .keys()
                .any(|name| name.eq_ignore_ascii_case(host))
                && described.prefix.is_empty()
            {
                return Err(fault(
                    index,
                    "host",
                    "[plugins.forges.hosts] has this host too; keep one of the two",
                ));
            }
            if sites
                .iter()
                .any(|other| other.site.host() == host && other.prefix == described.prefix)
            {
                return Err(fault(
                    index,
                    "host",
                    "it is ambiguous: an earlier site has this host too",
                ));
            }
            sites.push(described);
        }
        // There are few, and a general sort would make the plugin larger.
        let mut by_prefix: Vec<Described> = Vec::new();
        for site in sites {
            let place = by_prefix.partition_point(|other| other.prefix.len() >= site.prefix.len());
            by_prefix.insert(place, site);
        }
        Ok(Self {
            hosts: written.hosts,
            sites: by_prefix,
        })
    }
}

fn read_site(index: usize, table: &BTreeMap<String, Values>) -> Result<Described> {
    let single = |key: &str| match table.get(key).map(|values| &values.0[..]) {
        None => Ok(None),
        Some([value]) => Ok(Some(value.as_str())),
        Some(_) => Err(fault(index, key, "expected one value")),
    };
    let forge_named = |name| {
        Forge::deserialize(value::StrDeserializer::<value::Error>::new(name))
            .map_err(|error| fault(index, "like", &error.to_string()))
    };
    let like = single("like")?.map(forge_named).transpose()?;
    let prefix = single("prefix")?;

    let rows = pattern_rows(table);
    let site = Site::new(rows.iter().map(|row| (row.key, row.value))).map_err(|error| {
        let position = error.row.and_then(|row| rows[row].position);
        let mut key = vec!["site".to_owned(), index.to_string(), error.key];
        key.extend(position.map(|position| position.to_string()));
        // The host suggests the nearest of the keys that such a message lists.
        let message = error.message.replacen(
            "one of ",
            "one of `like`, `prefix`, ",
            usize::from(error.message.starts_with("unknown field")),
        );
        invalid_setting(&key, &message)
    })?;

    let goes_with_like = |key| matches!(key, "host" | "https_url" | "ssh_url" | "review_ref");
    match (like, rows.iter().find(|row| !goes_with_like(row.key))) {
        (Some(_), Some(row)) => {
            return Err(fault(
                index,
                row.key,
                "`like` brings its own pages; leave out one of the two",
            ));
        }
        (None, _) if prefix.is_some() => {
            return Err(fault(
                index,
                "prefix",
                "this goes with `like`; a pattern has its own prefix",
            ));
        }
        (None, _) if !table.contains_key("repository") => {
            return Err(fault(
                index,
                "host",
                "a site needs a `repository` pattern, or `like`",
            ));
        }
        _ => {}
    }
    let prefix = prefix.unwrap_or_default();
    if prefix.contains(|c: char| c.is_whitespace() || "{}?#:".contains(c)) {
        return Err(fault(
            index,
            "prefix",
            "expected a plain path, such as \"/gitlab\"",
        ));
    }
    let names = prefix.split('/').filter(|name| !name.is_empty());
    Ok(Described {
        site,
        like,
        prefix: names.map(paddock_sdk::forge::decode).collect(),
    })
}

fn pattern_rows(table: &BTreeMap<String, Values>) -> Vec<Row<'_>> {
    let mut rows = Vec::new();
    for (key, Values(values)) in table {
        if key == "like" || key == "prefix" {
            continue;
        }
        rows.extend(values.iter().enumerate().map(|(position, value)| Row {
            key,
            position: (values.len() > 1).then_some(position),
            value,
        }));
    }
    rows
}

fn fault(index: usize, key: &str, message: &str) -> Failure {
    invalid_setting(
        &["site".to_owned(), index.to_string(), key.to_owned()],
        message,
    )
}

impl<'de> Deserialize<'de> for Values {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ValuesVisitor)
    }
}

struct ValuesVisitor;

impl<'de> Visitor<'de> for ValuesVisitor {
    type Value = Values;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a text, or a list of texts")
    }

    fn visit_str<E>(self, text: &str) -> Result<Values, E> {
        Ok(Values(vec![text.to_owned()]))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> Result<Values, A::Error> {
        Vec::deserialize(value::SeqAccessDeserializer::new(list)).map(Values)
    }
}
