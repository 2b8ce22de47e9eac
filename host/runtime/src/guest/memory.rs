use paddock_common::Reason;
use wasmtime::ResourceLimiter;

/// One budget for all of an instance's memories and tables. Wasmtime's own limiter counts each
/// alone, so a guest could multiply it.
pub(super) struct MemoryBudget {
    limit: usize,
    pub(super) used: usize,
}

impl MemoryBudget {
    pub(super) fn new(limit: usize) -> Self {
        Self { limit, used: 0 }
    }

    /// Traps rather than refuses: a guest whose allocation fails would abort without saying why.
    fn spend(&mut self, bytes: usize) -> wasmtime::Result<bool> {
        if self.used.saturating_add(bytes) > self.limit {
            let message = format!(
                "it asked for more than its {} MiB of memory",
                self.limit >> 20
            );
            return Err(Reason::PLUGIN_MEMORY_LIMIT.error(message).into());
        }
        self.used = self.used.saturating_add(bytes);
        Ok(true)
    }
}

/// Growth beyond the module's own maximum fails as the module expects, and takes no memory.
impl ResourceLimiter for MemoryBudget {
    fn memory_growing(
        &mut self,
        current: usize,
        desired: usize,
        maximum: Option<usize>,
    ) -> wasmtime::Result<bool> {
        if maximum.is_some_and(|maximum| desired > maximum) {
            return Ok(false);
        }
        self.spend(desired.saturating_sub(current))
    }

    fn table_growing(
        &mut self,
        current: usize,
        desired: usize,
        maximum: Option<usize>,
    ) -> wasmtime::Result<bool> {
        if maximum.is_some_and(|maximum| desired > maximum) {
            return Ok(false);
        }
        self.spend(
            desired
                .saturating_sub(current)
                .saturating_mul(size_of::<usize>()),
        )
    }

    /// Python's runtime, the largest seen, has a few dozen core modules.
    fn instances(&self) -> usize {
        256
    }

    fn tables(&self) -> usize {
        256
    }

    /// Even an empty memory reserves gigabytes of address space.
    fn memories(&self) -> usize {
        16
    }
}
