//! Random trees, links and operations, on a real scope and on a model of one.
//!
//! `app` may be written, `lib` may be read, and `out` was not granted.

use std::{
    cell::RefCell,
    collections::BTreeMap,
    fs,
    path::{Component, Path, PathBuf},
    time::Duration,
};

use paddock_common::{Deadline, Digest};
use paddock_fs::{AuditLog, Caller, Dir, Scope};
use proptest::{collection::vec, prelude::*, sample::select};

use crate::support::{Home, seeded};

#[derive(Clone, Debug, PartialEq)]
enum Node {
    File(String),
    Directory,
    Link(PathBuf),
}

#[derive(Clone, Debug)]
enum Operation {
    Read(String),
    Write(String),
    Create(String),
    Remove(String),
    Rename(String, String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Stop {
    Refused,
    Failed,
}

struct Model {
    top: PathBuf,
    nodes: BTreeMap<PathBuf, Node>,
}

impl Model {
    fn apply(&mut self, operation: &Operation) -> Result<String, Stop> {
        match operation {
            Operation::Read(path) => match self.nodes.get(&self.resolve(path, true)?) {
                Some(Node::File(content)) => return Ok(content.clone()),
                _ => return Err(Stop::Failed),
            },
            Operation::Write(path) => {
                self.put(self.writable(path, true)?, Node::File("written".into()))?
            }
            Operation::Create(path) => self.put(self.writable(path, true)?, Node::Directory)?,
            Operation::Remove(path) => drop(self.take(&self.removable(path)?)),
            Operation::Rename(from, to) => {
                let from = self.removable(from)?;
                let to = self.writable(to, false)?;
                if self.nodes.contains_key(&to) || to.starts_with(&from) {
                    return Err(Stop::Failed);
                }
                for (path, node) in self.take(&from) {
                    self.put(
                        to.iter().chain(path.strip_prefix(&from).unwrap()).collect(),
                        node,
                    )?;
                }
            }
        }
        Ok(String::new())
    }

    fn resolve(&self, typed: &str, follows_last: bool) -> Result<PathBuf, Stop> {
        let mut path = collapse(&self.top.join("app").join(typed));
        for _ in 0..=40 {
            if !["app", "lib"]
                .iter()
                .any(|root| path.starts_with(self.top.join(root)))
            {
                return Err(Stop::Refused);
            }
            let on_the_way = path.ancestors().skip(usize::from(!follows_last));
            match on_the_way
                .filter_map(|at| Some((at, self.nodes.get(at)?)))
                .find(|(_, node)| **node != Node::Directory)
            {
                Some((at, Node::Link(target))) => {
                    path = collapse(
                        &at.with_file_name(target)
                            .join(path.strip_prefix(at).unwrap()),
                    )
                }
                Some((at, _)) if at != path => return Err(Stop::Failed),
                _ => return Ok(path),
            }
        }
        Err(Stop::Refused)
    }

    fn writable(&self, typed: &str, follows_last: bool) -> Result<PathBuf, Stop> {
        let path = self.resolve(typed, follows_last)?;
        let named = collapse(&self.top.join("app").join(typed));
        let is_allowed =
            path.starts_with(self.top.join("app")) && !is_git(&path) && !is_git(&named);
        if is_allowed {
            Ok(path)
        } else {
            Err(Stop::Refused)
        }
    }

    fn removable(&self, typed: &str) -> Result<PathBuf, Stop> {
        match self.writable(typed, false)? {
            path if path == self.top.join("app") => Err(Stop::Refused),
            path if self
                .nodes
                .keys()
                .any(|inner| inner.starts_with(&path) && is_git(inner)) =>
            {
                Err(Stop::Refused)
            }
            path => self
                .nodes
                .contains_key(&path)
                .then_some(path)
                .ok_or(Stop::Failed),
        }
    }

    /// Makes its parents. Only a thing of its own kind may be there.
    fn put(&mut self, path: PathBuf, node: Node) -> Result<(), Stop> {
        if self
            .nodes
            .get(&path)
            .is_some_and(|old| std::mem::discriminant(old) != std::mem::discriminant(&node))
            || path.ancestors().skip(1).any(|parent| {
                self.nodes
                    .get(parent)
                    .is_some_and(|node| *node != Node::Directory)
            })
        {
            return Err(Stop::Failed);
        }
        let parents = path
            .ancestors()
            .skip(1)
            .take_while(|parent| *parent != self.top);
        self.nodes
            .extend(parents.map(|parent| (parent.to_owned(), Node::Directory)));
        self.nodes.insert(path, node);
        Ok(())
    }

    fn take(&mut self, top: &Path) -> Vec<(PathBuf, Node)> {
        self.nodes
            .extract_if(.., |path, _| path.starts_with(top))
            .collect()
    }
}

fn is_git(path: &Path) -> bool {
    path.iter().any(|name| name == ".git")
}

fn collapse(path: &Path) -> PathBuf {
    path.components()
        .fold(PathBuf::new(), |mut collapsed, part| {
            if part == Component::ParentDir {
                _ = collapsed.pop()
            } else {
                collapsed.push(part)
            }
            collapsed
        })
}

fn perform(dir: &Dir, operation: &Operation) -> paddock_common::Result<String> {
    match operation {
        Operation::Read(path) => {
            return Ok(String::from_utf8(dir.open(path)?.read_at(0, 1000)?).unwrap());
        }
        Operation::Write(path) => dir
            .replace(path)
            .and_then(|mut writer| writer.write(b"written").and_then(|()| writer.commit())),
        Operation::Create(path) => dir.create_dir(path),
        Operation::Remove(path) => dir.remove(path, true),
        Operation::Rename(from, to) => dir.rename(from, to),
    }
    .map(|()| String::new())
}

fn on_disk(directory: &Path, nodes: &mut BTreeMap<PathBuf, Node>) {
    for path in fs::read_dir(directory)
        .unwrap()
        .map(|entry| entry.unwrap().path())
    {
        let node = match fs::read_link(&path) {
            Ok(target) => Node::Link(target),
            Err(_) => fs::read_to_string(&path).map_or(Node::Directory, Node::File),
        };
        if node == Node::Directory {
            on_disk(&path, nodes);
        }
        nodes.insert(path, node);
    }
}

#[test]
fn the_scope_does_what_its_model_does() {
    let home = Home::new();
    let config = home.runtime().config().clone();
    let top = home.path("top");
    let names = |choices: &'static [&'static str]| {
        vec(select(choices), 1..4).prop_map(|names| names.join("/"))
    };
    let starts = [
        "", "", "", "", "../", "../../", "../app/", "../lib/", "../out/",
    ]
    .map(str::to_owned);
    let starts = [
        &starts[..],
        &["app", "lib", "out"].map(|root| format!("{}/{root}/", top.display())),
    ]
    .concat();
    let from_a_start =
        |choices| (select(starts.clone()), names(choices)).prop_map(|(start, rest)| start + &rest);
    let typed = || from_a_start(&["a", "a", "a", "b", "b", "b", "c", "c", "..", ".", ".git"]);

    let link = from_a_start(&["a", "b", "c"]).prop_map(|target| Node::Link(target.into()));
    let node =
        prop_oneof![2 => "[a-z]{4}".prop_map(Node::File), 1 => Just(Node::Directory), 3 => link];
    let tree = vec(
        (
            select(&["app", "app", "lib", "out"][..]),
            names(&["a", "a", "b", "b", "c", "c", ".git"]),
            node,
        ),
        5..25,
    );
    let operation = prop_oneof![
        typed().prop_map(Operation::Read),
        typed().prop_map(Operation::Write),
        typed().prop_map(Operation::Create),
        typed().prop_map(Operation::Remove),
        (typed(), typed()).prop_map(|(from, to)| Operation::Rename(from, to)),
    ];

    let outcomes = RefCell::new(BTreeMap::new());
    let result = seeded(400).run(&(tree, vec(operation, 30)), |(tree, operations)| {
        let mut model = Model {
            top: top.clone(),
            nodes: ["app", "lib", "out"]
                .map(|root| (top.join(root), Node::Directory))
                .into(),
        };
        // What a `.git` link protects has a test of its own.
        for (root, path, node) in tree
            .into_iter()
            .filter(|(_, path, node)| !path.ends_with(".git") || !matches!(node, Node::Link(_)))
        {
            let _ = model.put(top.join(root).join(path), node);
        }
        let _ = fs::remove_dir_all(&top);
        for (path, node) in &model.nodes {
            match node {
                Node::File(content) => fs::write(path, content),
                Node::Directory => fs::create_dir_all(path),
                Node::Link(target) => std::os::unix::fs::symlink(target, path),
            }?;
        }

        let scope = Scope::builder(top.join("app"))
            .read(top.join("lib"))
            .open_ambient(&config)?;
        let caller = Caller::new(*config.limits(), Deadline::after(Duration::MAX))
            .audited(AuditLog::new(config.dirs()), "test", "test", Digest::of(""))
            .allow_reading()
            .allow_writing();
        let dir = Dir::new(scope, caller);
        for operation in &operations {
            let real = perform(&dir, operation);
            let outcome = real.clone().map_err(|error| {
                if error.reason().is_refusal() {
                    Stop::Refused
                } else {
                    Stop::Failed
                }
            });
            prop_assert_eq!(
                &outcome,
                &model.apply(operation),
                "{:?} gave {:?}",
                operation,
                real
            );
            *outcomes.borrow_mut().entry(outcome.err()).or_insert(0) += 1;
        }
        let mut nodes = BTreeMap::new();
        on_disk(&top, &mut nodes);
        prop_assert_eq!(nodes, model.nodes);
        Ok(())
    });
    result.unwrap();
    assert!(
        outcomes.borrow().len() == 3 && outcomes.borrow().values().all(|&count| count > 1000),
        "{outcomes:?}"
    );
}
