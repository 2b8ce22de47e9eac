//! Turns a case into an outcome: the host's view of the plugin's answer, as JSON.

use std::{fs, path::Path};

use paddock_common::{Cancel, IoContext, Reason, Result};
use paddock_fs::Scope;
use paddock_repos::{Overrides, Repos, Resolver};
use paddock_runtime::{Discovery, Forge, Kind, Plugin, Runtime, Toolbox, Verdict};
use paddock_url::Url;
use serde_json::{Value, json};

use super::file::Case;

/// `None` if the plugin passed.
pub(super) type Outcome = Result<Option<Value>>;

/// A page and a clone URL of the forges that most users have repositories on.
const OTHER_FORGES: [&str; 6] = [
    "https://github.com/owner/repo",
    "git@github.com:owner/repo.git",
    "https://gitlab.com/group/subgroup/repo/-/tree/main",
    "https://bitbucket.org/owner/repo",
    "https://codeberg.org/owner/repo",
    "https://dev.azure.com/organisation/project/_git/repo",
];

pub(super) struct Bench<'a> {
    repos: Repos,
    plugin: &'a Plugin,
}

impl<'a> Bench<'a> {
    /// Fails once, here, if the plugin does not load.
    pub(super) fn new(runtime: Runtime, plugin: &'a Plugin) -> Result<Self> {
        runtime.check(plugin)?;
        Ok(Self {
            repos: Repos::new(runtime, &Overrides::default())?,
            plugin,
        })
    }

    pub(super) fn run(&self, case: &Case, directory: &Path) -> Outcome {
        fs::create_dir(directory).cannot("create", directory)?;
        for (name, content) in case.files.iter().flatten() {
            let path = directory.join(name);
            let parent = if name.ends_with('/') {
                &path
            } else {
                path.parent().unwrap_or(directory)
            };
            fs::create_dir_all(parent)
                .and_then(|()| {
                    if name.ends_with('/') {
                        Ok(())
                    } else {
                        fs::write(&path, content)
                    }
                })
                .cannot("write", &path)?;
        }
        match self.plugin.manifest().kind {
            Kind::Tool => self.call(case, directory).map(Some),
            Kind::Provision => self.plan(case, directory),
            Kind::Launch => super::launch::run(self.repos.runtime(), self.plugin, case, directory),
            Kind::Discovery => self.discover(case, directory).map(Some),
            _ => super::forge::run(&mut self.resolver(), case),
        }
    }

    /// Tries the usual forges, and each case's path on one of them.
    pub(super) fn takeovers(&self, cases: &[Case]) -> Vec<String> {
        let tested: Vec<Url> = cases
            .iter()
            .filter_map(|case| Url::parse(case.url.as_ref()?).ok())
            .collect();
        let moved = tested.iter().map(|url| {
            format!(
                "https://github.com/{}",
                paddock_url::encode_path(&url.segments)
            )
        });
        let mut urls: Vec<String> = OTHER_FORGES
            .into_iter()
            .map(str::to_owned)
            .chain(moved)
            .collect();
        urls.retain(|text| {
            Url::parse(text).is_ok_and(|url| tested.iter().all(|own| own.host != url.host))
                && self.would_answer(text)
        });
        urls.sort();
        urls.dedup();
        urls
    }

    /// Each case has only its own answers for a network, and starts without state.
    fn runtime_for(&self, case: &Case, directory: &Path) -> Runtime {
        let runtime = self.repos.runtime().clone();
        runtime
            .with_canned_answers(case.http.clone())
            .with_state_in(directory.with_extension("state"))
    }

    /// A resolver over this plugin alone.
    pub(super) fn resolver(&self) -> Resolver<'_> {
        let forge = Forge::new(self.repos.runtime(), self.plugin.clone());
        self.repos.resolver_over(vec![forge]).reading_pages(true)
    }

    fn would_answer(&self, url: &str) -> bool {
        let resolved = self.resolver().resolve(url);
        !resolved.is_err_and(|error| *error.reason() == Reason::URL_UNRECOGNIZED)
    }

    fn discover(&self, case: &Case, directory: &Path) -> Result<Value> {
        let scope = Scope::open_ambient_read_only(directory)?;
        let mut hook = Discovery::new(self.repos.runtime(), self.plugin.clone());
        let segments: Vec<String> = case
            .path
            .as_deref()
            .unwrap_or("example.com/owner/repo")
            .split('/')
            .map(str::to_owned)
            .collect();
        let (verdict, vcs) = match hook.detect(&scope, &segments)? {
            Verdict::Pass => ("pass", None),
            Verdict::Skip => ("skip", None),
            Verdict::Repository(vcs) => ("repository", Some(vcs)),
        };
        let mut labels = hook.labels(&scope)?;
        labels.sort();
        labels.dedup();
        Ok(json!({ "verdict": verdict, "vcs": vcs, "labels": labels }))
    }

    fn plan(&self, case: &Case, directory: &Path) -> Outcome {
        let repository = case
            .files
            .as_ref()
            .map(|_| Scope::open_ambient_read_only(directory))
            .transpose()?;
        let plan = self.runtime_for(case, directory).ask_for_plan(
            self.plugin,
            &case.request.clone().unwrap_or_default(),
            repository.as_ref(),
        )?;
        let Some(plan) = plan else { return Ok(None) };
        for each in plan.then.iter().chain([&plan]) {
            paddock_agents::check_plan(each)?;
        }
        // A plan's JSON leaves these out when they are unset, and a case may expect just that.
        let mut fields = json!(plan);
        fields["combine"] = json!(plan.combine);
        fields["any_mode"] = json!(plan.any_mode);
        fields["check"] = json!(plan.check);
        fields["review"] = json!(plan.review);
        Ok(Some(fields))
    }

    /// Of the files, only those that the case asks about are read back. A missing one is `false`.
    fn call(&self, case: &Case, directory: &Path) -> Result<Value> {
        let runtime = &self.runtime_for(case, directory);
        let scope = Scope::builder(directory).open_ambient(runtime.config())?;
        let tool = case.tool.as_deref().unwrap_or_default();
        let arguments = Value::Object(case.arguments.clone());
        let output =
            Toolbox::of(runtime, self.plugin)?.call(tool, arguments, &scope, &Cancel::default())?;
        let asked = case
            .expect
            .as_ref()
            .and_then(|expect| expect.get("files")?.as_object())
            .into_iter()
            .flat_map(|files| files.keys());
        let content = |path: &str| {
            std::io::read_to_string(scope.resolve_for_read(path).ok()?.open().ok()?).ok()
        };
        let files = Value::from_iter(
            asked.map(|path| (path, content(path).map_or(json!(false), Value::from))),
        );
        Ok(json!({ "text": output.text(), "json": output.structured_content, "files": files }))
    }
}
