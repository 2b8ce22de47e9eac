//! Text with `{placeholders}`: the path of a pattern, one value of its query, or its fragment.
//!
//! A template is matched against decoded text, and builds encoded text.

use paddock_url::decode;

/// Stands for a slash that was percent-encoded, and so divides no segments.
pub(super) const ENCODED_SLASH: &str = "\0";

/// git accepts no shorter name for a commit.
const SHORTEST_HASH: usize = 4;

/// What a placeholder stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Field {
    Namespace,
    Repo,
    Ref,
    Branch,
    Tag,
    Commit,
    Base,
    Path,
    Line,
    EndLine,
    Number,
}

const NAMES: [(&str, Field); 11] = [
    ("namespace", Field::Namespace),
    ("repo", Field::Repo),
    ("ref", Field::Ref),
    ("branch", Field::Branch),
    ("tag", Field::Tag),
    ("commit", Field::Commit),
    ("base", Field::Base),
    ("path", Field::Path),
    ("line", Field::Line),
    ("end_line", Field::EndLine),
    ("number", Field::Number),
];

/// The text that each field matched.
pub(super) type Captures<'a> = Vec<(Field, &'a str)>;

/// Says whether some text may be left over after a match.
pub(super) type Tail = fn(&str) -> bool;

#[derive(Clone, Debug)]
pub(super) struct Template(Vec<Token>);

#[derive(Clone, Debug)]
enum Token {
    Text { written: String, decoded: String },
    Slot(Slot),
}

#[derive(Clone, Copy, Debug)]
struct Slot {
    field: Field,
    /// It may hold slashes.
    is_wide: bool,
    /// It may be empty, and then the slash before it is left out too.
    owns_slash: bool,
    /// A `.git` follows in a link, but need not in a URL that is read.
    adds_dot_git: bool,
}

impl Field {
    pub(super) fn name(self) -> &'static str {
        let found = NAMES.iter().find(|(_, field)| *field == self);
        found.map_or("", |(name, _)| name)
    }

    pub(super) fn is_ref(self) -> bool {
        matches!(self, Self::Ref | Self::Branch | Self::Tag | Self::Commit)
    }

    pub(super) fn is_line(self) -> bool {
        matches!(self, Self::Line | Self::EndLine)
    }
}

impl Slot {
    /// `placeholder` is what stands between the braces.
    fn new(placeholder: &str) -> Result<Self, String> {
        let name = placeholder.strip_suffix("...").unwrap_or(placeholder);
        let has_dots = name != placeholder;
        let Some(&(_, field)) = NAMES.iter().find(|(known, _)| *known == name) else {
            let known = NAMES.map(|(name, _)| name).join(", ");
            return Err(format!(
                "there is no placeholder {{{placeholder}}}; there are {known}"
            ));
        };
        let is_wide = match field {
            Field::Namespace => has_dots,
            Field::Ref | Field::Branch | Field::Tag | Field::Base | Field::Path => true,
            _ if has_dots => return Err(format!("{{{name}}} is one name; leave out the dots")),
            _ => false,
        };
        Ok(Self {
            field,
            is_wide,
            owns_slash: false,
            adds_dot_git: false,
        })
    }

    fn may_be_empty(self) -> bool {
        self.is_wide && matches!(self.field, Field::Namespace | Field::Path)
    }

    fn admits(self, c: char) -> bool {
        match self.field {
            Field::Line | Field::EndLine | Field::Number => c.is_ascii_digit(),
            Field::Commit => c.is_ascii_hexdigit(),
            _ => self.is_wide || c != '/',
        }
    }

    fn takes(self, value: &str) -> bool {
        match self.field {
            Field::Line | Field::EndLine => matches!(value.parse::<u32>(), Ok(1..)),
            Field::Number => matches!(value.parse::<u64>(), Ok(1..)),
            Field::Commit => value.len() >= SHORTEST_HASH,
            _ => true,
        }
    }
}

impl Template {
    pub(super) fn new(mut rest: &str) -> Result<Self, String> {
        let mut tokens = Vec::new();
        while let Some((mut text, after)) = rest.split_once('{') {
            let (placeholder, after) = after.split_once('}').ok_or("a `{` is never closed")?;
            let mut slot = Slot::new(placeholder)?;
            rest = after;
            if let Some(shorter) = text.strip_suffix('/').filter(|_| slot.may_be_empty()) {
                text = shorter;
                slot.owns_slash = true;
            }
            if let Some(after) = rest
                .strip_prefix(".git")
                .filter(|_| slot.field == Field::Repo)
            {
                rest = after;
                slot.adds_dot_git = true;
            }
            push_text(&mut tokens, text)?;
            tokens.push(Token::Slot(slot));
        }
        push_text(&mut tokens, rest)?;
        let template = Self(tokens);
        template.check_boundaries()?;
        template.check_lines_come_last()?;
        Ok(template)
    }

