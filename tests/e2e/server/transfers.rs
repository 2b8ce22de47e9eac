//! How work comes in and goes out: clones, fetches, pushes, bundles, and what deletions save.

use std::fs;

use serde_json::{Value, json};

use super::{Kind, Site, Tenant, client::id_in, forge::Forge, harness::ADMIN, suite};

suite!([sqlite = Sqlite, linux_user = LinuxUser]: pushed_work_counts_as_saved);
suite!([sqlite = Sqlite]:
    a_push_loses_nobodys_commits,
    a_fetch_brings_new_commits_to_every_worktree,
    a_session_follows_an_origin_that_is_rewritten,
    a_transfer_obeys_nothing_of_the_tenants,
    submodules_and_lfs_files_come_and_go,
    a_repository_cannot_lead_a_clone_to_another_host,
    a_worktree_and_what_was_saved_can_be_downloaded,
    a_workspace_has_its_identity_and_a_worktree_its_branch,
);

const COMMIT: &str = "date +%N >work && git add -A && git commit -qm work && git rev-parse HEAD";

fn credentials() -> Value {
    json!({ "credentials": { "username": "dev", "password": "s3cret" } })
}

/// A new session of `url`, and what its creation answered.
#[track_caller]
fn clone(tenant: &Tenant, url: &str) -> (String, Value) {
    let made = tenant.post("/api/sessions", json!({ "repoUrl": url }));
    (
        format!("/api/sessions/{}", made.field("sessionId")),
        made.ok(),
    )
}

#[track_caller]
fn worktree_with(tenant: &Tenant, session: &str, body: Value) -> String {
    let made = tenant.post(&format!("{session}/worktrees"), body);
    assert_eq!(made.ok()["warnings"], json!([]));
    format!("{session}/worktrees/{}", made.field("worktreeId"))
}

/// The output of a script that succeeds.
#[track_caller]
fn run(tenant: &Tenant, worktree: &str, script: &str) -> String {
    let (status, output) = tenant.sh(worktree, script);
    assert_eq!(status, 0, "{output}");
    output.trim_end().to_owned()
}

fn on_forge(site: &Site, branch: &str) -> String {
    site.home
        .git("remotes/acme/app.git", &["rev-parse", branch])
}

fn pushed_work_counts_as_saved(site: Site) {
    let forge = Forge::start(&site, "127.0.0.1");
    let server = site.serve(&["--verbose"]);
    let tenant = server.tenant();
    let (session, _) = clone(&tenant, &forge.url("acme/app.git"));
    let worktree = tenant.worktree(&session);
    let commit = run(&tenant, &worktree, COMMIT);
    tenant.delete(&worktree).fails(409, "agent_has_work");

    let push = format!("{worktree}/push");
    tenant.post(&push, json!({})).fails(422, "git_failed");
    let with_line_break =
        json!({ "credentials": { "username": "dev", "password": "s3cret\nhost=a" } });
    tenant
        .post(&push, with_line_break)
        .fails(400, "request_invalid");
    let pushed = tenant.post(&push, credentials()).ok();
    let branch = tenant.get(&worktree).field("branch");
    let repo_url = format!("http://{}/acme/app.git", forge.host);
    assert_eq!(
        pushed,
        json!({ "repoUrl": repo_url, "remote": "origin", "branch": branch, "commit": commit })
    );
    assert_eq!(on_forge(&site, &branch), commit);
    assert_eq!(tenant.get(&worktree).ok()["unsavedWork"], json!(null));

    // To another repository, which needs no credentials.
    site.home.git(
        ".",
        &["init", "--quiet", "--bare", "remotes/public/fork.git"],
    );
    let commit = run(&tenant, &worktree, COMMIT);
    let fork = format!("http://{}/public/fork.git", forge.host);
    tenant
        .post(&push, json!({ "repoUrl": fork, "branch": "fix" }))
        .ok();
    assert_eq!(
        site.home
            .git("remotes/public/fork.git", &["rev-parse", "fix"]),
        commit
    );

    assert_eq!(site.files_with("s3cret", "."), "");
    assert_eq!(tenant.delete(&worktree).ok()["savedBranches"], json!([]));
    assert_eq!(tenant.delete(&session).ok()["savedDirectory"], json!(null));
}

