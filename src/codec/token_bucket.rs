//! Limits how often something happens.

/// So many times in a row, and then once in each period of so many nanoseconds.
#[derive(Clone, Copy)]
pub struct Pace {
    pub burst: u64,
    pub period: u64,
}

/// Stored as the time at which it will be full again.
#[derive(Default)]
pub struct TokenBucket(u64);

impl TokenBucket {
    /// Takes a token, if there is one.
    pub fn allows(&mut self, now: u64, Pace { burst, period }: Pace) -> bool {
        let raised = self.0.max(now).saturating_add(period);
        let is_allowed = raised - now <= period * burst;
        if is_allowed {
            self.0 = raised;
        }
        is_allowed
    }
}
