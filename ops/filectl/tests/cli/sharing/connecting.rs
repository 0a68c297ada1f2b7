//! What a region needs of PostgreSQL, and how it gets in.

use super::region::{DEFINE_SHARED, Exec, FILES, region};
use super::{Home, Postgres};
use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

#[test]
#[ignore = "needs PostgreSQL"]
fn what_the_database_lacks_is_named_at_the_start() {
    let mut database = Postgres::start("max_prepared_transactions = 0");
    let sandbox = region(&database.url(), "");
    sandbox.run("exec -", "").expect(2, "max_prepared_transactions");
    database.configure("max_prepared_transactions = 1");
    database.kill();
    database.restart();
    sandbox.run("exec -", "").expect(0, "");
    database.sql("UPDATE filectl.facility SET version = 99");
    sandbox.run("exec -", "").expect(2, "version 99");
    region("mysql://localhost/db", "").run("check", "").expect(2, "no plugin knows `mysql:`");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn each_setting_that_can_lose_commits_is_warned_of_once() {
    let mut database = Postgres::start("");
    let sandbox = region(&database.url(), FILES);
    sandbox.run("ams -", DEFINE_SHARED).expect(0, "");
    for (fsync, pages) in [(false, true), (true, false), (true, true)] {
        database.configure(&format!("fsync = {fsync}\nfull_page_writes = {pages}"));
        database.kill();
        database.restart();
        let run = sandbox.run("exec -", "READ FILE(K) RIDFLD('00') UPDATE");
        let log = String::from_utf8_lossy(&run.0.stderr);
        let warnings =
            ["fsync is off", "full_page_writes is off"].map(|it| log.matches(it).count());
        assert_eq!(warnings, [usize::from(!fsync), usize::from(!pages)], "{log}");
        run.expect(1, "NOTFND");
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn an_ordinary_user_gets_in_by_tls_and_a_password() {
    let mut database = Postgres::start("");
    database.sql("CREATE ROLE teller LOGIN PASSWORD 'se cret'");
    database.sql("CREATE DATABASE bank OWNER teller");
    let [ours, theirs] =
        [(); 2].map(|()| rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap());
    for (name, text) in [
        ("server.crt", ours.cert.pem()),
        ("server.key", ours.signing_key.serialize_pem()),
        ("pg_hba.conf", "hostssl all all 127.0.0.1/32 scram-sha-256".into()),
    ] {
        let path = database.path("data").join(name);
        fs::write(&path, text).unwrap();
        fs::set_permissions(&path, Permissions::from_mode(0o600)).unwrap();
        database.hand_over(&path);
    }
    database.configure("ssl = on");
    database.kill();
    database.restart();

    let reaching = |query: &str, password: &str, authority: Option<&str>| {
        let url = format!("postgres://teller@127.0.0.1:{}/bank{query}", database.port);
        let trust = authority.map_or("", |_| "facilities.default.tls_ca = 'ca'");
        let settings = format!("{FILES}\nfacilities.default.password_file = 'password'\n{trust}");
        let sandbox = region(&url, &settings);
        sandbox.write("password", format!("{password}\n"));
        sandbox.write("ca", authority.unwrap_or_default());
        sandbox
    };
    let verified = reaching("", "se cret", Some(&ours.cert.pem()));
    verified.run("ams -", DEFINE_SHARED).expect(0, "");
    // Long enough to span many TLS records each way.
    verified
        .run("ams -", " DEFINE CLUSTER (NAME(S.L) KEYS(4 0) RECORDSIZE(900 900))")
        .expect(0, "");
    let records: String = (0..2000).map(|n| format!("{n:04}{n:0896}\n")).collect();
    verified.write("in", &records);
    verified.run("load S.L in --format text", "").expect(0, "");
    assert!(verified.run("unload S.L - --format text", "").expect(0, "") == records);

    let unverified = reaching("?sslmode=require", "se cret", None);
    Exec::start(&unverified).run("WRITE FILE(K) RIDFLD('01') FROM('01new')\nSYNCPOINT");
    for (refused, cause) in [
        (reaching("", "se cret", Some(&theirs.cert.pem())), "certificate"),
        (reaching("", "other", None), "password authentication failed"),
        (reaching("?sslmode=disable", "se cret", None), "no encryption"),
    ] {
        let result = Exec::start(&refused).expect("READ FILE(K) RIDFLD('01')", "NOTOPEN");
        assert!(result["message"].as_str().unwrap().contains(cause), "{result}");
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_newer_schema_is_refused_untouched() {
    let database = Postgres::start("");
    let sandbox = super::region::stocked(&database.url(), "");
    database.sql("UPDATE filectl.facility SET version = 2");
    sandbox.run("unload S.K - --format text", "").expect(2, "schema filectl has version 2");
    assert_eq!(database.sql("SELECT version FROM filectl.facility"), "2");
    database.sql("UPDATE filectl.facility SET version = 1");
    assert_eq!(sandbox.records("S.K"), "01old 02old");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_server_s_defaults_change_nothing() {
    let database = Postgres::start(
        "standard_conforming_strings = off\nexit_on_error = on\nlock_timeout = 1
        default_transaction_isolation = serializable",
    );
    let sandbox = super::region::stocked(&database.url(), "region.lock_timeout = '200ms'");
    let other = region(&database.url(), FILES);
    let [mut exec, mut holder] = [&sandbox, &other].map(Exec::start);
    holder.run("DELETE FILE(K) RIDFLD('01')");
    exec.expect("READ FILE(K) RIDFLD('01') UPDATE", "AFCV");

    // A reload reaches the sessions that are open, too.
    database.sql(
        "CREATE TABLE public.seen (settings text);
        CREATE FUNCTION public.see() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            INSERT INTO public.seen SELECT concat_ws(' ', current_setting('work_mem'),
                current_setting('synchronous_commit'), current_setting('tcp_user_timeout'),
                current_setting('transaction_isolation'));
            RETURN NULL;
        END $$;
        CREATE TRIGGER see AFTER DELETE ON filectl.records EXECUTE FUNCTION public.see()",
    );
    database.configure("synchronous_commit = off\nwork_mem = 5MB");
    database.sql("SELECT pg_reload_conf()");
    database.until("SHOW work_mem", "5MB");
    holder.run("SYNCPOINT");
    assert_eq!(database.sql("SELECT * FROM public.seen"), "5MB on 19000 read committed");
}
