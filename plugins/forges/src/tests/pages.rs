//! What each URL shows, and the link to each page.

use paddock_sdk::forge::{Page, PageKind, RefKind};
use proptest::{
    collection::vec,
    option,
    prelude::*,
    sample::select,
    test_runner::{Config, RngSeed, TestRunner},
};

use super::{Asked, place, settings};
use crate::Settings;

/// A line that is not indented is a repository's address. Below it are the rest of a URL, and its page.
/// With `=`, that URL is also the link that is built, and with `<` it is only read.
const PAGES: &str = "
https://github.com/mill/grain
  /blob/main/src/a%20b.rs#L3-L5 = file main src/a b.rs:3-5
  /blob/main/README.md?plain=1#L3 = file main README.md:3
  /blob/main/a.rs#L5C2-L3C9 < file main a.rs:3-5
  /blob/fix%2Fit/issues/3#readme < file fix/it issues/3
  /blob/refs/heads/main/a.rs < file main a.rs
  /tree/main = directory main
  /tree/main/src = directory main src
  /releases/tag/v1/rc < directory v1/rc
  /commit/0a1b2c3 = commit 0a1b2c3
  /commit/0a1b2c3.patch < commit 0a1b2c3
  /pull/7 = review 7 refs/pull/7/head
  /pull/7/commits/0a1b2c3 < review 7 refs/pull/7/head
  /issues/9 = issue 9
  /compare/v1.0...fix/it = compare v1.0...fix/it
  /compare/main...miller:fix < compare main...
  /pull/new/fix/it < compare fix/it
  /actions < nothing
  /pulls < nothing
https://raw.githubusercontent.com/mill/grain
  /refs/tags/v1/a.rs < file v1 a.rs
https://gitlab.com/mill/tools/grain
  /-/blob/main/a.rs#L3-5 = file main a.rs:3-5
  /blob/main/a.rs?ref_type=heads#L3-L5 < file main a.rs:3-5
  /-/tree/main/src = directory main src
  /-/commit/0a1b2c3 = commit 0a1b2c3
  /-/merge_requests/7 = review 7 refs/merge-requests/7/head
  /merge_requests/7/diffs < review 7 refs/merge-requests/7/head
  /-/issues/9 = issue 9
  /-/compare/main...fix/it = compare main...fix/it
  /-/merge_requests/new?merge_request[source_branch]=fix%2Fit < compare fix/it
https://unknown.test/mill/grain
  /-/merge_requests/7 < review 7 refs/merge-requests/7/head
  .git/tree/a.c?h=next#n4 < file next a.c:4
https://bitbucket.org/mill/grain
  /src/main/a.rs#lines-3:5 = file main a.rs:3-5
  /src/0a1b2c3/a.rs?at=fix%2Fit#lines-3,9 < file fix/it a.rs:3
  /src/main/src/ = directory main src
  /branch/fix/it < directory fix/it
  /commits/0a1b2c3 = commit 0a1b2c3
  /pull-requests/7 = review 7
  /issues/9 = issue 9
  /branches/compare/fix/it%0Dmain = compare main...fix/it
https://stash.test/context/projects/MILL/repos/grain
  /browse/a.rs?at=refs/heads/fix/it#3-5 = file fix/it a.rs:3-5
  /browse/a.rs?at=refs%2Ftags%2Fv1 < file v1 a.rs
  /browse/a.rs = file a.rs
  /browse?at=0a1b2c3 = directory 0a1b2c3
  /commits/0a1b2c3 = commit 0a1b2c3
  /pull-requests/7 = review 7 refs/pull-requests/7/from
  /pull-requests/7/overview < review 7 refs/pull-requests/7/from
  /compare/commits?sourceBranch=refs%2Fheads%2Ffix&targetBranch=refs%2Fheads%2Fmain < compare main...fix
https://stash.test/users/miller/repos/grain
  /pull-requests/7 = review 7 refs/pull-requests/7/from
