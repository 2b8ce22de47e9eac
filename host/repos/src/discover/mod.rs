//! Finds the repositories under the root. The host walks; the plugins say what each directory is.

mod found;
mod hooks;

use std::{
    ffi::{OsStr, OsString},
    io,
    path::{Path, PathBuf},
    sync::Arc,
};

use paddock_common::{
    Error, Result,
    parallel::{self, PerThread},
};
use paddock_fs::Scope;
use paddock_git::Checkout;
use paddock_runtime::Verdict;
use paddock_url::Url;

use crate::{Repos, Resolver, clone::STAGING_PREFIX};
use found::Query;
pub use found::{Details, Filter, Found};
pub(crate) use hooks::HookSet;
use hooks::Hooks;

/// Beyond this the threads mostly wait for one another in the kernel.
const MOST_THREADS: usize = 8;
/// Few enough that a large organisation is shared between the threads.
const NAMES_PER_TASK: usize = 64;

/// An open directory on the way down.
pub(crate) struct Place {
    scope: Scope,
    /// The path from the base.
    segments: Vec<String>,
}

/// What a directory is to the walk.
pub(crate) enum Role {
    /// A server, an organisation or a group.
    Group,
    /// An organisation that is also a repository.
    Workspace,
    Repository(String),
    Skipped,
}

/// One thread's plugin instances.
pub(crate) struct Visitor<'a> {
    repos: &'a Repos,
    hooks: Hooks<'a>,
    resolver: Option<Resolver<'a>>,
}

impl Repos {
    /// The repositories that pass `filter`, sorted by path. There is no index: each call walks the
    /// tree. [`Found::details`] costs some more reading, and is filled in only `with_details`.
    pub fn list(&self, filter: &Filter, with_details: bool) -> Result<Vec<Found>> {
        let query = Query::new(filter.query.as_deref().unwrap_or_default(), self)?;
        let Some(top) = Place::top(self)? else {
            return Ok(Vec::new());
        };
        let hook_set = HookSet::new(&self.runtime)?;
        let real_base = top.scope.project_root().to_owned();
        let batches = batches(top)
            .map_err(|error| error.context(format_args!("cannot list {}", real_base.display())))?;
        let pool = parallel::pool(parallel::cores().min(MOST_THREADS))?;
        let walk = Walk {
            threads: PerThread::new(&pool, || (Visitor::new(self, &hook_set), Vec::new())),
            real_base: &real_base,
            filter,
            query,
            with_details,
        };
        pool.scope(|tasks| walk.spawn_all(tasks, batches));
        let mut found: Vec<Found> = walk
            .threads
            .into_values()
            .flat_map(|(_, found)| found)
            .collect();
        found.sort_unstable_by(|a, b| a.path.as_os_str().cmp(b.path.as_os_str()));
        Ok(found)
    }
}

/// Some of the names in a directory.
struct Batch {
    parent: Arc<Place>,
    names: Vec<OsString>,
}

fn batches(place: Place) -> Result<Vec<Batch>> {
    let names = place.scope.subdirectories()?;
    let parent = Arc::new(place);
    let batch = |names: &[OsString]| Batch {
        parent: parent.clone(),
        names: names.to_vec(),
    };
    Ok(names.chunks(NAMES_PER_TASK).map(batch).collect())
}

/// Another user's directory is no surprise in a shared tree, and nor is one that has just gone.
fn warn_if_unexpected(directory: &Path, error: &Error) {
    let cause = std::error::Error::source(error).and_then(|cause| cause.downcast_ref());
    match cause.map(io::Error::kind) {
        Some(io::ErrorKind::PermissionDenied | io::ErrorKind::NotFound) => {}
        _ => log::warn!(
            "cannot read {}, so checkouts in it are left out: {error}",
            directory.display()
        ),
    }
}

/// One walk of the tree.
struct Walk<'a> {
    /// Each thread's plugin instances, and what it has found.
    threads: PerThread<(Visitor<'a>, Vec<Found>)>,
    real_base: &'a Path,
    filter: &'a Filter,
    query: Query<'a>,
    with_details: bool,
}

impl Walk<'_> {
    fn spawn_all<'s>(&'s self, tasks: &rayon::Scope<'s>, batches: Vec<Batch>) {
        for batch in batches {
            tasks.spawn(|tasks| self.visit(tasks, batch));
        }
    }

    fn visit<'s>(&'s self, tasks: &rayon::Scope<'s>, mut batch: Batch) {
        let (visitor, found) = &mut *self.threads.current();
        while let Some(name) = batch.names.pop() {
            let Some((place, role)) = visitor.enter(&batch.parent, &name) else {
                continue;
            };
            found.extend(visitor.report(&place, &role, self));
            // A group's name never starts with a dot, so nothing below such a directory is ours.
            if matches!(role, Role::Group | Role::Workspace)
                && !name.as_encoded_bytes().starts_with(b".")
            {
                // The newest task runs first. Going down before going on keeps few directories open.
                if !batch.names.is_empty() {
                    self.spawn_all(tasks, vec![batch]);
                }
                let path = place.path().to_owned();
                let below = batches(place).inspect_err(|error| warn_if_unexpected(&path, error));
                return self.spawn_all(tasks, below.unwrap_or_default());
            }
        }
    }
}

