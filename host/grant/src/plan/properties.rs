//! Combining and narrowing, on seeded random plans. What a plan allows is asked of samples, one by one.

use std::path::Path;

use paddock_common::{Config, Dirs, store};
use paddock_fs::HidePatterns;
use paddock_net::{HostGrant, Target};
use paddock_runtime::Plan;
use proptest::{
    collection::vec,
    option,
    prelude::*,
    sample::select,
    test_runner::{Config as Runs, RngSeed, TestRunner},
};

use super::{
    Ceiling,
    combine::{Answer, combine},
    loosened_in, narrow,
};
use crate::parse_memory;

const FILES: [&str; 6] = [
    "a.env",
    "ok.env",
    "src/a.env",
    "src/lib/b.rs",
    "docs/c.md",
    "d.pem",
];
const HOSTS: [&str; 4] = ["a.acme.test", "b.acme.test", "other.test", "c.other.test"];
const DIRECTORIES: [&str; 4] = ["/srv", "/srv/a", "/srv/a/b", "/opt/c"];

fn runner() -> TestRunner {
    TestRunner::new(Runs {
        cases: 2000,
        rng_seed: RngSeed::Fixed(24),
        failure_persistence: None,
        ..Runs::default()
    })
}

fn some_of(texts: &'static [&'static str]) -> impl Strategy<Value = Vec<String>> {
    vec(select(texts).prop_map(str::to_owned), 0..3)
}

fn any_plan() -> impl Strategy<Value = Plan> {
    let paths = || some_of(&[".", "src", "./src/lib", "docs", "a.env"]);
    let patterns = || {
        some_of(&[
            "*.env", "!ok.env", "src/", "!src/", "*.pem", "!*.pem", "/docs",
        ])
    };
    let files = (
        option::of(paths()),
        paths(),
        patterns(),
        patterns(),
        some_of(&["make", "true"]),
    );
    let reach = (
        select(&[(false, false), (false, false), (true, false), (false, true)][..]),
        some_of(&["a.acme.test", "*.acme.test", "other.test", "*"]),
        some_of(&["3000", "4000"]),
        some_of(&["A_KEY", "B_KEY"]),
        some_of(&DIRECTORIES),
        some_of(&DIRECTORIES),
    );
    let limits = (
        option::of(select(&["512M", "1G", "2G"][..])),
        option::of(1..9_u32),
        option::of(1..9_u64),
    );
    (files, reach, limits).prop_map(|(files, reach, limits)| {
        let mut plan = Plan::default();
        plan.mode = "clone".to_owned();
        plan.branch = Some("work".to_owned());
        let programs;
        (
            plan.writable,
            plan.protect,
            plan.hide,
            plan.review,
            programs,
        ) = files;
        plan.check = programs.into_iter().map(|program| vec![program]).collect();
        (
            (plan.network, plan.deny_network),
            plan.allow_hosts,
            plan.publish,
            plan.keys,
            plan.read,
            plan.write,
        ) = reach;
        plan.memory = limits.0.map(str::to_owned);
        (plan.max_processes, plan.timeout) = (limits.1, limits.2);
        plan
    })
}

/// What `plan` forbids or demands, in words.
fn restrictions(plan: &Plan) -> Vec<String> {
    let is_in = |file: &str, tops: &[String]| {
        tops.iter().any(|top| {
            Path::new("/w")
                .join(file)
                .starts_with(Path::new("/w").join(top))
        })
    };
    let fits = |lines: &[String], file: &str| {
        HidePatterns::default()
            .and(lines)
            .unwrap()
            .hides(file.as_ref(), false)
    };
    let mut found = Vec::new();
    for file in FILES {
        let is_read_only = is_in(file, &plan.protect)
            || plan
                .writable
                .as_ref()
                .is_some_and(|tops| !is_in(file, tops));
        found.extend(is_read_only.then(|| format!("no writing {file}")));
        found.extend(fits(&plan.hide, file).then(|| format!("no reading {file}")));
        found.extend(fits(&plan.review, file).then(|| format!("a review of {file}")));
    }
    found.extend(plan.check.iter().map(|argv| format!("the check {argv:?}")));
    for step in 1..9 {
        let is_over = |size: &String| parse_memory(size).unwrap() <= step << 28;
        found.extend(
            plan.memory
                .as_ref()
                .is_some_and(is_over)
                .then(|| format!("memory {step}")),
        );
        found.extend(
            plan.max_processes
                .is_some_and(|most| u64::from(most) <= step)
                .then(|| format!("processes {step}")),
        );
        found.extend(
            plan.timeout
                .is_some_and(|most| most <= step)
                .then(|| format!("time {step}")),
        );
    }
    found.extend(plan.deny_network.then(|| "no network".to_owned()));
    found
}