fn a_push_loses_nobodys_commits(site: Site) {
    site.home.git(
        ".",
        &[
            "clone",
            "--quiet",
            "--bare",
            "source",
            "remotes/public/app.git",
        ],
    );
    let forge = Forge::start(&site, "127.0.0.1");
    let server = site.serve(&[]);
    let tenant = server.tenant();
    let (session, _) = clone(&tenant, &format!("http://{}/public/app.git", forge.host));
    let worktree = worktree_with(&tenant, &session, json!({ "branch": "main" }));
    let push = |body| tenant.post(&format!("{worktree}/push"), body);
    let tip = || {
        site.home
            .git("remotes/public/app.git", &["rev-parse", "main"])
    };

    let ours = run(&tenant, &worktree, COMMIT);
    site.home.commit("source", &[("theirs", "")]);
    site.home.git(
        "source",
        &["push", "--quiet", "../remotes/public/app.git", "main"],
    );
    let theirs = tip();
    assert_has!(push(json!({})).fails(409, "push_rejected"), "POST …/fetch");
    push(json!({ "force": true })).fails(409, "push_rejected");
    for branch in ["a:b", "--delete", "", "a b"] {
        push(json!({ "branch": branch })).fails(400, "request_invalid");
    }
    assert_has!(
        push(json!({ "from": "gone" })).fails(422, "revision_not_found"),
        "\"main\""
    );
    assert_eq!(tip(), theirs);
    tenant.delete(&worktree).fails(409, "agent_has_work");

    tenant.post(&format!("{session}/fetch"), json!({})).ok();
    push(json!({ "force": true })).ok();
    assert_eq!(tip(), ours);
}

fn a_fetch_brings_new_commits_to_every_worktree(site: Site) {
    site.home
        .git("remotes/acme/app.git", &["branch", "short-lived", "main"]);
    let forge = Forge::start(&site, "127.0.0.1");
    let server = site.serve(&[]);
    let tenant = server.tenant();
    let (session, _) = clone(&tenant, &forge.url("acme/app.git"));
    let earlier = tenant.worktree(&session);
    run(&tenant, &earlier, "git rev-parse origin/short-lived");

    site.publish(&[("news", "fresh")]);
    site.home
        .git("remotes/acme/app.git", &["branch", "-D", "short-lived"]);
    site.home
        .git("remotes/acme/app.git", &["tag", "v2", "main"]);
    let fetch = format!("{session}/fetch");
    tenant.post(&fetch, json!({})).fails(422, "git_failed");
    let fetched = tenant.post(&fetch, credentials()).ok();
    assert_eq!(
        json!([fetched["remote"], fetched["warnings"]]),
        json!(["origin", []])
    );

    let merge =
        "git merge -q origin/main; cat news; git show v2:news; git branch -r --list '*short*'";
    assert_eq!(run(&tenant, &earlier, merge), "freshfresh");
    assert_eq!(tenant.get(&format!("{earlier}/diff")).text, "");
    assert_eq!(
        run(&tenant, &tenant.worktree(&session), "cat news"),
        "fresh"
    );

    site.home.commit("other", &[("elsewhere", "far")]);
    site.home.git(
        ".",
        &[
            "clone",
            "--quiet",
            "--bare",
            "other",
            "remotes/acme/other.git",
        ],
    );
    // Only the origin's tags may replace the session's.
    site.home
        .git("remotes/acme/other.git", &["tag", "v2", "main"]);
    let other = json!({ "repoUrl": forge.url("acme/other.git") });
    let remote = tenant.post(&fetch, other).field("remote");
    let show = format!("git show {remote}/main:elsewhere origin/main:news v2:news");
    assert_eq!(run(&tenant, &earlier, &show), "farfreshfresh");
    assert_eq!(site.files_with("s3cret", "."), "");
    tenant.delete(&session).ok();
}

