/// Where the system keeps its own credentials. Root owns them, and so could read them even without
/// privileges. They are hidden from tools and from commands alike.
pub const SYSTEM_SECRETS: &[&str] = &[
    "/etc/gshadow",
    "/etc/gshadow-",
    "/etc/shadow",
    "/etc/shadow-",
    "/etc/ssh",
    "/etc/ssl/private",
];
