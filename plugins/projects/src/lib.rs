//! Labels a repository by the marker files at its top.

use paddock_sdk::{Result, discovery::Details, fs::Dir};

paddock_sdk::discovery!(describe: describe);

/// One listing costs less than asking for each of these names.
fn describe(dir: Dir) -> Result<Details> {
    Ok(Details::labelled(
        dir.list(".")?.iter().filter_map(|entry| label(&entry.path)),
    ))
}

fn label(name: &str) -> Option<&'static str> {
    Some(match name {
        "Cargo.toml" => "rust",
        "package.json" => "node",
        "deno.json" | "deno.jsonc" => "deno",
        "pyproject.toml" | "setup.py" | "requirements.txt" | "Pipfile" => "python",
        "go.mod" | "go.work" => "go",
        "Gemfile" => "ruby",
        "composer.json" => "php",
        "pom.xml" | "build.gradle" | "build.gradle.kts" => "java",
        "build.sbt" => "scala",
        "mix.exs" => "elixir",
        "Package.swift" => "swift",
        "pubspec.yaml" => "dart",
        "build.zig" => "zig",
        "stack.yaml" | "cabal.project" => "haskell",
        "CMakeLists.txt" => "cmake",
        "flake.nix" | "default.nix" => "nix",
        "Dockerfile" | "compose.yaml" | "docker-compose.yml" => "docker",
        _ => match name.rsplit_once('.')?.1 {
            "csproj" | "fsproj" | "sln" => "dotnet",
            "gemspec" => "ruby",
            "tf" => "terraform",
            _ => return None,
        },
    })
}
