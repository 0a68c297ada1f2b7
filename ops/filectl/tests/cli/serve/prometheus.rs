//! The files under ops/, judged by a real Prometheus.

use super::*;
use std::path::{Path, PathBuf};
use std::process::Command;

fn ops(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(name)
}

fn promtool(arguments: &str) {
    let mut command = Command::new("promtool");
    let output =
        command.args(arguments.split(' ')).current_dir(ops("prometheus")).output().unwrap();
    assert!(output.status.success(), "{output:?}");
}

#[test]
#[ignore = "needs Prometheus"]
fn the_configuration_is_valid_and_every_alert_has_a_test_that_passes() {
    promtool("check config prometheus.yml");
    promtool("test rules alerts.test.yml");
    let names = |file: &str, prefix| {
        let text = fs::read_to_string(ops("prometheus").join(file)).unwrap();
        Vec::from_iter(text.lines().filter_map(|l| Some(l.trim().strip_prefix(prefix)?.to_owned())))
    };
    assert_eq!(names("alerts.yml", "- alert: "), names("alerts.test.yml", "- alertname: "));
}

struct Prometheus {
    _process: Running,
    address: String,
}

impl Prometheus {
    /// Runs the shipped configuration, with another target and at a test's pace.
    fn start(sandbox: &Sandbox, target: &str) -> Self {
        let config = fs::read_to_string(ops("prometheus/prometheus.yml")).unwrap();
        sandbox.write("p.yml", config.replace("127.0.0.1:9464", target).replace("15s", "1s"));
        fs::copy(ops("prometheus/alerts.yml"), sandbox.path("alerts.yml")).unwrap();
        let process = Command::new("prometheus")
            .args(["--config.file=p.yml", "--storage.tsdb.path=tsdb"])
            .arg("--web.listen-address=127.0.0.1:0")
            .current_dir(sandbox.path(""))
            .stderr(fs::File::create(sandbox.path("p.log")).unwrap())
            .spawn();
        let mut this = Self { _process: Running(process.unwrap()), address: String::new() };
        until(|| {
            let log = fs::read_to_string(sandbox.path("p.log")).unwrap();
            let line = log.lines().find(|line| line.contains("Listening on"));
            let address = line.and_then(|line| line.split_once("address=")?.1.split(' ').next());
            this.address = address.filter(|_| log.contains("is ready")).ok_or(&*log)?.into();
            Ok(())
        });
        this
    }

    fn api(&self, target: &str) -> Value {
        let reply = get(&self.address, &format!("/api/v1/{target}")).unwrap();
        let mut reply: Value = reply.parse().unwrap();
        assert_eq!(reply["status"], "success", "{reply}");
        reply["data"].take()
    }

    /// Whether the query finds a number. One that does not parse fails the test.
    fn finds(&self, query: &str) -> bool {
        let escaped: String = query.bytes().map(|byte| format!("%{byte:02X}")).collect();
        let data = self.api(&format!("query?query={escaped}"));
        data["result"].as_array().unwrap().iter().any(|series| series["value"][1] != "NaN")
    }

    /// Each alert's expression without its threshold, which a sound region does not cross.
    fn alert_queries(&self) -> Vec<String> {
        let data = self.api("rules");
        let query = |rule: &Value| {
            let mut words = rule["query"].as_str().unwrap().rsplitn(3, ' ');
            assert!(words.next().unwrap().parse::<f64>().is_ok(), "{rule}");
            words.nth(1).unwrap().to_owned()
        };
        data["groups"][0]["rules"].as_array().unwrap().iter().map(query).collect()
    }
}

fn dashboard_queries() -> Vec<String> {
    let text = fs::read_to_string(ops("grafana/filectl.json")).unwrap();
    let text = text.replace("$__rate_interval", "1m");
    let dashboard: Value = text.replace("$instance", ".*").replace("$file", ".*").parse().unwrap();
    let all = |list: &Value| list.as_array().unwrap().clone();
    let panels = all(&dashboard["panels"]).into_iter().flat_map(|panel| all(&panel["targets"]));
    let variables = all(&dashboard["templating"]["list"]).into_iter().filter_map(|variable| {
        let arguments = variable["query"].as_str()?.strip_prefix("label_values(")?;
        let (series, label) = arguments.strip_suffix(')')?.rsplit_once(", ")?;
        Some(format!("count by ({label}) ({series})"))
    });
    panels.map(|target| target["expr"].as_str().unwrap().into()).chain(variables).collect()
}

/// A little of everything: commits, a backout, a lock wait, a split, and conditions.
fn work(sandbox: &Sandbox, round: usize) {
    let write = |n| format!("WRITE FILE(K) RIDFLD('{n:04}') FROM('{n:04}') LENGTH(200)\n");
    let mut script: String = (0..40).map(|n| write(n * 37 % 40 + round * 40)).collect();
    script += "SYNCPOINT
        DELETE FILE(K) RIDFLD('AA10')
        B: READ FILE(K) RIDFLD('AA10') UPDATE
        ROLLBACK
        READ FILE(K) RIDFLD('NONE')
        READ FILE(K) RIDFLD('AA10') SYSID(NONE)";
    sandbox.exec(&script);
}

#[test]
#[ignore = "needs Prometheus"]
fn every_query_of_the_dashboard_and_the_rules_finds_its_series() {
    let sandbox = Sandbox::with_region("metrics.listen = '127.0.0.1:0'");
    let server = sandbox.serve("");
    let prometheus = Prometheus::start(&sandbox, server.metrics_address());
    let (mut queries, mut round) = ([dashboard_queries(), prometheus.alert_queries()].concat(), 0);
    assert!(queries.len() > 40);
    until(|| {
        work(&sandbox, round % 250);
        round += 1;
        queries.retain(|query| !prometheus.finds(query));
        if queries.is_empty() { Ok(()) } else { Err(format!("nothing found by {queries:#?}")) }
    });
    assert!(!prometheus.finds("filectl_no_such_metric"));
}
