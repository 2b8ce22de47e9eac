//! Which repository each URL names.

use paddock_sdk::forge::{Location, Url};

use super::place;
use crate::{Forge, parse};

fn locate(text: &str) -> Location {
    parse(&Url::parse(text).unwrap())
        .unwrap_or_else(|failure| panic!("{text}: {failure}"))
        .unwrap()
}

/// Each line that is not indented is a place, and the lines below it are its spellings.
const SPELLINGS: &str = "
github.com Mill grain
  https://github.com/Mill/grain
  https://www.github.com/Mill/grain.git/
  ssh://git@ssh.github.com:443/Mill/grain.git
  git@github.com:Mill/grain
  https://github.com/Mill/grain/blob/main/-/x.git?plain=1#L4
  https://raw.github.com/Mill/grain/main/README
  https://raw.githubusercontent.com/Mill/grain/main/README
  https://codeload.github.com/Mill/grain/zip/main
gist.github.com  0a1b2c
  https://gist.github.com/miller/0a1b2c/revisions
  https://gist.github.com/0a1b2c/raw
  git@gist.github.com:0a1b2c.git
gitlab.com mill/tools/sifting grain
  https://gitlab.com/mill/tools/sifting/grain/-/merge_requests/4
  https://gitlab.com/mill/tools/sifting/grain/tree/main/raw
  ssh://git@altssh.gitlab.com:443/mill/tools/sifting/grain.git
  https://gitlab.com/mill/tools/sifting/grain/issues/12
  https://gitlab.com/mill/tools/sifting/grain/merge_requests
  https://gitlab.com/mill/tools/sifting/grain/commit/0a1b2c3d.patch
  https://gitlab.com/mill/tools/sifting/grain/commits/main
  https://gitlab.com/mill/tools/sifting/grain/compare/v1...fix/it
  https://gitlab.com/mill/tools/sifting/grain/wikis/home
  https://gitlab.com/mill/tools/sifting/grain/repository/v1/archive.zip
gitlab.com mill/tools issues
  https://gitlab.com/mill/tools/issues
gitlab.com mill/tools/jobs 2024
  https://gitlab.com/mill/tools/jobs/2024/-/tree/main
  git@gitlab.com:mill/tools/jobs/2024
gitlab.com mill tree
  https://gitlab.com/mill/tree
code.mill.test mill/tree grain
  https://code.mill.test/mill/tree/grain/-/blob/main/a
  https://code.mill.test/mill/tree/grain/+/refs/heads/main
  git@code.mill.test:mill/tree/grain.git
bitbucket.org mill grain
  https://bitbucket.org/mill/grain/src/main/
  ssh://git@altssh.bitbucket.org:443/mill/grain.git
stash.mill.test mill grain
  https://stash.mill.test/scm/MILL/grain.git
  https://stash.mill.test/projects/MILL/repos/grain/pull-requests/2
  ssh://git@stash.mill.test:7999/mill/grain.git
stash.mill.test ~miller grain
  https://stash.mill.test/users/miller/repos/grain
  https://stash.mill.test/scm/~miller/grain.git
mirror.mill.test pub/scm/tools grain
  https://mirror.mill.test/pub/scm/tools/grain.git
  https://mirror.mill.test/pub/scm/tools/grain.git/tree/src?h=next
  https://mirror.mill.test/gitweb/?p=pub/scm/tools/grain.git;a=summary
dev.azure.com mill/Old Barn grain
  https://dev.azure.com/mill/Old%20Barn/_git/grain/commit/abc
  https://dev.azure.com/mill/Old%20Barn/Night%20Shift/_git/grain
  https://mill.visualstudio.com/DefaultCollection/Old%20Barn/_git/_optimized/grain
  git@ssh.dev.azure.com:v3/mill/Old%20Barn/grain
  ssh://mill@vs-ssh.visualstudio.com:22/Old%20Barn/_ssh/grain
dev.azure.com mill/grain grain
  https://dev.azure.com/mill/_git/grain
  https://mill.visualstudio.com/_git/grain