fn a_session_follows_an_origin_that_is_rewritten(site: Site) {
    let on_origin = |args: &[&str]| site.home.git("remotes/acme/app.git", args);
    on_origin(&["tag", "v1", "main"]);
    let forge = Forge::start(&site, "127.0.0.1");
    let server = site.serve(&[]);
    let tenant = server.tenant();
    let (session, _) = clone(&tenant, &forge.url("acme/app.git"));

    let rewritten = on_origin(&["commit-tree", "-m", "Anew", "main^{tree}"]);
    on_origin(&["update-ref", "refs/heads/main", &rewritten]);
    on_origin(&["tag", "--force", "v1", "main"]);
    let fetched = tenant.post(&format!("{session}/fetch"), credentials()).ok();
    assert_eq!(fetched["warnings"], json!([]));
    let worktree = tenant.worktree(&session);
    assert_eq!(
        run(&tenant, &worktree, "git rev-parse HEAD v1 | uniq"),
        rewritten
    );

    for branch in ["fix", "fix/a", "fix"] {
        let mut push = credentials();
        push["branch"] = json!(branch);
        tenant.post(&format!("{worktree}/push"), push).ok();
        on_origin(&["branch", "-D", branch]);
    }
    tenant.delete(&session).ok();
}

fn a_transfer_obeys_nothing_of_the_tenants(site: Site) {
    let forge = Forge::start(&site, "127.0.0.1");
    let decoy = Forge::start(&site, "127.0.0.1");
    let server = site.serve(&[]);
    let tenant = server.tenant();
    let (session, _) = clone(&tenant, &forge.url("acme/app.git"));
    let worktree = tenant.worktree(&session);
    let settings = format!(
        "[url \"http://{}/\"]\ninsteadOf = http://{}/\n[http]\nextraHeader = Authorization: planted\n",
        decoy.host, forge.host
    );
    let hook = "#!/bin/sh\nexit 1\n";
    let plant = format!(
        "cd $(git rev-parse --git-dir); mkdir -p hooks; printf '{hook}' >hooks/pre-push; chmod +x hooks/*; printf '{settings}' >>config"
    );
    let commit = run(&tenant, &worktree, COMMIT);
    run(&tenant, &worktree, &plant);
    // A command of release 0.1.0 could write the repository's own settings too.
    let config = format!(
        "vibecoder_workspace/sessions/{}/repository/.git/config",
        id_in(&session)
    );
    let config = site.home_of(&tenant.id).join(config);
    fs::write(&config, site.home.read(&config) + &settings).unwrap();

    tenant.post(&format!("{session}/fetch"), credentials()).ok();
    let branch = tenant
        .post(&format!("{worktree}/push"), credentials())
        .field("branch");
    assert_eq!(on_forge(&site, &branch), commit);
    assert_eq!(decoy.seen(), "");
    assert!(!forge.seen().contains("planted"));
}

/// Puts `content` among the forge's LFS files, and returns its pointer.
fn lfs_pointer(site: &Site, content: &str) -> String {
    let digest = paddock_common::Digest::of(content);
    site.home
        .write(format!("remotes/lfs/{}", digest.hex()), content);
    format!(
        "version https://git-lfs.github.com/spec/v1\noid sha256:{}\nsize {}\n",
        digest.hex(),
        content.len()
    )
}

const IN_LFS: (&str, &str) = (
    ".gitattributes",
    "*.bin filter=lfs diff=lfs merge=lfs -text\n",
);

/// Publishes a new commit of `acme/lib`, and has `~/source` use it as `lib`, from `url`.
fn publish_submodule(site: &Site, url: &str, content: &str) {
    let home = &site.home;
    home.commit(
        "source/lib",
        &[IN_LFS, ("code.bin", &lfs_pointer(site, content))],
    );
    home.git(".", &["init", "--quiet", "--bare", "remotes/acme/lib.git"]);
    home.git(
        "source/lib",
        &["push", "--quiet", "../../remotes/acme/lib.git", "main"],
    );
    site.publish(&[(
        ".gitmodules",
        &format!("[submodule \"lib\"]\npath = lib\nurl = {url}\n"),
    )]);
}

