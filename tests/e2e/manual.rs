//! The manual's commands and samples work as written.

use std::fs;

use crate::support::{Home, RunExt, repository};

/// Each fenced block of a page: the prose before it, its language and its content.
fn blocks(page: &str) -> Vec<[String; 3]> {
    let text = fs::read_to_string(repository().join(page)).unwrap();
    let parts: Vec<&str> = text.split("```").collect();
    let split = |[prose, block]: &[&str; 2]| {
        let (language, content) = block.split_once('\n').unwrap();
        [*prose, language, content].map(str::to_owned)
    };
    parts.as_chunks().0.iter().map(split).collect()
}

/// In one shell, writes each file that the page says to and runs each `$` line. Then it looks for
/// the lines below each. Returns how many commands there were.
pub(crate) fn follow(home: &Home, page: &str, variables: &[(&str, &str)]) -> usize {
    follow_in(home, ".", page, variables)
}

fn follow_in(home: &Home, directory: &str, page: &str, variables: &[(&str, &str)]) -> usize {
    const DIVIDER: &str = "--next command--";
    let mut script = String::new();
    let mut expected = Vec::new();
    for [prose, language, content] in blocks(page) {
        if let Some((_, file)) = prose
            .trim_end()
            .strip_suffix("`:")
            .and_then(|prose| prose.rsplit_once("Put this in `"))
        {
            script += &format!("cat >{file} <<'END'\n{content}END\n");
        }
        for step in format!("\n{content}")
            .split("\n$ ")
            .skip(1)
            .filter(|_| language == "console")
        {
            let (command, shown) = step.split_once('\n').unwrap_or((step, ""));
            script += &format!("{command}\necho '{DIVIDER}'\n");
            expected.push(shown.to_owned());
        }
    }
    let output = home
        .developer("sh", &["-ec", &script])
        .envs(variables.iter().copied())
        .current_dir(home.path(directory))
        .run()
        .ok();
    for (shown, expected) in output.split(DIVIDER).zip(&expected) {
        expected
            .lines()
            .flat_map(|line| line.split('…'))
            .for_each(|part| assert_has!(shown, part));
    }
    expected.len()
}

#[test]
fn getting_started() {
    let home = Home::with_remote("octocat/Hello-World", &[("README", "Hello World!\n")]);
    assert_eq!(follow(&home, "docs/getting-started.md", &[]), 13);
}

#[test]
fn the_readme() {
    let home = Home::with_project();
    home.write(".config/pds/workspaces.toml", "");
    assert_eq!(follow_in(&home, "app", "README.md", &[]), 2);
}

#[test]
fn writing_a_plugin() {
    assert_eq!(follow(&Home::new(), "docs/writing-plugins.md", &[]), 6);
}

#[test]
fn moving_from_ghq() {
    assert_eq!(follow(&Home::new(), "docs/migrating.md", &[]), 2);
}

#[test]
fn the_sample_files_are_taken_without_a_warning() {
    let home = Home::with_repository();
    let samples = |page: &str| {
        blocks(page)
            .into_iter()
            .filter(|[_, language, _]| ["toml", "json"].contains(&&**language))
            .map(|[.., text]| text)
    };
    let places = [
        "app/.sesame.toml",
        ".config/pds/workspaces.toml",
        ".config/paddock/config.toml",
        "runtime/workspace/policy.json",
    ];
    for (place, text) in places
        .into_iter()
        .zip(samples("docs/settings.md").chain(samples("docs/scopes.md")))
    {
        home.write(place, text);
    }
    let quietly = |args: &[&str]| {
        let run = home.run(args);
        assert_eq!(run.stderr, "");
        run.ok()
    };
    assert_has!(quietly(&["env", "app"]), "RUST_LOG");
    assert_eq!(
        quietly(&["resolve", "git@github-work:acme/app"]),
        home.abs("src/dev/github.com/acme/app")
    );
    assert_has!(
        quietly(&[
            "tool",
            "call",
            "list_allowed_directories",
            "--runtime",
            "runtime",
            "--run-id",
            "a"
        ]),
        "runs/a"
    );

    home.configure(&samples("docs/sandbox.md").collect::<String>());
    assert_eq!(
        quietly(&["exec", "--dir", "app", "echo", "confined"]),
        "confined"
    );

    home.configure(&samples("docs/forges.md").collect::<String>());
    assert_eq!(
        quietly(&["resolve", "https://code.acme.example/r/pay/ledger/7"]),
        home.abs("src/dev/code.acme.example/pay/ledger")
    );

    home.configure(&samples("docs/launch.md").collect::<String>());
    quietly(&["exec", "--dir", "app", "true"]);

    home.configure(&samples("docs/roles.md").collect::<String>());
    assert_has!(
        quietly(&[
            "agent",
            "create",
            "a",
            "--repo",
            "app",
            "--meta",
            "team=web",
            "--dry-run"
        ]),
        "clone",
        "npm"
    );
}

#[test]
fn every_link_leads_somewhere() {
    let pages = fs::read_dir(repository().join("docs"))
        .unwrap()
        .map(|entry| entry.unwrap().path());
    for page in pages
        .chain(["README.md", "SECURITY.md", "deploy/README.md"].map(|name| repository().join(name)))
    {
        for link in fs::read_to_string(&page)
            .unwrap()
            .split("](")
            .skip(1)
            .map(|rest| rest.split(')').next().unwrap())
        {
            let (file, heading) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() {
                page.clone()
            } else {
                page.with_file_name(file)
            };
            let is_it = |line: &str| {
                line.trim_start_matches('#')
                    .trim()
                    .to_lowercase()
                    .replace('\'', "")
                    .replace(' ', "-")
                    == heading
            };
            let is_there = target.exists()
                && (heading.is_empty() || fs::read_to_string(target).unwrap().lines().any(is_it));
            assert!(is_there, "{}: {link}", page.display());
        }
    }
}