codeberg.org mill grain
  https://codeberg.org/mill/grain/issues/9
git.sr.ht ~mill grain
  https://git.sr.ht/~mill/grain/log/main
  git@git.sr.ht:~mill/grain
git-codecommit.eu-north-1.amazonaws.com  Grain
  ssh://KEYID@git-codecommit.eu-north-1.amazonaws.com/v1/repos/Grain
  codecommit::eu-north-1://night@Grain
  https://eu-north-1.console.aws.amazon.com/codesuite/codecommit/repositories/Grain/browse
  https://console.aws.amazon.com/codecommit/home?region=eu-north-1#/repository/Grain/commits
mill.googlesource.com tools grain
  https://mill.googlesource.com/a/tools/grain
  https://mill.googlesource.com/tools/grain.git/+log/main
  https://mill-review.googlesource.com/c/tools/grain/+/812
  https://mill-review.googlesource.com/#/c/tools/grain/+/812/
  https://mill-review.googlesource.com/#/admin/projects/tools/grain,branches
git.launchpad.net ~miller grain
  https://git.launchpad.net/~miller/grain/commit/?id=1
  git+ssh://miller@git.launchpad.net/~miller/grain
git.launchpad.net ~miller/grain/+git fork
  https://git.launchpad.net/~miller/grain/+git/fork/log
huggingface.co datasets/mill grain
  https://huggingface.co/datasets/mill/grain/viewer
  git@hf.co:datasets/mill/grain
huggingface.co  grain
  https://huggingface.co/grain/blob/main/config.json
huggingface.co mill tree
  https://huggingface.co/mill/tree/tree/main
git.zx2c4.com  grain
  https://git.zx2c4.com/grain/about/
  https://git.zx2c4.com/grain/tree/log/a.c?h=next#n4
git.kernel.org pub/scm/tools/log grain
  https://git.kernel.org/pub/scm/tools/log/grain.git/commit/?id=0a1b2c3
  https://git.kernel.org/cgit/tools/log/grain.git
git.savannah.gnu.org git/mill grain
  https://git.savannah.gnu.org/cgit/mill/grain.git/log/
  https://cgit.git.savannah.gnu.org/cgit/mill/grain.git/
  https://git.savannah.gnu.org/gitweb/?p=mill/grain.git;a=summary
  git://git.sv.gnu.org/mill/grain.git
  miller@git.savannah.gnu.org:/srv/git/mill/grain.git
repo.or.cz grain miller
  https://repo.or.cz/grain/miller.git/shortlog/refs/heads/main
  https://repo.or.cz/w/grain/miller.git
pagure.io  grain
  https://pagure.io/grain/issue/4
  https://pagure.io/grain/c/0a1b2c3
pagure.io forks/miller/mill grain
  https://pagure.io/fork/miller/mill/grain/blob/main/f/README
gitee.com mill grain
  https://gitee.com/mill/grain/pulls/4
opendev.org mill grain
  https://opendev.org/mill/grain/commits/branch/main
salsa.debian.org mill/tools grain
  https://salsa.debian.org/mill/tools/grain/blob/main/README
tangled.org mill.test grain
  https://tangled.org/@mill.test/grain/pulls/4
we.phorge.it source grain
  https://we.phorge.it/source/grain/history/main/
phab.mill.test source grain
  https://phab.mill.test/source/grain/browse/main/README
git.code.sf.net p/mill grain
  https://sourceforge.net/p/mill/grain/ci/main/tree/README
  git://git.code.sf.net/p/mill/grain
onedev.mill.test mill/tools grain
  https://onedev.mill.test/mill/tools/grain/~issues/4
review.mill.test tools grain
  https://review.mill.test/c/tools/grain/+/812/2
  https://review.mill.test/plugins/gitiles/tools/grain/+/refs/heads/main
fe80::2  grain.git
  ssh://[fe80::2]/grain.git.git
";