https://dev.azure.com/mill/Old%20Barn/_git/grain
  ?path=/a.rs&version=GBfix/it&line=3&lineEnd=6&lineStartColumn=1&lineEndColumn=1 = file fix/it a.rs:3-5
  ?path=/a.rs&version=GTv1&line=3&lineEnd=4&lineStartColumn=1&lineEndColumn=1 = file v1 a.rs:3
  ?version=GC0a1b2c3&lineEnd=5&line=3&lineEndColumn=9&path=%2Fa+b.rs < file 0a1b2c3 a b.rs:3-5
  ?version=GBmain = directory main
  /commit/0a1b2c3 = commit 0a1b2c3
  /pullrequest/7 = review 7 refs/pull/7/merge^2
  /branchCompare?baseVersion=GBmain&targetVersion=GBfix = compare main...fix
  ?_a=history < nothing
https://codeberg.org/mill/grain
  /src/branch/main/a.rs#L3-L5 = file main a.rs:3-5
  /src/tag/v1/README.md?display=source#L3 = file v1 README.md:3
  /src/commit/0a1b2c3/a.rs = file 0a1b2c3 a.rs
  /src/main/a.rs < file main a.rs
  /src/branch/main = directory main
  /commit/0a1b2c3 = commit 0a1b2c3
  /pulls/7 = review 7 refs/pull/7/head
  /issues/9 = issue 9
  /compare/main...fix/it = compare main...fix/it
https://git.sr.ht/~mill/grain
  /tree/fix/it/item/a.rs#L3-5 = file fix/it a.rs:3-5
  /tree/main/a.rs < file main a.rs
  /tree/main = directory main
  /commit/0a1b2c3 = commit 0a1b2c3
https://mill.googlesource.com/tools/grain
  /+/refs/heads/main/a.rs#3 = file main a.rs:3
  /+/refs/changes/12/812/3/a.rs < file refs/changes/12/812/3 a.rs
  /+/refs/tags/v1/src/ = directory v1 src
  /+/0a1b2c3/ = directory 0a1b2c3
  /+/0a1b2c3 = commit 0a1b2c3
  /+/0a1b2c3%5E%21/ < commit 0a1b2c3
  /+/v1..v2 = compare v1...v2
