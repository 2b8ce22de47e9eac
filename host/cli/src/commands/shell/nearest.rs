//! Choosing among names by a few letters.

/// How well some letters fit a name, from best to worst.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Fit {
    /// They are its last level, or its last few.
    Whole,
    StartOfLastLevel,
    InLastLevel,
    Anywhere,
    /// Its last level has them in order, with others between.
    Scattered,
}

/// The items whose name fits `letters` best, in their order. A name's levels are parted by `/`, and
/// letter case counts only if `letters` has a capital.
pub(super) fn nearest<T>(letters: &str, items: Vec<T>, name_of: impl Fn(&T) -> &str) -> Vec<T> {
    let counts_case = letters.contains(char::is_uppercase);
    let fit_of = |item: &T| match name_of(item) {
        name if counts_case => fit(letters, name),
        name => fit(letters, &name.to_lowercase()),
    };
    let Some(best) = items.iter().filter_map(fit_of).min() else {
        return Vec::new();
    };
    items
        .into_iter()
        .filter(|item| fit_of(item) == Some(best))
        .collect()
}

fn fit(letters: &str, name: &str) -> Option<Fit> {
    let last = name.rsplit('/').next().unwrap_or(name);
    let mut unmatched = last.chars();
    match name.strip_suffix(letters) {
        Some(before) if before.is_empty() || before.ends_with('/') => Some(Fit::Whole),
        _ if last.starts_with(letters) => Some(Fit::StartOfLastLevel),
        _ if last.contains(letters) => Some(Fit::InLastLevel),
        _ if name.contains(letters) => Some(Fit::Anywhere),
        _ if letters.chars().all(|letter| unmatched.any(|c| c == letter)) => Some(Fit::Scattered),
        _ => None,
    }
}

#[test]
fn a_closer_fit_hides_the_others() {
    let names = [
        "h/mill/grain",
        "h/barn/grain",
        "h/mill/Grain-Store",
        "h/mill/migraine",
    ];
    for (letters, expected) in [
        ("grain", &names[..2]),
        ("barn/grain", &names[1..2]),
        ("gra", &names[..3]),
        ("Gra", &names[2..3]),
        ("aine", &names[3..]),
        ("bar", &names[1..2]),
        ("gst", &names[2..3]),
        ("x", &[]),
    ] {
        assert_eq!(
            nearest(letters, names.to_vec(), |name| name),
            expected,
            "{letters}"
        );
    }
}