#[test]
fn every_spelling_and_every_clone_url_names_the_same_place() {
    let mut expected = "";
    for line in SPELLINGS.lines() {
        let Some(text) = line.strip_prefix("  ") else {
            expected = line;
            continue;
        };
        let location = locate(text);
        assert_eq!(place(&location), expected, "{text}");
        for clone_url in [location.https_url, location.ssh_url].into_iter().flatten() {
            assert_eq!(
                place(&locate(&clone_url)),
                expected,
                "{clone_url}, from {text}"
            );
        }
    }
}

#[test]
fn a_url_that_stops_short_of_a_repository_fails() {
    for text in [
        "https://github.com/mill",
        "https://github.com/orgs/mill/people",
        "https://gitlab.com/mill/-/boards",
        "https://gitlab.com/groups/mill/tools/-/epics",
        "https://code.mill.test/+/main",
        "https://code.mill.test",
        "https://dev.azure.com/mill/barn",
        "https://git.launchpad.net/~miller",
        "https://huggingface.co/spaces/mill",
        "codecommit://Grain",
        "https://mill-review.googlesource.com/c/812/2",
        "https://mill-review.googlesource.com/812",
        "https://mill-review.googlesource.com/q/status:open",
        "https://git.savannah.gnu.org/cgit/",
        "https://pagure.io/user/miller",
        "https://we.phorge.it/D812",
        "https://we.phorge.it/diffusion/GR/browse/main",
        "https://sourceforge.net/projects/mill/files",
        "https://sourceforge.net/p/mill/bugs/4",
        "https://code.onedev.io/~projects",
    ] {
        assert_eq!(
            parse(&Url::parse(text).unwrap()).unwrap_err().reason,
            "url_invalid",
            "{text}"
        );
    }
}

#[test]
fn a_self_hosted_server_follows_its_forge() {
    for (forge, text, expected) in [
        (
            Forge::Github,
            "https://h.test/mill/grain/pull/1",
            "h.test mill grain",
        ),
        (
            Forge::Forgejo,
            "https://h.test/mill/grain/src/branch/main",
            "h.test mill grain",
        ),
        (
            Forge::Gitlab,
            "https://h.test/a/b/grain/blob/main/x",
            "h.test a/b grain",
        ),
        (
            Forge::BitbucketServer,
            "https://h.test/bb/projects/MILL/repos/grain",
            "h.test mill grain",
        ),
        (
            Forge::BitbucketServer,
            "ssh://h.test:7999/MILL/grain.git",
            "h.test mill grain",
        ),
        (
            Forge::AzureDevops,
            "https://h.test/tfs/Main/Barn/_git/grain",
            "h.test Main/Barn grain",
        ),
        (
            Forge::Gerrit,
            "https://h.test/c/tools/grain/+/12",
            "h.test tools grain",
        ),
        (
            Forge::Git,
            "https://h.test/scm/Tools/grain",
            "h.test scm/Tools grain",
        ),
    ] {
        assert_eq!(
            place(&forge.locate(&Url::parse(text).unwrap(), "h.test").unwrap()),
            expected
        );
    }
}

#[test]
fn an_unknown_scheme_is_left_to_other_plugins() {
    assert_eq!(parse(&Url::parse("mill://barn/grain").unwrap()), Ok(None));
}

#[test]
fn only_what_may_be_a_page_of_an_unknown_host_gets_a_warning() {
    for (text, is_doubted) in [
        ("https://h.test/mill/grain/src/branch/main", true),
        ("https://h.test/mill/grain/issues", true),
        ("https://h.test/r/mill/grain/7", true),
        ("https://h.test/grain/tree/README", true),
        ("https://h.test/grain.git/whatever", true),
        ("https://h.test/view?project=grain", true),
        ("https://h.test/mill/tree", false),
        ("https://h.test/src/tools/grain", false),
        ("https://h.test/mill/src/grain.git", false),
        ("git@h.test:mill/src/grain", false),
        ("https://h.test/mill/grain/-/issues/4", false),
    ] {
        let warning = locate(text).warning;
        assert_eq!(warning.is_some(), is_doubted, "{text}");
        assert!(warning.is_none_or(|text| text.contains("[plugins.forges.hosts]")));
    }
}
