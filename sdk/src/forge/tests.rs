use super::*;

const ACME: [(&str, &str); 6] = [
    ("host", "code.acme.example"),
    ("repository", "/git/{namespace...}/{repo}"),
    (
        "file",
        "/browse/{namespace...}/{repo}/@/{ref}/{path...}#L{line}",
    ),
    ("review", "/r/{namespace...}/{repo}/{number}"),
    ("review_ref", "refs/reviews/{number}/head"),
    (
        "ssh_url",
        "ssh://git@ssh.acme.example:2222/{namespace...}/{repo}.git",
    ),
];

fn url(text: &str) -> Url {
    Url::parse(text).unwrap()
}

fn site(rows: &[(&str, &str)]) -> Site {
    Site::new([("host", "h.test")].into_iter().chain(rows.iter().copied())).unwrap()
}

fn place(site: &Site, text: &str) -> Option<String> {
    let location = site.parse(&url(text))?;
    Some([location.namespace, vec![location.repo]].concat().join(" "))
}

#[test]
fn every_url_of_a_repository_gives_one_location() {
    let site = Site::new(ACME).unwrap();
    let expected = Location::new("code.acme.example", ["pay", "core"], "ledger")
        .https("https://code.acme.example/git/pay/core/ledger")
        .ssh("ssh://git@ssh.acme.example:2222/pay/core/ledger.git");
    for text in [
        "https://code.acme.example/git/pay/core/ledger.git",
        "https://code.acme.example/browse/pay/core/ledger/@/main/r/@/7?x=1#L2",
        "https://code.acme.example/browse/pay/core/ledger/@/main",
        "https://code.acme.example/r/pay/core/ledger/7",
        "https://code.acme.example/r/pay/core/ledger/7/files",
        "ssh://git@ssh.acme.example:2222/pay/core/ledger",
        "git@code.acme.example:pay/core/ledger.git",
    ] {
        assert_eq!(site.parse(&url(text)).as_ref(), Some(&expected), "{text}");
    }
    for text in [
        "https://code.acme.example/help/pay/ledger",
        "https://code.acme.example/r/pay/ledger/new",
        "https://ssh.acme.example/git/pay/ledger",
        "git@other.example:pay/ledger.git",
    ] {
        assert_eq!(site.parse(&url(text)), None, "{text}");
    }
}

#[test]
fn a_line_may_be_left_out_wherever_it_stands() {
    let file = Page::new(PageKind::File).at("main", None).with_path("a b");
    let pages = [
        file.clone(),
        file.clone().with_lines(3, None),
        file.with_lines(3, Some(5)),
    ];
    for (pattern, links) in [
        (
            "/f/{ref}/{path...}#L{line}-L{end_line}",
            ["", "#L3", "#L3-L5"],
        ),
        ("/f/{ref}/{path...}${line}-{end_line}", ["", "$3", "$3-5"]),
        (
            "/f/{ref}/{path...}?from={line}&to={end_line}",
            ["", "?from=3", "?from=3&to=5"],
        ),
    ] {
        let patterns = Patterns::new([("file", pattern)]).unwrap();
        for (page, ending) in pages.iter().zip(links) {
            let link = patterns.link(page).unwrap();
            assert_eq!(link, format!("/f/main/a%20b{ending}"));
            let read = patterns.page(&url(&format!("https://h.test{link}")), 0);
            assert_eq!(read.as_ref(), Some(page), "{link}");
        }
    }
}

#[test]
fn the_page_that_starts_first_wins_and_a_marker_ends_the_repository() {
    let site = site(&[
        ("repository", "/{namespace...}/{repo}"),
        ("issue", "/{namespace...}/{repo}/-/issues/{number}"),
        ("file", "/{namespace...}/{repo}/-/blob/{ref}/{path...}"),
    ]);
    let file = "https://h.test/a/b/-/blob/main/x/-/issues/3";
    assert_eq!(site.page(&url(file)).unwrap().kind, PageKind::File);
    assert_eq!(place(&site, file).unwrap(), "a b");
    assert_eq!(
        place(&site, "https://h.test/a/b/-/settings").unwrap(),
        "a b"
    );
}