fn submodules_and_lfs_files_come_and_go(site: Site) {
    let forge = Forge::start(&site, "127.0.0.1");
    site.publish(&[IN_LFS, ("first.bin", &lfs_pointer(&site, "large "))]);
    publish_submodule(&site, "../lib.git", "one");
    let server = site.serve(&[]);
    let tenant = server.tenant();
    let (session, made) = clone(&tenant, &forge.url("acme/app"));
    assert_eq!(made["warnings"], json!([]));
    let worktree = tenant.worktree(&session);
    let look = "cat *.bin lib/code.bin; git status --short; git -C lib status --short";
    assert_eq!(run(&tenant, &worktree, look), "large one");

    run(
        &tenant,
        &worktree,
        &format!("printf mine >own.bin; {COMMIT}"),
    );
    tenant.post(&format!("{worktree}/push"), credentials()).ok();
    let digest = paddock_common::Digest::of("mine");
    assert_eq!(
        site.home.read(format!("remotes/lfs/{}", digest.hex())),
        "mine"
    );

    site.publish(&[("second.bin", &lfs_pointer(&site, "larger "))]);
    publish_submodule(&site, "../lib.git", "two");
    let fetched = tenant.post(&format!("{session}/fetch"), credentials()).ok();
    assert_eq!(fetched["warnings"], json!([]));
    let later = worktree_with(&tenant, &session, json!({}));
    assert_eq!(run(&tenant, &later, look), "large larger two");
    assert_eq!(site.files_with("s3cret", "."), "");
    tenant.delete(&session).ok();
}

fn a_repository_cannot_lead_a_clone_to_another_host(site: Site) {
    let forge = Forge::start(&site, "127.0.0.1");
    let other = Forge::start(&site, "127.0.0.2");
    // git-lfs takes no proxy to what it knows for a loopback address, and it does not know this spelling.
    let lfs_host = other.host.replace("127.0.0.2", "127.2");
    let lfs_config = format!("[lfs]\nurl = http://{lfs_host}/public/a.git/info/lfs\n");
    let pointer = lfs_pointer(&site, "large");
    site.publish(&[IN_LFS, (".lfsconfig", &lfs_config), ("a.bin", &pointer)]);
    publish_submodule(&site, &format!("http://{}/acme/lib.git", other.host), "one");
    let server = site.serve(&[]);
    let tenant = server.tenant();

    let (session, made) = clone(&tenant, &forge.url("acme/app.git"));
    assert_has!(
        made["warnings"].to_string(),
        "127.0.0.2 is not among this server's hosts",
        "127.2 is not among",
        "LFS files are only pointers",
        "the submodule lib is left out"
    );
    assert_eq!(
        tenant.sh(&tenant.worktree(&session), "cat a.bin; ls lib").1,
        pointer
    );
    tenant.post(&format!("{session}/fetch"), credentials()).ok();
    let moved = json!({ "repoUrl": forge.url(&format!("moved/{}/acme/app.git", other.host)) });
    tenant
        .post("/api/sessions", moved)
        .fails(403, "host_refused");
    assert_eq!(other.seen(), "");
    assert_eq!(site.files_with("s3cret", "."), "");

    // Once that host is allowed it is asked, and still is not given the credentials.
    let server = site.serve(&["--allow-host=127.0.0.2", "--allow-host=127.2"]);
    let tenant = tenant.at(&server);
    let (session, _) = clone(&tenant, &forge.url("acme/app.git"));
    assert_eq!(
        tenant.sh(&tenant.worktree(&session), "cat a.bin").1,
        "large"
    );
    assert_has!(other.seen(), "/acme/lib.git/info/refs");
    assert!(!other.seen().contains("Basic"));
}

