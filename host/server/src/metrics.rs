//! This server's figures, in Prometheus's text format. No label names a tenant.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

/// The upper bounds of the histogram's buckets, in seconds.
const BOUNDS: [f64; 10] = [0.001, 0.005, 0.025, 0.1, 0.25, 1.0, 2.5, 10.0, 60.0, 600.0];

#[derive(Default)]
pub(crate) struct Metrics(Mutex<Counts>);

/// A figure that is read when it is asked for.
pub(crate) struct Gauge {
    pub(crate) name: &'static str,
    pub(crate) help: &'static str,
    pub(crate) value: usize,
}

#[derive(Default)]
struct Counts {
    /// By method and route.
    requests: BTreeMap<(&'static str, Option<Arc<str>>), Requests>,
    lost_log_lines: u64,
}

#[derive(Default)]
struct Requests {
    by_status: BTreeMap<u16, u64>,
    /// How many took no longer than each of the [`BOUNDS`].
    within: [u64; BOUNDS.len()],
    seconds: f64,
}

impl Metrics {
    pub(crate) fn count_request(
        &self,
        method: &'static str,
        route: Option<Arc<str>>,
        status: u16,
        time: Duration,
    ) {
        let seconds = time.as_secs_f64();
        let mut counts = self.counts();
        let requests = counts.requests.entry((method, route)).or_default();
        *requests.by_status.entry(status).or_default() += 1;
        requests.seconds += seconds;
        for (count, bound) in requests.within.iter_mut().zip(BOUNDS) {
            *count += u64::from(seconds <= bound);
        }
    }

    pub(crate) fn count_lost_log_line(&self) {
        self.counts().lost_log_lines += 1;
    }

    pub(crate) fn render(&self, gauges: &[Gauge]) -> String {
        let counts = self.counts();
        let mut totals = Vec::new();
        let mut times = Vec::new();
        for ((method, route), requests) in &counts.requests {
            let route = route.as_deref().unwrap_or("none");
            let labels = format!(r#"method="{method}",route="{route}""#);
            for (status, count) in &requests.by_status {
                totals.push(format!(r#"{{{labels},status="{status}"}} {count}"#));
            }
            for (count, bound) in requests.within.iter().zip(BOUNDS) {
                times.push(format!(r#"_bucket{{{labels},le="{bound}"}} {count}"#));
            }
            let count: u64 = requests.by_status.values().sum();
            times.push(format!(r#"_bucket{{{labels},le="+Inf"}} {count}"#));
            times.push(format!("_sum{{{labels}}} {}", requests.seconds));
            times.push(format!("_count{{{labels}}} {count}"));
        }

        let mut text = family("requests_total", "counter", "Requests answered.", &totals);
        text += &family(
            "request_duration_seconds",
            "histogram",
            "Time until the head of the answer.",
            &times,
        );
        text += &family(
            "lost_log_lines_total",
            "counter",
            "Lines of the request log that were dropped because nobody read it.",
            &[format!(" {}", counts.lost_log_lines)],
        );
        for Gauge { name, help, value } in gauges {
            text += &family(name, "gauge", help, &[format!(" {value}")]);
        }
        text
    }

    fn counts(&self) -> MutexGuard<'_, Counts> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Each of `samples` is what follows the name on its line.
fn family(name: &str, kind: &str, help: &str, samples: &[String]) -> String {
    let mut text = format!("# HELP paddock_{name} {help}\n# TYPE paddock_{name} {kind}\n");
    for sample in samples {
        text += &format!("paddock_{name}{sample}\n");
    }
    text
}