#[test]
fn a_repository_may_be_named_in_the_query_the_fragment_or_on_another_host() {
    let site = site(&[
        (
            "file",
            "/view?project={namespace}/{repo}&at={ref}&file={path}",
        ),
        (
            "review",
            "https://reviews.test/#/c/{namespace}/{repo}/{number}",
        ),
        ("ssh_url", "git@h.test:repos/{namespace}/{repo}.git"),
    ]);
    for text in [
        "https://h.test/view?file=x%2By+z&project=a%2Fb",
        "https://reviews.test/#/c/a/b/7",
        "git@h.test:repos/a/b.git",
    ] {
        assert_eq!(place(&site, text).as_deref(), Some("a b"), "{text}");
    }
    let page = site.page(&url("https://h.test/view?file=x%2By+z&project=a%2Fb"));
    assert_eq!(page.unwrap().path.unwrap(), "x+y z");
    assert_eq!(place(&site, "https://h.test/view?file=x"), None);
}

#[test]
fn a_link_keeps_the_scheme_and_the_port_of_a_web_url_only() {
    let site = Site::new(ACME).unwrap();
    let review = Page::new(PageKind::Review).with_number(7);
    for (remote, origin) in [
        (
            "http://code.acme.example:8080/git/a/b",
            "http://code.acme.example:8080",
        ),
        (
            "ssh://git@ssh.acme.example:2222/a/b.git",
            "https://code.acme.example",
        ),
    ] {
        let remote = url(remote);
        let link = site.link(&remote, &site.parse(&remote).unwrap(), &review);
        assert_eq!(link, Some(format!("{origin}/r/a/b/7")));
    }
    assert_eq!(site.review_ref(&review).unwrap(), "refs/reviews/7/head");
}

#[test]
fn a_wrong_or_ambiguous_row_is_named_with_its_fault() {
    for (key, value, fault) in [
        ("file", "/{repo}/f/{rev}/{path...}", "no placeholder {rev}"),
        ("file", "/{repo}/f/{ref}/{path...", "never closed"),
        ("file", "/{repo}/f/ref}/{path...}", "has no `{`"),
        ("file", "/{repo}/f/{ref}", "needs {path}"),
        ("file", "/f/{ref}/{path...}", "needs {repo}"),
        ("file", "{repo}/f/{path...}", "start with `/`"),
        ("file", "/{repo...}/f/{path...}", "leave out the dots"),
        ("file", "/{repo}/f /{path...}", "white space"),
        (
            "file",
            "/{repo}/L{line}/{path...}",
            "only {end_line} can follow",
        ),
        ("file", "/{repo}/f/{path...}#{end_line}", "needs {line}"),
        ("file", "/{repo}/f/{path...}?{ref}", "fixed name"),
        (
            "file",
            "/{repo}/{commit}/f/{path...}?at={ref}",
            "only one of",
        ),
        (
            "file",
            "/{namespace...}/{repo}/{path...}",
            "{namespace} ends and {path} starts",
        ),
        (
            "file",
            "/{namespace...}/{repo}/{ref}/{path...}",
            "{namespace} ends and {ref} starts",
        ),
        (
            "file",
            "/{repo}/f/{path...}/{ref}",
            "{path} ends and {ref} starts",
        ),
        (
            "issue",
            "/i/{repo}{number}",
            "{repo} ends and {number} starts",
        ),
        (
            "issue",
            "/r/{namespace...}/{repo}/{number}",
            "which `review` reads as another page",
        ),
        ("issue", "/i/{repo}/{repo}/{number}", "twice"),
        ("issue", "/i/{repo}/{number}/{path...}", "has no {path}"),
        (
            "issue",
            "ftp://h.test/{repo}/{number}",
            "expected an https URL",
        ),
        (
            "https_url",
            "https://me:pw@h.test/{repo}",
            "without a password",
        ),
        ("https_url", "/{repo}/{ref}", "has no {ref}"),
        ("ssh_url", "/{repo}", "expected an ssh URL"),
        ("review_ref", "reviews/{number}", "full name of a ref"),
        ("review_ref", "refs/reviews/head", "full name of a ref"),
        ("host", "other.test", "several values"),
        ("reveiw", "/{repo}/{number}", "unknown field"),
    ] {
        let rows = [ACME[0], ACME[3], (key, value)];
        let error = Site::new(rows).unwrap_err();
        assert_eq!((error.row, &*error.key), (Some(2), key), "{value}");
        assert!(error.message.contains(fault), "{value}: {error}");
    }
    assert_eq!(Site::new([ACME[1]]).unwrap_err().key, "host");
    assert!(Site::new([("host", "https://h.test")]).is_err());
}
