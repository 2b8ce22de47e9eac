//! Commands on a real terminal, under tmux and bash.

use std::path::Path;

use crate::support::{Home, RunExt, wait_until};

/// A shell in `~/app`.
struct Screen(Home);

impl Screen {
    fn new() -> Self {
        let screen = Self(Home::with_project());
        let programs = Path::new(env!("CARGO_BIN_EXE_paddock"))
            .parent()
            .unwrap()
            .display();
        let shell = format!("PATH={programs}:$PATH PS1='outer> ' exec bash --norc");
        screen.tmux(&[
            "-f",
            "/dev/null",
            "new-session",
            "-d",
            "-x100",
            "-y50",
            "-c",
            &screen.0.abs("app"),
            &shell,
        ]);
        screen.wait_for("outer>");
        screen
    }

    fn tmux(&self, args: &[&str]) -> String {
        self.0
            .program("tmux", &[&["-S", "socket"], args].concat())
            .env("SHELL", "/bin/sh")
            .run()
            .ok()
    }

    fn press(&self, key: &str) {
        self.tmux(&["send-keys", key]);
    }

    fn enter(&self, line: &str) {
        self.tmux(&["send-keys", "-l", line]);
        self.press("Enter");
    }

    /// Waits for a line that starts with `text`, which the echo of a command line does not.
    #[track_caller]
    fn wait_for(&self, text: &str) {
        wait_until(|| self.shown().lines().any(|line| line.starts_with(text)));
    }

    fn shown(&self) -> String {
        self.tmux(&["capture-pane", "-p"])
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        println!("{}", self.shown());
        self.tmux(&["kill-server"]);
    }
}

#[test]
fn a_command_has_a_terminal_of_its_own_that_follows_the_users() {
    let screen = Screen::new();
    screen.enter("stty -g > modes; paddock exec --env PS1='inner> ' bash --norc; stty -g | cmp - modes && echo restored");
    screen.wait_for("inner>");
    screen.enter("echo by-name > /dev/tty");
    screen.wait_for("by-name");
    screen.tmux(&["resize-window", "-x90", "-y40"]);
    screen.enter("until [ \"$(stty size)\" = '40 90' ]; do sleep 0.01; done; echo resized");
    screen.wait_for("resized");

    screen.enter("sh -c 'echo job; exec sleep 600'");
    screen.wait_for("job");
    screen.press("C-z");
    screen.wait_for("[1]+  Stopped                 sh -c");
    screen.enter("kill -9 %1; sh -c 'echo again; exec sleep 600'");
    screen.wait_for("again");
    screen.press("C-c");
    screen.enter("exit");
    screen.wait_for("restored");
}

#[test]
fn ctrl_z_stops_all_of_it_and_it_never_reads_what_is_typed_for_the_shell() {
    for redirection in ["", "| cat", "</dev/null >/dev/null 2>&1"] {
        let screen = Screen::new();
        let home = &screen.0;
        home.write("app/job", "setsid sh -c 'while echo >> ticks; do sleep 0.01; done' & touch typed; cat > typed; wait");
        screen.enter(&format!("paddock exec sh job {redirection}"));
        wait_until(|| home.path("app/ticks").exists() && home.path("app/typed").exists());
        screen.press("C-z");
        screen.wait_for("[1]+  Stopped");
        // In a pipeline, the shell may say so a moment before Paddock has acted.
        screen.enter(
            "until grep -q '^State:.T' /proc/$(jobs -p)/status; do sleep 0.01; done; echo halted",
        );
        screen.wait_for("halted");
        let ticks = home.read("app/ticks");
        screen.enter("sleep 0.3; echo for-the-shell");
        screen.wait_for("for-the-shell");
        assert_eq!(home.read("app/ticks"), ticks);

        screen.enter("bg");
        wait_until(|| home.read("app/ticks") != ticks);
        screen.enter("echo still-for-the-shell");
        screen.wait_for("still-for-the-shell");
        screen.enter("clear; fg");
        screen.wait_for("paddock exec");
        if !redirection.contains("null") {
            screen.enter("for-the-command");
            wait_until(|| !home.read("app/typed").is_empty());
            assert_eq!(home.read("app/typed"), "for-the-command\n");
        }
        screen.press("C-c");
        wait_until(|| screen.shown().contains("outer>"));
    }
}

#[test]
fn pipes_stay_pipes_and_a_password_is_not_shown() {
    let screen = Screen::new();
    let script = r#"test -p /dev/stdout && test -t 0 && printf 'a\nb'; read -rsp 'secret? ' word </dev/tty; echo "${#word}"; cat"#;
    screen.0.write("app/ask", script);
    screen.enter("paddock exec bash ask | cat > piped; echo; echo ended");
    screen.wait_for("secret?");
    wait_until(|| {
        screen
            .0
            .shell(
                ".",
                &format!(
                    "stty -a -F {}",
                    screen.tmux(&["display", "-p", "#{pane_tty}"])
                ),
            )
            .ok()
            .contains("-echo ")
    });
    screen.enter("hunter2");
    wait_until(|| screen.0.read("app/piped") == "a\nb7\n");
    screen.press("C-d");
    screen.wait_for("ended");
    assert!(!screen.shown().contains("hunter2"));
}