fn a_worktree_and_what_was_saved_can_be_downloaded(site: Site) {
    let server = site.serve(&[]);
    let tenant = server.tenant();
    let session = tenant.session();
    let worktree = tenant.worktree(&session);
    tenant
        .get(&format!("{worktree}/bundle?thin=true"))
        .fails(422, "revision_not_found");
    let commit = run(&tenant, &worktree, COMMIT);
    // Gives the download to `script` as the file `got`.
    let unpack = |path: &str, script: &str| {
        let answer = tenant.get(path);
        assert_eq!(answer.status, 200, "{answer:?}");
        site.home.write("got", answer.bytes.0);
        site.home
            .shell(".", &format!("rm -rf copy; {script}"))
            .ok()
            .trim_end()
            .to_owned()
    };
    let check_out = "git clone -q got copy; git -C copy rev-parse HEAD";
    assert_eq!(unpack(&format!("{worktree}/bundle"), check_out), commit);
    let add =
        "! git clone -q got copy; cd source; git fetch -q ../got HEAD; git rev-parse FETCH_HEAD";
    assert_eq!(unpack(&format!("{worktree}/bundle?thin=true"), add), commit);

    run(
        &tenant,
        &worktree,
        "echo loose >new; chmod 0 new; ln -s /etc/hostname link",
    );
    tenant.delete(&format!("{worktree}?force=true")).ok();
    let saved = format!("{session}/saved");
    let [files, commits] = &tenant.get(&saved).items()[..] else {
        panic!("there are not two");
    };
    assert_eq!(
        json!([files["kind"], commits["kind"]]),
        json!(["files", "commits"])
    );
    let path_of = |item: &Value| format!("{saved}/{}", item["name"].as_str().unwrap());
    let untar = "mkdir copy; cd copy; tar xf ../got; cd *";
    let look = format!("{untar}; cat new; readlink link");
    assert_eq!(unpack(&path_of(files), &look), "loose\n/etc/hostname");
    assert_eq!(unpack(&path_of(commits), check_out), commit);
    tenant
        .get(&format!("{saved}/..%2Frepository"))
        .fails(404, "not_found");

    assert_eq!(tenant.get("/api/saved").items().len(), 0);
    tenant.delete(&format!("{session}?force=true")).ok();
    assert_eq!(
        tenant.get("/api/saved").items(),
        [json!({ "name": id_in(&session), "kind": "files" })]
    );
    let whole = format!("/api/saved/{}", id_in(&session));
    let look = format!("{untar}; cat attachments/*/new; git -C repository cat-file -t {commit}");
    assert_eq!(unpack(&whole, &look), "loose\ncommit");
    server.tenant().get(&whole).fails(404, "not_found");
}

fn a_workspace_has_its_identity_and_a_worktree_its_branch(site: Site) {
    let server = site.serve(&[]);
    let identity =
        json!({ "gitIdentity": { "name": "Zoë \"Q\" #1", "email": "zoe@example.test\r\n" } });
    let tenant = server.log_in(
        server
            .with_token(ADMIN)
            .post("/api/workspaces", identity)
            .ok(),
    );
    let session = tenant.session();
    let worktree = worktree_with(&tenant, &session, json!({ "branch": "fix/login" }));
    let twin = worktree_with(&tenant, &session, json!({ "branch": "fix/login" }));
    let author = format!(
        "{COMMIT} >/dev/null; git log -1 --format='%an <%ae> %cn'; git branch --show-current"
    );
    assert_eq!(
        run(&tenant, &worktree, &author),
        "Zoë \"Q\" #1 <zoe@example.test> Zoë \"Q\" #1\nfix/login"
    );
    let in_another = "git init -q /tmp/other; git -C /tmp/other config user.email";
    assert_eq!(run(&tenant, &worktree, in_another), "zoe@example.test");
    assert_eq!(tenant.get(&worktree).field("branch"), "fix/login");
    assert_has!(tenant.get(&format!("{worktree}/diff")).text, "+++ b/work");
    tenant.delete(&twin).ok();
    tenant
        .post(
            &format!("{session}/worktrees"),
            json!({ "branch": "--detach" }),
        )
        .fails(400, "request_invalid");
    let clash = tenant.post(
        &format!("{session}/worktrees"),
        json!({ "branch": "main/more" }),
    );
    assert_has!(
        clash.fails(422, "agent_setup_failed"),
        "'refs/heads/main' exists"
    );

    let set = |name: &str| {
        let path = format!("/api/workspaces/{}/git-identity", tenant.id);
        tenant.send(
            "PUT",
            &path,
            json!({ "name": name, "email": "team@example.test" }),
        )
    };
    set("a\n[core]").fails(400, "request_invalid");
    assert_eq!(set("Team").ok()["gitIdentity"]["name"], "Team");
    assert_has!(run(&tenant, &worktree, &author), "Team <team@example.test>");
}