    /// Refuses a template in which nothing shows where a field ends. A ref and the path after it are
    /// the exception, since the host settles those by the repository's refs.
    fn check_boundaries(&self) -> Result<(), String> {
        let mut just_before: Option<Field> = None;
        let mut open_ended: Option<Field> = None;
        for token in &self.0 {
            let slot = match token {
                Token::Slot(slot) => slot,
                Token::Text { decoded, .. } => {
                    just_before = None;
                    open_ended = open_ended.filter(|_| decoded == "/");
                    continue;
                }
            };
            let touching = just_before.filter(|_| !slot.owns_slash);
            let is_path_after_ref =
                slot.field == Field::Path && just_before.is_some_and(Field::is_ref);
            let unsettled = open_ended.filter(|&earlier| {
                slot.is_wide && !(is_path_after_ref && just_before == Some(earlier))
            });
            if let Some(earlier) = touching.or(unsettled) {
                return Err(format!(
                    "it is ambiguous: nothing shows where {{{}}} ends and {{{}}} starts; put fixed text between them",
                    earlier.name(),
                    slot.field.name()
                ));
            }
            just_before = Some(slot.field);
            if slot.is_wide {
                open_ended = Some(slot.field);
            }
        }
        Ok(())
    }

    fn check_lines_come_last(&self) -> Result<(), String> {
        let mut from_line = self.fields().skip_while(|field| !field.is_line());
        match from_line.find(|&field| field != Field::Line) {
            None => Ok(()),
            Some(Field::EndLine) if from_line.next().is_none() => Ok(()),
            Some(_) => Err("the line may be left out, so only {end_line} can follow it".into()),
        }
    }

    pub(super) fn fields(&self) -> impl Iterator<Item = Field> {
        self.0.iter().filter_map(|token| match token {
            Token::Slot(slot) => Some(slot.field),
            Token::Text { .. } => None,
        })
    }

    /// Whether it has a `{namespace}` that takes exactly one name.
    pub(super) fn has_narrow_namespace(&self) -> bool {
        self.0.iter().any(
            |token| matches!(token, Token::Slot(slot) if slot.field == Field::Namespace && !slot.is_wide),
        )
    }

    /// The fixed text that follows `{repo}`.
    pub(super) fn text_after_repo(&self) -> Option<&str> {
        self.0.windows(2).find_map(|pair| match pair {
            [Token::Slot(slot), Token::Text { decoded, .. }] if slot.field == Field::Repo => {
                Some(decoded.as_str())
            }
            _ => None,
        })
    }

    /// The whole template, then without its last line, and then without any line. A line takes the
    /// fixed text before it along.
    fn forms(&self) -> impl Iterator<Item = &[Token]> {
        let before = |field: Field| {
            let is_it = |token: &Token| matches!(token, Token::Slot(slot) if slot.field == field);
            match &self.0[..self.0.iter().position(is_it)?] {
                [kept @ .., Token::Text { .. }] | kept => Some(kept),
            }
        };
        [
            Some(&self.0[..]),
            before(Field::EndLine),
            before(Field::Line),
        ]
        .into_iter()
        .flatten()
    }

    /// Adds the fields of `text` to `captures`, and returns how much fixed text it matched.
    pub(super) fn read<'a>(
        &self,
        text: &'a str,
        tail: Tail,
        captures: &mut Captures<'a>,
    ) -> Option<usize> {
        let form = self
            .forms()
            .find(|form| matches(form, text, tail, captures))?;
        let lengths = form.iter().map(|token| match token {
            Token::Text { decoded, .. } => decoded.len(),
            Token::Slot(_) => 0,
        });
        Some(lengths.sum())
    }

    /// The longest form for which `value` has every field, which it gives already encoded.
    pub(super) fn build(&self, value: &dyn Fn(Field) -> Option<String>) -> Option<String> {
        let piece = |token: &Token| match token {
            Token::Text { written, .. } => Some(written.clone()),
            Token::Slot(slot) => match value(slot.field) {
                None => slot.may_be_empty().then(String::new),
                Some(value) => {
                    let slash = if slot.owns_slash { "/" } else { "" };
                    let suffix = if slot.adds_dot_git { ".git" } else { "" };
                    Some([slash, &value, suffix].concat())
                }
            },
        };
        self.forms()
            .find_map(|form| form.iter().map(piece).collect())
    }
}

fn push_text(tokens: &mut Vec<Token>, text: &str) -> Result<(), String> {
    if text.contains('}') {
        return Err("a `}` has no `{` before it".into());
    }
    if text.contains(|c: char| c.is_whitespace() || c.is_control()) {
        return Err("it holds white space; write a space as %20".into());
    }
    if !text.is_empty() {
        tokens.push(Token::Text {
            written: text.to_owned(),
            decoded: decode(text),
        });
    }
    Ok(())
}

/// Each field takes as little as it can. `captures` changes only if all of `tokens` match.
fn matches<'a>(tokens: &[Token], text: &'a str, tail: Tail, captures: &mut Captures<'a>) -> bool {
    let (slot, later) = match tokens {
        [] => return text.is_empty() || tail(text),
        [Token::Text { decoded, .. }, later @ ..] => {
            let rest = text.strip_prefix(decoded.as_str());
            return rest.is_some_and(|rest| matches(later, rest, tail, captures));
        }
        [Token::Slot(slot), later @ ..] => (slot, later),
    };
    if slot.may_be_empty() && matches(later, text, tail, captures) {
        return true;
    }
    let Some(text) = text.strip_prefix(if slot.owns_slash { "/" } else { "" }) else {
        return false;
    };
    for (start, c) in text.char_indices().take_while(|&(_, c)| slot.admits(c)) {
        let (value, rest) = text.split_at(start + c.len_utf8());
        if slot.takes(value) && matches(later, rest, tail, captures) {
            captures.push((slot.field, value));
            return true;
        }
    }
    false
}
