//! The questions about pages that a resolver puts to the plugin which placed a repository.

use paddock_common::{Reason, Result};
use paddock_runtime::Forge;
use paddock_url::{Page, Url};

use super::{Input, Repository, Resolver, Search};
use crate::pages::{self, ReviewRef, Settler};

impl Resolver<'_> {
    /// The checked address of `page`, in the repository that `url` names. `None` if the forge has no
    /// such page, or its plugin knows no pages.
    pub fn link(&mut self, url: &str, page: &Page) -> Result<Option<String>> {
        let (forge, url) = self.forge_for(url)?;
        let link = forge.link(&url, page)?;
        let check = |link| pages::check_link(link, forge.plugin().manifest());
        let checked = link.map(check).transpose();
        checked.map_err(|error| forge.plugin().name_in(error))
    }

    /// Where the commits of the review `page` are, in the repository that `url` names. `None` if the
    /// forge keeps no ref for a review.
    pub fn review_ref(&mut self, url: &str, page: &Page) -> Result<Option<ReviewRef>> {
        let (forge, url) = self.forge_for(url)?;
        let name = forge.review_ref(&url, page)?;
        let checked = name.as_deref().map(ReviewRef::check).transpose();
        checked.map_err(|error| forge.plugin().name_in(error))
    }

    fn forge_for(&mut self, text: &str) -> Result<(&mut Forge, Url)> {
        let input = self.input(text)?;
        let repository = self.resolve(text)?;
        let mut forges = self.forges.iter_mut();
        let forge = forges.find(|forge| forge.plugin().name() == repository.plugin());
        let forge = forge.ok_or_else(|| Reason::PLUGIN_NOT_FOUND.error("its plugin has gone"))?;
        Ok((forge, input.url))
    }

    /// Gives each repository among `results` the page that its URL shows.
    pub(super) fn read_pages(
        &mut self,
        searches: &[(usize, Search)],
        results: &mut [Option<Result<Repository>>],
    ) {
        let mut settler = Settler::default();
        for forge in &mut self.forges {
            let mut urls = Vec::new();
            let mut repositories = Vec::new();
            let mut results = results.iter_mut().enumerate();
            for (index, Search { input, .. }) in searches {
                if let Some((_, Some(Ok(repository)))) = results.find(|(own, _)| own == index)
                    && repository.plugin() == forge.plugin().name()
                    && repository.reference().is_none()
                {
                    urls.push(input.whole_url());
                    repositories.push(repository);
                }
            }
            if urls.is_empty() {
                continue;
            }
            let answers = urls.iter().zip(forge.describe(&urls));
            for (repository, (url, answer)) in repositories.into_iter().zip(answers) {
                let check =
                    |page| pages::check_page(page).map_err(|error| forge.plugin().name_in(error));
                match answer.and_then(|page| page.map(check).transpose()) {
                    Ok(Some(page)) => {
                        repository.page = Some(Box::new(settler.settle(repository.path(), page)))
                    }
                    Ok(None) => repository.is_unknown_page = is_longer(url, repository.clone_url()),
                    Err(fault) => repository.page_fault = Some(Box::new(fault)),
                }
            }
        }
    }

    pub(super) fn input(&self, text: &str) -> Result<Input> {
        if self.reads_lines {
            Input::parse_line(text, self.repos)
        } else {
            Input::parse(text, self.repos)
        }
    }
}

fn is_longer(url: &Url, clone_url: &str) -> bool {
    Url::parse(clone_url).is_ok_and(|clone| url.segments.len() > clone.segments.len())
}
