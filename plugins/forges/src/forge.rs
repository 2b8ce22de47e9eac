//! The forges that are known, which hosts run them, and where each one's grammar is.

use paddock_sdk::{
    Result,
    forge::{Location, Url},
};
use serde::Deserialize;

use crate::{
    azure, bitbucket_cloud, bitbucket_server, cgit, codecommit,
    common::{owner_and_repo, verbatim},
    gerrit, gitea, github, gitlab, gitweb, huggingface, launchpad, onedev,
    pages::Grammar,
    pagure, phabricator, savannah, sourceforge, sourcehut, tangled, unknown,
};

/// Those that anybody can host have a name in the settings.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Forge {
    AzureDevops,
    BitbucketServer,
    Cgit,
    Forgejo,
    Gerrit,
    Git,
    Gitea,
    Gitee,
    Github,
    Gitlab,
    Gitweb,
    Onedev,
    Pagure,
    Phabricator,
    Sourcehut,
    Tangled,
    #[serde(skip)]
    AzureServices,
    #[serde(skip)]
    BitbucketCloud,
    #[serde(skip)]
    Gist,
    #[serde(skip)]
    Googlesource,
    #[serde(skip)]
    HuggingFace,
    #[serde(skip)]
    Launchpad,
    #[serde(skip)]
    Savannah,
    #[serde(skip)]
    Sourceforge,
    #[serde(skip)]
    Unknown,
}

impl Forge {
    /// The forge of a public host, and the one name of a server that has several.
    pub(crate) fn of(host: &str) -> (Self, &str) {
        match host {
            "github.com" | "www.github.com" | "ssh.github.com" => (Self::Github, "github.com"),
            "raw.github.com" | "raw.githubusercontent.com" | "codeload.github.com" => {
                (Self::Github, "github.com")
            }
            "gist.github.com" => (Self::Gist, host),
            "gitlab.com" | "www.gitlab.com" | "altssh.gitlab.com" => (Self::Gitlab, "gitlab.com"),
            "salsa.debian.org" => (Self::Gitlab, host),
            "bitbucket.org" | "www.bitbucket.org" | "altssh.bitbucket.org" => {
                (Self::BitbucketCloud, "bitbucket.org")
            }
            "codeberg.org" | "gitea.com" | "opendev.org" => (Self::Gitea, host),
            "gitee.com" | "www.gitee.com" => (Self::Gitee, "gitee.com"),
            "git.sr.ht" => (Self::Sourcehut, host),
            "git.launchpad.net" => (Self::Launchpad, host),
            "huggingface.co" | "www.huggingface.co" | "hf.co" => (Self::HuggingFace, host),
            "git.kernel.org" | "git.zx2c4.com" | "git.fd.io" => (Self::Cgit, host),
            "git.samba.org" | "repo.or.cz" => (Self::Gitweb, host),
            "pagure.io" | "src.fedoraproject.org" => (Self::Pagure, host),
            "tangled.org" | "tangled.sh" => (Self::Tangled, host),
            "phabricator.wikimedia.org" | "secure.phabricator.com" | "we.phorge.it" => {
                (Self::Phabricator, host)
            }
            "sourceforge.net" | "www.sourceforge.net" | "git.code.sf.net" => {
                (Self::Sourceforge, host)
            }
            "code.onedev.io" => (Self::Onedev, host),
            _ if azure::serves(host) => (Self::AzureServices, host),
            _ if host.ends_with(".googlesource.com") => (Self::Googlesource, host),
            _ => {
                savannah::server(host).map_or((Self::Unknown, host), |name| (Self::Savannah, name))
            }
        }
    }

    pub(crate) fn locate(self, url: &Url, server: &str) -> Result<Location> {
        match self {
            Self::AzureDevops => azure::server(url),
            Self::AzureServices => azure::services(url),
            Self::BitbucketCloud | Self::Forgejo | Self::Gitea | Self::Gitee => {
                owner_and_repo(url, server)
            }
            Self::BitbucketServer => bitbucket_server::server(url),
            Self::Cgit => cgit::repository(url),
            Self::Gerrit => gerrit::self_hosted(url),
            Self::Gist => github::gist(url),
            Self::Git => verbatim(url, server, &url.path()),
            Self::Github => github::repository(url, server),
            Self::Gitlab => gitlab::project(url, server),
            Self::Gitweb => gitweb::repository(url),
            Self::Googlesource => gerrit::googlesource(url),
            Self::HuggingFace => huggingface::repository(url),
            Self::Launchpad => launchpad::repository(url),
            Self::Onedev => onedev::project(url),
            Self::Pagure => pagure::repository(url),
            Self::Phabricator => phabricator::repository(url),
            Self::Savannah => savannah::repository(url, server),
            Self::Sourceforge => sourceforge::repository(url),
            Self::Sourcehut => sourcehut::repository(url),
            Self::Tangled => tangled::repository(url, server),
            Self::Unknown => codecommit::recognize(url).unwrap_or_else(|| unknown::repository(url)),
        }
    }

    /// `None` if its pages are not known.
    pub(crate) fn grammar(self, url: &Url) -> Option<Grammar> {
        Some(match self {
            Self::AzureDevops | Self::AzureServices => azure::GRAMMAR,
            Self::BitbucketCloud => bitbucket_cloud::GRAMMAR,
            Self::BitbucketServer => bitbucket_server::GRAMMAR,
            Self::Cgit | Self::Launchpad => cgit::GRAMMAR,
            Self::Forgejo | Self::Gitea => gitea::GRAMMAR,
            Self::Gerrit | Self::Googlesource => gerrit::GRAMMAR,
            Self::Github => github::GRAMMAR,
            Self::Gitlab => gitlab::GRAMMAR,
            Self::Savannah => savannah::GRAMMAR,
            Self::Sourcehut => sourcehut::GRAMMAR,
            Self::Unknown => return unknown::forge_by_marker(url)?.grammar(url),
            _ => return None,
        })
    }
}
