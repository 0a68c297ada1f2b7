//! The server as a process: signals, logs and tokens.

use super::*;
use std::os::unix::{fs::PermissionsExt, net::UnixDatagram};

const UPDATE: &str = "READ FILE(K) RIDFLD('AA10') UPDATE\nREWRITE FILE(K) FROM('AA10secret')";

fn until_logged(sandbox: &Sandbox, text: &str) {
    until(|| if sandbox.log().contains(text) { Ok(()) } else { Err(sandbox.log()) });
}

#[test]
fn commands_share_a_served_region_and_a_killed_one_is_backed_out() {
    let sandbox = Sandbox::with_region("");
    let server = sandbox.serve("");
    sandbox.run("serve", "").expect(1, "is in use by process");
    sandbox.run("load T.K - --format text", "CC10new\n").expect(0, "");
    sandbox.run("load T.K - --format text", "DD10new\nCC10new\n").expect(1, "");
    drop(sandbox.hold(UPDATE));
    assert_eq!(sandbox.exec("READ FILE(K) RIDFLD('AA10') UPDATE")[0]["length"], 7);
    let unload = || sandbox.run("unload T.K - --format text", "").expect(0, "");
    assert_eq!(unload(), "AA10old\nBB10old\nCC10new\n");

    let _holder = sandbox.hold(UPDATE);
    drop(server);
    let server = sandbox.serve("");
    assert_eq!(unload(), "AA10old\nBB10old\nCC10new\n");
    server.stop();
}

#[test]
fn signals_reload_and_stop_it_and_systemd_is_told() {
    let sandbox = Sandbox::with_region("");
    let systemd = UnixDatagram::bind(sandbox.path("notify")).unwrap();
    let server = sandbox.serve("");
    let condition = || sandbox.exec("READ FILE(NEW) RIDFLD('AA10')")[0]["condition"].clone();
    sandbox.configure("files.NEW.dsnam = 'T.K'");
    server.signal(Signal::HUP);
    until_logged(&sandbox, "stays in force: region.toml:4: files.NEW: unknown key `dsnam`");
    sandbox.configure("");
    assert_eq!(condition(), "FILENOTFOUND");
    sandbox.configure("files.NEW.dsname = 'T.K'");
    server.signal(Signal::HUP);
    until_logged(&sandbox, "reloaded");
    assert_eq!(condition(), "NORMAL");
    server.stop();
    for state in ["READY=1", "STOPPING=1"] {
        let mut message = [0; 32];
        let length = systemd.recv(&mut message).unwrap();
        assert_eq!(&message[..length], state.as_bytes());
    }
}

#[test]
fn a_facility_reloads_without_a_note_on_its_socket() {
    let sandbox = Sandbox::new();
    let facility = sandbox.launch("facility home --listen unix:socket");
    facility.signal(Signal::HUP);
    until_logged(&sandbox, "reloaded");
    assert!(!sandbox.log().contains("server.socket"), "{}", sandbox.log());
    facility.stop();
}

#[test]
fn json_logs_show_slow_requests_but_no_record_key_or_token() {
    let sandbox = Sandbox::new();
    let hash = sandbox.run("token ours", "").expect(0, "");
    sandbox.run("token ours", "").expect(1, "cannot create ours");
    sandbox.run("token theirs", "").expect(0, "");
    assert_eq!(sandbox.path("ours").metadata().unwrap().permissions().mode() & 0o777, 0o600);
    let owner = Sandbox::with_region(&format!(
        "region.slow_request = '1ms'\nregion.lock_timeout = '200ms'\n\
         [users.aor]\npartner = true\nupdate = ['K']\n{hash}"
    ));
    let server = owner.serve("--log-format json");
    let socket = owner.path("data/region.sock");
    let ship = |token: &str| {
        let connection = format!("url = 'unix:{}', token_file = '{token}'", socket.display());
        sandbox.configure(&format!("connections.FOR = {{ {connection} }}"));
        sandbox.exec("READ FILE(K) RIDFLD('AA10') UPDATE SYSID(FOR)").remove(0)
    };
    assert_eq!(ship("theirs")["condition"], "SYSIDERR");
    let holder = owner.hold(UPDATE);
    assert_eq!(ship("ours")["condition"], "ABEND");
    drop(holder);
    server.stop();
    let events: Vec<Value> = owner.log().lines().map(|line| line.parse().unwrap()).collect();
    assert!(events.iter().any(|e| e["message"] == "slow request" && e["waited"] == true));
    let tokens = ["ours", "theirs"].map(|name| fs::read_to_string(sandbox.path(name)).unwrap());
    for secret in ["AA10", "secret", tokens[0].trim(), tokens[1].trim()] {
        assert!(!owner.log().contains(secret), "{}", owner.log());
    }
}

#[test]
fn check_refuses_what_a_server_could_not_start_with() {
    let sandbox = Sandbox::new();
    for (settings, cause) in [
        ("server.listen = '0.0.0.0:7401'", "4: server.listen: 0.0.0.0:7401 is not a loopback"),
        ("server = { tls_cert = 'c', tls_key = 'k' }", "4: server.tls_cert: c: cannot read PEM"),
        ("users.a.login = 'no-such-login'", "4: users.a.login: this machine has no login"),
        (
            "connections.F = { url = 'unix:s', token_file = 't' }",
            "4: connections.F: t: cannot read",
        ),
    ] {
        sandbox.configure(settings);
        sandbox.run("check", "").expect(2, cause);
    }
}
