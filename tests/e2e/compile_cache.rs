use std::{
    fs::{self, Permissions},
    os::unix::fs::{MetadataExt, PermissionsExt},
};

use crate::support::Home;

const COMPILED: &str = ".cache/paddock/compiled";

#[test]
fn compiled_code_is_private_reused_and_rebuilt_when_damaged() {
    let home = Home::with_empty_cache();
    let path = home.run(&["resolve", "a/b"]).ok();
    let entry = home.path(COMPILED).join(&home.names(COMPILED)[0]);
    let code = fs::read(&entry).unwrap();
    let metadata = fs::metadata(&entry).unwrap();
    assert_eq!(
        (
            metadata.mode() & 0o777,
            fs::metadata(home.path(COMPILED)).unwrap().mode() & 0o777
        ),
        (0o600, 0o700)
    );

    home.run(&["resolve", "a/b"]).ok();
    assert_eq!(
        fs::metadata(&entry).unwrap().modified().unwrap(),
        metadata.modified().unwrap()
    );

    let mut flipped = code.clone();
    flipped[code.len() / 4] ^= 1;
    for damaged in [flipped, code[..9].to_vec()] {
        fs::write(&entry, damaged).unwrap();
        assert_eq!(home.run(&["resolve", "a/b"]).ok(), path);
        assert!(fs::read(&entry).unwrap() == code);
    }
}

#[test]
fn a_cache_that_others_can_write_is_not_used() {
    let home = Home::with_empty_cache();
    fs::set_permissions(home.mkdir(COMPILED), Permissions::from_mode(0o777)).unwrap();
    let run = home.run(&["resolve", "a/b"]);
    assert_has!(run.stderr, "others can write");
    assert_eq!((run.status, home.names(COMPILED)), (0, vec![]));
}