impl Place {
    /// `None` while the base does not exist.
    pub(crate) fn top(repos: &Repos) -> Result<Option<Self>> {
        let base = repos.layout.base();
        let scope = (!matches!(base.try_exists(), Ok(false)))
            .then(|| Scope::open_ambient_read_only(base))
            .transpose()?;
        Ok(scope.map(|scope| Self {
            scope,
            segments: Vec::new(),
        }))
    }

    /// Without symlinks.
    pub(crate) fn path(&self) -> &Path {
        self.scope.project_root()
    }

    pub(crate) fn scope(&self) -> &Scope {
        &self.scope
    }
}

impl<'a> Visitor<'a> {
    pub(crate) fn new(repos: &'a Repos, hook_set: &'a HookSet) -> Self {
        Self {
            repos,
            hooks: hook_set.hooks(),
            resolver: None,
        }
    }

    /// Opens `name` and says what it is. `None` for what the walk never enters.
    pub(crate) fn enter(&mut self, parent: &Place, name: &OsStr) -> Option<(Place, Role)> {
        let text = name.to_string_lossy();
        if name == ".git"
            || text.starts_with(STAGING_PREFIX)
            || parent.segments.len() >= self.repos.config().limits().walk_depth()
        {
            return None;
        }
        let segments = parent
            .segments
            .iter()
            .cloned()
            .chain([text.into_owned()])
            .collect();
        let opened = parent.scope.read_only_child(name);
        let place = Place {
            scope: opened
                .inspect_err(|error| warn_if_unexpected(&parent.path().join(name), error))
                .ok()?,
            segments,
        };
        let role = match self.hooks.detect(&place.scope, &place.segments) {
            Verdict::Pass => Role::Group,
            Verdict::Skip => Role::Skipped,
            Verdict::Repository(vcs)
                if vcs == "git"
                    && place.segments.len() == 2
                    && !self.is_its_own_repository(&place) =>
            {
                Role::Workspace
            }
            Verdict::Repository(vcs) => Role::Repository(vcs),
        };
        Some((place, role))
    }

    /// At an organisation's level: is this a repository without a namespace, like
    /// `go.googlesource.com/go`?
    fn is_its_own_repository(&mut self, place: &Place) -> bool {
        let Some(Ok(origins)) =
            Checkout::at(place.path()).map(|checkout| self.repos.origins(&checkout))
        else {
            return false;
        };
        if origins.is_empty() {
            return false;
        }
        if self.resolver.is_none() {
            self.resolver = self.repos.resolver().ok();
        }
        let below: PathBuf = place.segments.iter().collect();
        let repository = self
            .resolver
            .as_mut()
            .and_then(|resolver| resolver.identify(&origins, &below).ok());
        repository
            .is_some_and(|repository| !repository.is_workspace_git() && repository.is_at(&below))
    }

    /// The cheaper conditions come first, so that what they rule out is not read.
    fn report(&mut self, place: &Place, role: &Role, walk: &Walk) -> Option<Found> {
        let Walk {
            real_base,
            filter,
            with_details,
            ..
        } = *walk;
        let segments = &place.segments[..];
        let layout = &self.repos.layout;
        let (vcs, server, namespace, repo) = match (role, segments) {
            (Role::Workspace, [server, namespace @ ..]) => {
                ("git", &**server, namespace, layout.workspace_repo())
            }
            (Role::Repository(vcs), [server, namespace @ .., repo]) => {
                (&**vcs, &**server, namespace, &**repo)
            }
            (Role::Repository(vcs), [repo]) => (&**vcs, "", &[][..], &**repo),
            _ => return None,
        };
        let linked_profile = self.repos.links.profile_of(place.path());
        if !walk.query.admits(segments)
            || filter
                .profile
                .as_deref()
                .is_some_and(|wanted| linked_profile != Some(wanted))
        {
            return None;
        }
        let labels = if with_details || !filter.labels.is_empty() {
            self.hooks.labels(&place.scope)
        } else {
            Vec::new()
        };
        if !filter.labels.iter().all(|wanted| labels.contains(wanted)) {
            return None;
        }
        Some(Found {
            path: if real_base == layout.base() {
                place.path().to_owned()
            } else {
                layout
                    .base()
                    .join(place.path().strip_prefix(real_base).ok()?)
            },
            server: server.to_owned(),
            namespace: namespace.to_vec(),
            repo: repo.to_owned(),
            vcs: vcs.to_owned(),
            linked_profile: linked_profile.map(str::to_owned),
            is_workspace_git: matches!(role, Role::Workspace),
            details: with_details.then(|| Details {
                remote_url: self.remote_url(place),
                labels,
            }),
        })
    }

    fn remote_url(&self, place: &Place) -> Option<String> {
        let origin = self
            .repos
            .origins(Checkout::all_at(place.path()).first()?)
            .inspect_err(|error| log::warn!("{error}"))
            .ok()?
            .into_iter()
            .next()?;
        Some(match origin.effective {
            url if !url.contains(['@', '?', '#']) || !url.contains(':') => url,
            url => Url::parse(&url).map_or_else(|_| paddock_url::redact(&url), |clean| clean.text),
        })
    }
}
