//! Whatever is typed and whatever a plugin answers, the path stays under the root.

use std::{
    cell::{Cell, RefCell},
    path::Component,
};

use paddock_repos::{Overrides, Repos, Repository};
use paddock_url::encode_path;
use proptest::{collection::vec, option, prelude::*, sample::select};

use crate::support::{Home, seeded};

/// Mostly harmless pieces, so that many cases get as far as a path, with every hazard among them.
fn name() -> impl Strategy<Value = String> {
    const HAZARDS: &[&str] = &[
        ".",
        "..",
        "/",
        "\\",
        "\0",
        "\n",
        " ",
        "%2e",
        "%2F",
        "%00",
        "~",
        "-",
        ".git",
        "@",
        ":",
        "workspace",
        "",
    ];
    let piece = prop_oneof![12 => "[a-c]{1,2}", 3 => select(HAZARDS).prop_map(str::to_owned), 1 => any::<char>().prop_map(String::from)];
    vec(piece, 1..3).prop_map(|pieces| pieces.concat())
}

fn check_all(home: &Home, urls: impl Strategy<Value = String>) {
    let repos = Repos::new(home.runtime(), &Overrides::default()).unwrap();
    let resolver = RefCell::new(repos.resolver().unwrap());
    let placed = Cell::new(0);
    let refused = Cell::new(0);
    let outcome = seeded(4000).run(&urls, |url| {
        match resolver.borrow_mut().resolve(&url) {
            Ok(repository) => {
                assert_contained(&repos, &repository);
                placed.update(|count| count + 1);
            }
            Err(_) => refused.update(|count| count + 1),
        }
        Ok(())
    });
    outcome.unwrap();
    assert!(
        placed.get() > 300 && refused.get() > 300,
        "{placed:?} placed, {refused:?} refused"
    );
}

fn assert_contained(repos: &Repos, repository: &Repository) {
    let below = repository
        .path()
        .strip_prefix(repos.layout().base())
        .unwrap();
    let levels = repository.namespace().len() + if repository.is_workspace_git() { 1 } else { 2 };
    assert_eq!(below.to_str().unwrap().split('/').count(), levels);
    assert!(
        below
            .components()
            .all(|part| matches!(part, Component::Normal(name) if name != ".git"))
    );

    let url = repository.clone_url();
    let is_scp = url.split_once(':').is_some_and(|(host, path)| {
        !host.contains('/') && !path.starts_with(':') && !path.starts_with("//")
    });
    assert!(
        !url.starts_with('-')
            && (is_scp || url.starts_with("https://") || url.starts_with("ssh://")),
        "{url}"
    );
}

#[test]
fn no_url_leads_outside_the_root() {
    let start = select(&["https://", "ssh://git@", "git@", "file://", "ext::", ""][..]);
    let host = prop_oneof![
        select(&["github.com", "gitlab.com", "dev.azure.com", "forge.test"][..])
            .prop_map(str::to_owned),
        name()
    ];
    let urls = (start, host, select(&["/", ":"][..]), vec(name(), 0..5));
    check_all(
        &Home::new(),
        urls.prop_map(|(start, host, mark, path)| [start, &host, mark, &path.join("/")].concat()),
    );
}

#[test]
fn all_spellings_of_a_repository_agree() {
    let home = Home::new();
    let repos = Repos::new(home.runtime(), &Overrides::default()).unwrap();
    let resolver = RefCell::new(repos.resolver().unwrap());
    let forges = [
        ("github.com", 1, "/blob/main/a/b.rs#L1"),
        ("gitlab.com", 3, "/-/merge_requests/7?tab=diffs"),
        ("bitbucket.org", 1, "/src/main/"),
        ("codeberg.org", 1, "/src/branch/main"),
    ];
    let name = "[a-zA-Z0-9][a-zA-Z0-9_-]{0,6}(\\.[a-z])?[0-9]";
    let outcome = seeded(500).run(
        &(select(forges.to_vec()), vec(name, 2..5)),
        |((host, depth, page), mut names)| {
            names.truncate(depth + 1);
            let path = names.join("/");
            let loud = host.to_uppercase();
            for spelling in [
                format!("{host}/{path}"),
                format!(" https://{loud}/{path}/ "),
                format!("http://me:token@{host}/{path}.git"),
                format!("https://{host}:443/{path}{page}"),
                format!("git+https://{host}./{}", path.replace('1', "%31")),
                format!("git@{host}:{path}.git"),
                format!("{host}:/{path}"),
                format!("ssh://git@{host}:22/{path}.git/"),
                format!("git://{host}/{path}"),
            ] {
                let found = resolver.borrow_mut().resolve(&spelling)?;
                prop_assert_eq!(
                    found.path(),
                    repos.layout().base().join(host).join(&path),
                    "{}",
                    spelling
                );
            }
            Ok(())
        },
    );
    outcome.unwrap();
}

#[test]
fn no_plugin_answer_leads_outside_the_root() {
    let remote = |usual: &'static str| {
        let start = prop_oneof![4 => Just(usual), 1 => select(&["ext::", "file:///", "/", "./", "-u", "fd::"][..])];
        option::weighted(
            0.4,
            (start, name()).prop_map(|(start, rest)| [start, &rest].concat()),
        )
    };
    let answers = (
        name(),
        vec(name(), 0..3),
        name(),
        remote("https://a.test/"),
        remote("git@a.test:"),
    );
    let urls = answers.prop_map(|answer| {
        format!(
            "unruly://a.test/answer/{}",
            encode_path([serde_json::to_string(&answer).unwrap()])
        )
    });
    check_all(&Home::with_unruly_forge("'*'"), urls);
}