/// What `plan` lets a command reach on the network, in words.
fn reach(plan: &Plan) -> Vec<String> {
    let allows = |host: &&str| {
        let target = Target::parse(host, 443).unwrap();
        plan.allow_hosts
            .iter()
            .any(|grant| grant.parse::<HostGrant>().unwrap().allows(&target))
    };
    let hosts = HOSTS.into_iter().filter(allows).map(str::to_owned);
    let network = plan.network.then(|| "the network".to_owned());
    hosts
        .chain(network)
        .chain(plan.publish.clone())
        .chain(plan.keys.clone())
        .collect()
}

fn grants(plan: &Plan) -> Vec<String> {
    let mut found = reach(plan);
    for directory in DIRECTORIES {
        let is_in = |tops: &[String]| tops.iter().any(|top| Path::new(directory).starts_with(top));
        found.extend(is_in(&plan.write).then(|| format!("writing {directory}")));
        found.extend(
            (is_in(&plan.write) || is_in(&plan.read)).then(|| format!("reading {directory}")),
        );
    }
    found
}

fn assert_has_all(whole: &[String], part: &[String]) {
    let missing: Vec<_> = part.iter().filter(|item| !whole.contains(item)).collect();
    assert!(missing.is_empty(), "{missing:?} is not among {whole:?}");
}

fn combined(plans: &[Plan]) -> Plan {
    let answer = |plan: &Plan| Answer {
        from: String::new(),
        plan: plan.clone(),
    };
    combine(&plans.iter().map(answer).collect::<Vec<_>>()).unwrap()
}

#[test]
fn combining_drops_no_restriction_and_invents_no_grant() {
    let property = |plans: Vec<Plan>| {
        let whole = combined(&plans);
        for plan in &plans {
            assert_has_all(&restrictions(&whole), &restrictions(plan));
            if plan.deny_network {
                assert_has_all(&reach(plan), &reach(&whole));
            }
            if !whole.deny_network {
                assert_has_all(&grants(&whole), &grants(plan));
            }
        }
        assert_has_all(
            &plans.iter().flat_map(grants).collect::<Vec<_>>(),
            &grants(&whole),
        );
        Ok(())
    };
    runner().run(&vec(any_plan(), 1..5), property).unwrap();
}

#[test]
fn a_single_plan_stays_whole() {
    let property = |plan: Plan| {
        assert_eq!(combined(std::slice::from_ref(&plan)), plan);
        Ok(())
    };
    runner().run(&any_plan(), property).unwrap();
}

#[test]
fn combining_never_passes_the_ceiling() {
    let home = tempfile::tempdir().unwrap();
    let dirs = Dirs::under(home.path());
    let settings = r#"
        keys.A_KEY.host = "a.acme.test"
        agents = { allow_hosts = ["*.acme.test"], publish = [3000], keys = ["A_KEY"], read = ["/srv"], write = ["/srv/a"] }
    "#;
    store::write(&dirs.config.join("config.toml"), settings.as_bytes()).unwrap();
    let ceiling = Ceiling::of(&Config::load(dirs).unwrap()).unwrap();
    let mut most = Plan::default();
    [
        most.allow_hosts,
        most.publish,
        most.keys,
        most.read,
        most.write,
    ] = ["*.acme.test", "3000", "A_KEY", "/srv", "/srv/a"].map(|text| vec![text.to_owned()]);

    let allowed = std::cell::Cell::new(0);
    let property = |plans: Vec<Plan>| {
        let whole = combined(&plans);
        if ceiling.check(&whole).is_ok() {
            allowed.set(allowed.get() + 1);
            assert_has_all(&grants(&most), &grants(&whole));
        } else {
            assert!(plans.iter().any(|plan| ceiling.check(plan).is_err()));
        }
        Ok(())
    };
    runner().run(&vec(any_plan(), 1..3), property).unwrap();
    assert!(
        allowed.get() > 20,
        "only {} plans were allowed",
        allowed.get()
    );
}

#[test]
fn a_changed_policy_only_narrows_and_says_what_it_holds_back() {
    let property = |(granted, current): (Plan, Plan)| {
        let narrowed = narrow(&granted, &current);
        for plan in [&granted, &current] {
            assert_has_all(&restrictions(&narrowed), &restrictions(plan));
            assert_has_all(&grants(plan), &grants(&narrowed));
        }
        if loosened_in(&narrowed, &current).is_empty() {
            assert_has_all(&restrictions(&current), &restrictions(&narrowed));
            assert_has_all(&grants(&narrowed), &grants(&current));
        }
        let again = narrow(&narrowed, &current);
        assert_eq!(
            narrow(&again, &current),
            again,
            "each command would change the record"
        );
        assert_eq!(narrow(&current, &current), current);
        Ok(())
    };
    runner().run(&(any_plan(), any_plan()), property).unwrap();
}
