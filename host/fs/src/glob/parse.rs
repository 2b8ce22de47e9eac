//! From a glob without braces to its parts.

use paddock_common::Result;

use super::{
    Part, invalid,
    name::{Class, NamePattern, Repeat, Token},
};

/// The parts of a glob that is in composed form. Empty names and `.` are dropped.
pub(super) fn parts(glob: &str) -> Result<Vec<Part>> {
    let mut parts = Vec::new();
    let mut rest = glob;
    while !rest.is_empty() {
        let start = rest;
        let mut tokens = Vec::new();
        while !rest.is_empty() && !rest.starts_with('/') {
            tokens.push(match group(&mut rest)? {
                Some(group) => group,
                None => token(&mut rest)?,
            });
        }
        match &start[..start.len() - rest.len()] {
            "" | "." => {}
            "**" if matches!(parts.last(), Some(Part::AnyDepth)) => {}
            "**" => parts.push(Part::AnyDepth),
            text => parts.push(Part::Name(NamePattern::new(text, tokens))),
        }
        rest = rest.strip_prefix('/').unwrap_or(rest);
    }
    // `src/**` matches what is in `src`, and not `src` itself.
    if matches!(parts.last(), Some(Part::AnyDepth)) {
        parts.push(Part::Name(NamePattern::new("*", vec![Token::Star])));
    }
    Ok(parts)
}

/// Takes a character, a wildcard or a class from `rest`, which is not empty.
fn token(rest: &mut &str) -> Result<Token> {
    if let Some(length) = class_length(rest) {
        let (text, after) = rest.split_at(length);
        *rest = after;
        return class(&text[1..length - 1]).map(Token::Class);
    }
    match take_char(rest) {
        Some('*') => Ok(Token::Star),
        Some('?') => Ok(Token::AnyChar),
        Some('[') => Err(invalid(
            r"a `[` is not closed; write `\[` for the character itself",
        )),
        Some('\\') => take_char(rest)
            .map(Token::Char)
            .ok_or_else(|| invalid("it ends in a backslash; a path is written with `/`")),
        other => Ok(Token::Char(other.unwrap_or_default())),
    }
}

/// Takes a group such as `@(a|b)`, if `rest` starts with one.
fn group(rest: &mut &str) -> Result<Option<Token>> {
    let Some(repeat) = opening(rest) else {
        return Ok(None);
    };
    let mut inside = &rest[2..];
    let mut choices = Vec::new();
    let mut choice = Vec::new();
    loop {
        match inside.chars().next() {
            // Without its `)`, it is only some characters.
            None | Some('/') => return Ok(None),
            Some(end @ ('|' | ')')) => {
                choices.push(std::mem::take(&mut choice));
                inside = &inside[1..];
                if end == ')' {
                    *rest = inside;
                    return Ok(Some(Token::Group(repeat, choices)));
                }
            }
            Some(_) if opening(inside).is_some() => {
                return Err(invalid(
                    "a group such as `@(a|b)` cannot hold another; use braces",
                ));
            }
            Some(_) => choice.push(token(&mut inside)?),
        }
    }
}

fn opening(text: &str) -> Option<Repeat> {
    match text.get(..2)? {
        "@(" => Some(Repeat::Once),
        "?(" => Some(Repeat::AtMostOnce),
        "+(" => Some(Repeat::AtLeastOnce),
        "*(" => Some(Repeat::Freely),
        "!(" => Some(Repeat::Never),
        _ => None,
    }
}

/// The length of the class that `text` starts with, if it does and the class is closed.
pub(super) fn class_length(text: &str) -> Option<usize> {
    let mut rest = text.strip_prefix('[')?;
    rest = rest.strip_prefix(['!', '^']).unwrap_or(rest);
    // A `]` that comes first is a member.
    rest = rest.strip_prefix(']').unwrap_or(rest);
    while !rest.starts_with(']') {
        if take_class_name(&mut rest).is_none() {
            take_member(&mut rest)?;
        }
    }
    Some(text.len() - rest.len() + 1)
}

/// Parses what is between the brackets.
fn class(text: &str) -> Result<Class> {
    let negated = text.strip_prefix(['!', '^']);
    let mut class = Class {
        is_negated: negated.is_some(),
        ..Class::default()
    };
    let mut rest = negated.unwrap_or(text);
    loop {
        if let Some(name) = take_class_name(&mut rest) {
            class.named.push(named_class(name)?);
            continue;
        }
        let Some(first) = take_member(&mut rest) else {
            return Ok(class);
        };
        let mut last = first;
        if let Some(mut after_dash) = rest.strip_prefix('-')
            && let Some(end) = take_member(&mut after_dash)
        {
            last = end;
            rest = after_dash;
        }
        // A range that runs backwards is empty, as in a directory named `[user-id]`.
        class.ranges.push(first..=last);
    }
}

fn named_class(name: &str) -> Result<fn(char) -> bool> {
    Ok(match name {
        "alnum" => char::is_alphanumeric,
        "alpha" => char::is_alphabetic,
        "ascii" => |c| c.is_ascii(),
        "blank" => |c| c == ' ' || c == '\t',
        "cntrl" => char::is_control,
        "digit" => |c| c.is_ascii_digit(),
        "graph" => |c| !c.is_control() && !c.is_whitespace(),
        "lower" => char::is_lowercase,
        "print" => |c| !c.is_control(),
        "punct" => |c| c.is_ascii_punctuation(),
        "space" => char::is_whitespace,
        "upper" => char::is_uppercase,
        "word" => |c| c.is_alphanumeric() || c == '_',
        "xdigit" => |c| c.is_ascii_hexdigit(),
        _ => return Err(invalid(format!("there is no class named [:{name}:]"))),
    })
}

/// Takes `[:alpha:]` or its like.
fn take_class_name<'a>(rest: &mut &'a str) -> Option<&'a str> {
    let inside = rest.strip_prefix("[:")?;
    let (name, after) = inside.split_at(inside.find(|c: char| !c.is_ascii_alphabetic())?);
    *rest = after.strip_prefix(":]")?;
    Some(name)
}

fn take_member(rest: &mut &str) -> Option<char> {
    match take_char(rest)? {
        '\\' => take_char(rest),
        member => Some(member),
    }
}

fn take_char(rest: &mut &str) -> Option<char> {
    let first = rest.chars().next()?;
    *rest = &rest[first.len_utf8()..];
    Some(first)
}
