//! What Paddock does for a person at a shell: `init`, `shell-init` and completions.

use crate::support::{Home, Run, RunExt, on_terminal};

/// A name that a careless script would run.
const AGENT: &str = "fix $(touch ran)";

fn in_shell(home: &Home, shell: &str, script: &str) -> Run {
    home.developer(shell, &["-c", script]).run()
}

#[test]
fn init_offers_ghqs_root_and_takes_it_only_on_a_yes() {
    let fresh = || {
        let home = Home::new();
        home.write(".config/pds/workspaces.toml", "");
        home.git(".", &["config", "--global", "ghq.root", "~/src"]);
        home
    };
    let home = fresh();
    let place = home.abs("src/github.com/mill/grain");
    assert_has!(
        on_terminal(home.command(&["init"]), "y\n").ok(),
        "Use that tree?"
    );
    assert_eq!(home.run(&["resolve", "mill/grain"]).ok(), place);
    assert!(!home.run(&["init"]).stderr.contains("ghq"));

    // With nobody to ask, it would choose /workspace or ~/workspace, so a user's level that cannot be
    // made stops it before it touches either.
    let home = fresh();
    let run = home.run(&["init", "--user", ".."]);
    assert_has!(
        run.stderr,
        format!("--root '{}' --user ''", home.abs("src"))
    );
    assert_eq!(home.read(".config/pds/workspaces.toml"), "");
}

#[test]
fn the_function_jumps_in_every_shell_and_stays_put_when_in_doubt() {
    let home = Home::with_repository();
    // Under root, fish sets USER itself.
    home.write(
        ".config/pds/workspaces.toml",
        "[settings]\nroot = '~/root'\nuser = 'dev'\n",
    );
    let grain = home.abs(&home.checkout("github.com/mill/grain $HOME", ""));
    home.checkout("github.com/mill/granite", "");
    let workspace = home.create("fix-1", &[]);
    for (shell, load) in [
        ("sh", r#"eval "$(paddock shell-init sh)""#),
        ("bash", r#"eval "$(paddock shell-init bash)""#),
        ("zsh", r#"eval "$(paddock shell-init zsh)""#),
        ("fish", "paddock shell-init fish | source"),
    ] {
        let script = format!("{load}; pcd grai; pwd; pcd fix; pwd; pcd gra || pcd zzz || pwd");
        let run = in_shell(&home, shell, &script);
        assert_eq!(
            run.ok(),
            format!("{grain}\n{workspace}\n{workspace}"),
            "{shell}"
        );
        assert_has!(
            run.stderr,
            "2 places fit",
            "mill/granite",
            "no checkout or agent fits"
        );
    }
    home.run(&["shell-init", "--json", "sh", "--name", "a;b"])
        .fails(2, "usage");
    assert_has!(
        home.run(&["shell-init", "sh", "--name", "go"]).ok(),
        "go() {"
    );
}

#[test]
fn bash_and_fish_complete_the_names_of_agents_tools_and_plugins() {
    let home = Home::with_repository();
    home.create(AGENT, &[]);
    let bash = |line: &str| {
        let script = format!(
            r#"eval "$(paddock completions bash)"; COMP_WORDS=({line}); COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1))
            _paddock paddock "${{COMP_WORDS[-1]}}" "${{COMP_WORDS[-2]}}"; eval "printf '%s\n' ${{COMPREPLY[*]}}""#
        );
        in_shell(&home, "bash", &script).ok()
    };
    let fish = |line: &str| {
        let script =
            format!("paddock completions fish | source; complete --do-complete '{line}' | cut -f1");
        in_shell(&home, "fish", &script).ok()
    };
    for (line, expected) in [
        ("paddock agent diff fi", AGENT),
        ("paddock exec --agent fi", AGENT),
        ("paddock tool call read_t", "read_text_file"),
        ("paddock plugin disable sea", "search"),
        ("paddock agent remo", "remove"),
    ] {
        assert_eq!(bash(line), expected);
        assert_eq!(fish(line), expected);
    }
    assert!(!home.path("ran").exists());
}

#[test]
fn zsh_completes_them_too() {
    let home = Home::with_repository();
    home.create("fix-1", &[]);
    // Only an interactive zsh completes, so one is typed to through zsh's own terminal module.
    let script = r#"
        zmodload zsh/zpty
        zpty inner zsh -f -i
        zpty -w inner 'autoload compinit; compinit -u -D; eval "$(paddock completions zsh)"'
        zpty -w inner 'show() { print -r -- "$BUFFER" >typed; exit }; zle -N show; bindkey "^T" show; PS1=$((6*7))%%'
        zpty -r inner shown '*42%*'
        zpty -w -n inner $'paddock ag\tdif\tfi\t\x14'
        zpty -r inner >/dev/null
    "#;
    in_shell(&home, "zsh", script);
    assert_eq!(home.read("typed").trim_end(), "paddock agent diff fix-1");
}
