//! Keeping an agent that exists in step with the policies.

use std::path::Path;

use paddock_common::{Reason, Result, text::shell_word};
use paddock_grant::plan::{
    Ceiling, Decision, Policies, loosened_in, narrow, renew, require_untracked,
};
use paddock_runtime::{Plan, PlanRequest};
use serde_json::json;

use crate::{Agent, Agents};

impl Agents {
    /// Gives the agent called `name` what the policies say today, even where they have been loosened. Its
    /// workspace stays as it is, and no set-up command is run.
    pub fn replan(&self, name: &str) -> Result<Agent> {
        let _lock = self.records.lock(&self.get(name)?.segment)?;
        let mut agent = self.get(name)?;
        let mut policies = self.policies_of(&agent)?;
        let mut request = policies.request().clone();
        self.repos.add_facts(&mut request, checkout_of(&agent))?;
        if request != *policies.request() {
            policies = Policies::new(request);
        }
        let decision = self.decide(&mut policies, checkout_of(&agent))?;
        decision.warning.inspect(|warning| log::warn!("{warning}"));
        let plan = renew(&agent.plan, &fitted_to(&agent, decision.plan));
        Ceiling::of(self.config())?.check(&plan)?;
        if let Some(checkout) = agent.origin.as_ref().and_then(|origin| origin.repository()) {
            require_untracked(&checkout, &plan.overlay)?;
        }
        agent.plan = plan;
        agent.plugin = decision.plugins[0].clone();
        agent.policies = Some(policies);
        let fields =
            json!({ "agent": agent.name, "plugin": agent.plugin, "network": agent.plan.network });
        self.log().append("agent_replanned", fields)?;
        self.records.write(&agent)?;
        Ok(agent)
    }

    pub(crate) fn decide(
        &self,
        policies: &mut Policies,
        checkout: Option<&Path>,
    ) -> Result<Decision> {
        let decision = policies.decide(self.repos.runtime(), checkout)?;
        decision.ok_or_else(|| {
            Reason::AGENT_REFUSED.error(
                "no enabled provision plugin has a plan for this agent; see `paddock plugin list`",
            )
        })
    }

    /// Binds `agent` to whatever has been tightened, and returns what the user should know. Nothing is written.
    pub(crate) fn tighten(&self, agent: &mut Agent) -> Result<Vec<String>> {
        let mut policies = self.policies_of(agent)?;
        let Some(decision) = policies.decide(self.repos.runtime(), checkout_of(agent))? else {
            return Ok(Vec::new());
        };
        let has_news = agent.policies.as_ref() != Some(&policies);
        let mut warnings = Vec::from_iter(decision.warning.filter(|_| has_news));
        let current = fitted_to(agent, decision.plan);
        agent.plan = narrow(&agent.plan, &current);
        agent.policies = Some(policies);
        let loosened = loosened_in(&agent.plan, &current);
        if !loosened.is_empty() {
            warnings.push(format!(
                "your roles and policies now allow {:?} more than its plan does, in `{}`; apply that with `paddock agent replan {}`",
                agent.name,
                loosened.join("`, `"),
                shell_word(&agent.name)
            ));
        }
        Ok(warnings)
    }

    /// The same, for good. The caller holds the agent's lock.
    pub(crate) fn follow_policies(&self, agent: &mut Agent) -> Result<()> {
        let before = (agent.plan.clone(), agent.policies.clone());
        for warning in self.tighten(agent)? {
            log::warn!("{warning}");
        }
        if (&before.0, &before.1) != (&agent.plan, &agent.policies) {
            self.records.write(agent)?;
        }
        Ok(())
    }

    /// For a record that does not have them, the request is worked out from what it does have.
    fn policies_of(&self, agent: &Agent) -> Result<Policies> {
        if let Some(policies) = &agent.policies {
            return Ok(policies.clone());
        }
        let mut request = PlanRequest::default();
        request.agent = agent.name.clone();
        request.metadata = agent.metadata.clone();
        request.mode = Some(agent.mode.to_string());
        let branch = agent.start.as_ref().and_then(|start| start.branch.clone());
        request.revision = branch.or_else(|| agent.base_commit.clone());
        self.repos.add_facts(&mut request, checkout_of(agent))?;
        let mut policies = Policies::new(request);
        policies.assume(self.repos.runtime(), &agent.plugin, &agent.plan)?;
        Ok(policies)
    }
}

/// What was withheld from a stranger's code when the agent was made stays withheld.
fn fitted_to(agent: &Agent, mut plan: Plan) -> Plan {
    if let Some(page) = agent.page() {
        page.restrict(&mut plan);
    }
    plan
}

fn checkout_of(agent: &Agent) -> Option<&Path> {
    agent.repository().filter(|path| path.is_dir())
}