https://mill-review.googlesource.com
  /c/tools/grain/+/807 = review 807 refs/changes/07/807/*
  /c/tools/grain/+/812/3 = review 812 refs/changes/12/812/3
  /c/tools/grain/+/812/1..3/a.rs < review 812 refs/changes/12/812/3
  /#/c/tools/grain/+/812/ < review 812 refs/changes/12/812/*
https://gerrit.test
  /plugins/gitiles/tools/grain/+/refs/heads/main/a.rs = file main a.rs
  /c/tools/grain/+/5 = review 5 refs/changes/05/5/*
https://git.kernel.org/pub/scm/grain.git
  /tree/a.c?h=fix/it#n3 = file fix/it a.c:3
  /tree/a.c?h=next&id=0a1b2c3 < file 0a1b2c3 a.c
  /tree/?h=next = directory next
  /commit/?id=0a1b2c3 = commit 0a1b2c3
  /commit/?h=next&id=0a1b2c3 < commit 0a1b2c3
  /diff/?id=v2&id2=v1 = compare v1...v2
  /about/ < nothing
https://git.savannah.gnu.org/cgit/grain.git
  /tree/a.c?h=next#n3 = file next a.c:3
https://git.launchpad.net/~miller/grain
  /tree/a.c?id=0a1b2c3 = file 0a1b2c3 a.c
";

/// A remote of each forge, and the kinds of page that it has beside files, directories and commits.
const REMOTES: [(&str, &str); 15] = [
    (
        "git@github.com:mill/grain.git",
        "review issue compare new_review",
    ),
    (
        "git@gitlab.com:mill/tools/grain.git",
        "review issue compare new_review",
    ),
    (
        "git@bitbucket.org:mill/grain.git",
        "review issue compare new_review",
    ),
    (
        "ssh://git@stash.test:7999/mill/grain.git",
        "review compare new_review",
    ),
    (
        "git@ssh.dev.azure.com:v3/mill/Old%20Barn/grain",
        "review compare new_review",
    ),
    (
        "ssh://tfs.test/Main/Barn/_git/grain",
        "review compare new_review",
    ),
    (
        "git@gitea.com:mill/grain.git",
        "review issue compare new_review",
    ),
    (
        "http://forgejo.test:3000/mill/grain.git",
        "review issue compare new_review",
    ),
    ("git@git.sr.ht:~mill/grain", ""),
    (
        "https://mill.googlesource.com/tools/grain",
        "review compare",
    ),
    ("ssh://gerrit.test:29418/tools/grain", "review compare"),
    ("git://git.kernel.org/pub/scm/grain.git", "compare"),
    ("https://git.savannah.gnu.org/git/grain.git", "compare"),
    (
        "git@prefixed.test:mill/tools/grain.git",
        "review issue compare new_review",
    ),
    (
        "git@table.test:mill/tools/grain.git",
        "review issue compare new_review",
    ),
];

fn self_hosted() -> Settings {
    let json = r#"{
        "hosts": {
            "stash.test": "bitbucket-server", "tfs.test": "azure-devops",
            "forgejo.test": "forgejo", "gerrit.test": "gerrit"
        },
        "site": [
            { "host": "prefixed.test", "like": "gitlab", "prefix": "/code/gitlab" },
            {
                "host": "table.test",
                "repository": "/git/{namespace...}/{repo}",
                "file": "/browse/{namespace...}/{repo}/@/{ref}/{path...}#L{line}",
                "directory": "/list/{namespace...}/{repo}?at={ref}&in={path}",
                "commit": "/c/{namespace...}/{repo}/{commit}",
                "review": "/r/{namespace...}/{repo}/{number}",
                "issue": "https://bugs.test/{namespace...}/{repo}#{number}",
                "compare": "/diff/{namespace...}/{repo}/@/{base}..{ref}",
                "new_review": "/propose/{namespace...}/{repo}?from={branch}"
            }
        ]
    }"#;
    settings(json).unwrap()
}

fn in_words(asked: &Asked) -> String {
    let Some(page) = asked.page() else {
        return "nothing".to_owned();
    };
    let refs = match &page.base {
        Some(base) => Some(format!(
            "{base}...{}",
            page.reference.as_deref().unwrap_or("")
        )),
        None => page.reference.clone(),
    };
    let line = page.line.map(|line| format!(":{line}"));
    let end = page.end_line.map(|end| format!("-{end}"));
    let path = [page.path.clone(), line, end].into_iter().flatten();
    let is_review = page.kind == PageKind::Review;
    let review_ref = asked.server().review_ref(&asked.url, &page);
    let words = [
        Some(page.kind.as_str().to_owned()),
        refs,
        page.path.is_some().then(|| path.collect()),
        page.number.map(|number| number.to_string()),
        review_ref.filter(|_| is_review),
    ];
    words.into_iter().flatten().collect::<Vec<_>>().join(" ")
}

#[test]
fn each_forges_urls_are_read_and_built_as_it_spells_them() {
    let settings = self_hosted();
    let mut home = "";
    for line in PAGES.lines() {
        let Some(case) = line.strip_prefix("  ") else {
            home = line;
            continue;
        };
        let (rest, case) = case.split_once(' ').unwrap();
        let (direction, expected) = case.split_once(' ').unwrap();
        let text = format!("{home}{rest}");
        let asked = Asked::new(&text, &settings);
        assert_eq!(in_words(&asked), expected, "{text}");
        if direction == "=" {
            assert_eq!(asked.link(&asked.page().unwrap()), Some(text));
        }
    }
}

#[test]
fn a_new_review_is_opened_from_any_remote() {
    let settings = self_hosted();
    let mut page = Page::new(PageKind::NewReview).at("fix/it", RefKind::Branch);
    page.base = Some("main".into());
    let links = REMOTES[..8]
        .iter()
        .map(|(remote, _)| Asked::new(remote, &settings).link(&page).unwrap());
    assert_eq!(
        links.collect::<Vec<_>>(),
        [
            "https://github.com/mill/grain/compare/main...fix/it?expand=1",
            "https://gitlab.com/mill/tools/grain/-/merge_requests/new?merge_request%5Bsource_branch%5D=fix/it&merge_request%5Btarget_branch%5D=main",
            "https://bitbucket.org/mill/grain/pull-requests/new?source=fix/it&dest=main",
            "https://stash.test/projects/MILL/repos/grain/pull-requests?create&sourceBranch=refs/heads/fix/it&targetBranch=refs/heads/main",
            "https://dev.azure.com/mill/Old%20Barn/_git/grain/pullrequestcreate?sourceRef=fix/it&targetRef=main",
            "https://tfs.test/Main/Barn/_git/grain/pullrequestcreate?sourceRef=fix/it&targetRef=main",
            "https://gitea.com/mill/grain/compare/main...fix/it",
            "http://forgejo.test:3000/mill/grain/compare/main...fix/it",
        ]
    );
}

/// Names of one to three parts, full of what has a meaning in a URL or to some forge.
fn awkward_name() -> impl Strategy<Value = String> {
    const PIECES: &[&str] = &[
        "a", "Z9", " ", "#", "%", "%2F", "%41", "?", "&", "=", "+", "@", ";", ",", "-", "é",
        "файл", "名", "🌾", "x.git", "a.md", "tree", "blob", "issues", "3", "L3", "key=",
    ];
    let part = vec(select(PIECES), 1..4).prop_map(|pieces| pieces.concat());
    vec(part, 1..4).prop_map(|parts| parts.join("/"))
}

fn any_page() -> impl Strategy<Value = Page> {
    let kinds = [
        "file",
        "file",
        "directory",
        "commit",
        "review",
        "issue",
        "compare",
        "new_review",
    ];
    let ref_kinds = [RefKind::Branch, RefKind::Tag, RefKind::Commit];
    let names = (awkward_name(), awkward_name(), "[0-9a-f]{40}");
    let lines = option::of((1..500_u32, option::of(1..500_u32)));
    let parts = (
        select(kinds.to_vec()),
        select(ref_kinds.to_vec()),
        names,
        lines,
        1..99_999_u64,
    );
    parts.prop_map(|(kind, ref_kind, (name, other, commit), lines, number)| {
        let page = Page::new(PageKind::named(kind).unwrap());
        let name_for_kind = if ref_kind == RefKind::Commit {
            &commit
        } else {
            &name
        };
        let at_ref = page.clone().at(name_for_kind, ref_kind);
        let mut page = match (page.kind, lines) {
            (PageKind::File, Some((line, end))) => at_ref.with_path(&other).with_lines(line, end),
            (PageKind::Directory, None) => at_ref,
            (PageKind::File | PageKind::Directory, _) => at_ref.with_path(&other),
            (PageKind::Commit, _) => page.at(&commit, RefKind::Commit),
            (PageKind::Review | PageKind::Issue, _) => page.with_number(number),
            _ => page.at(&name, RefKind::Branch),
        };
        page.base = Some(other).filter(|_| matches!(kind, "compare" | "new_review"));
        page.commit = Some(commit);
        page
    })
}

#[test]
fn a_built_link_reads_back_as_the_same_page_of_the_same_repository() {
    let settings = self_hosted();
    let config = Config {
        cases: 1000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    };
    let outcome = TestRunner::new(config).run(&any_page(), |page| {
        for (remote, other_kinds) in REMOTES {
            let remote = Asked::new(remote, &settings);
            let link = remote.link(&page);
            let kinds = format!("file directory commit {other_kinds}");
            let has_kind = kinds.split(' ').any(|kind| kind == page.kind.as_str());
            prop_assert_eq!(link.is_some(), has_kind, "{}", remote.url.text);
            let Some(link) = link else { continue };
            prop_assert!(link.bytes().all(|byte| byte.is_ascii_graphic()), "{link}");

            let linked = Asked::new(&link, &settings);
            prop_assert_eq!(
                place(&linked.location()),
                place(&remote.location()),
                "{}",
                link
            );
            let read = linked.page();
            let is_same = |read: &Page| page.reads_back_as(read) && read.line == page.line;
            prop_assert!(read.as_ref().is_some_and(is_same), "{link} gave {read:?}");
        }
        Ok(())
    });
    outcome.unwrap();
}
