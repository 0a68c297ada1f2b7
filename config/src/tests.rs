use super::*;
use filectl_types::{EnableStatus, Operations, Recovery};
use std::time::Duration;

fn parse(rest: &str) -> Result<Config> {
    Config::parse(&format!("[region]\nname = \"R\"\n{rest}"), "region.toml")
}

#[test]
fn the_template_shows_the_defaults() {
    let template = template("R");
    let bare = parse("[files.ACCTFIL]\ndsname = 'BANK.ACCOUNTS'\njournal = 'AUDIT'").unwrap();
    let uncommented: Vec<_> = (template.lines())
        .map(|line| line.strip_prefix('#').filter(|rest| !rest.starts_with(' ')).unwrap_or(line))
        .collect();
    let full = Config::parse(&uncommented.join("\n"), "region.toml").unwrap();
    assert_eq!((&full.region, &full.files), (&bare.region, &bare.files));
    assert_eq!(full.plugins["audit"], Path::new("libaudit.so"));
    assert!(Config::parse(&template, "region.toml").unwrap().files.is_empty());
}

#[test]
fn settings_are_read() {
    let config = parse(
        r#"codepage = "IBM037"
        buffer_pool = "64KiB"
        lock_timeout = "1m 5s"
        [metrics]
        listen = "localhost:9464"
        [[exits]]
        plugin = "audit"
        files = ["a*t*", "X"]
        options = { deep = { list = [1, 2.5, true, "x"] } }
        [files.low]
        recovery = "NONE"
        operations = ["read", "add"]
        record_format = "fixed"
        dispatch = "pool"
        strings = 255
        status = "unenabled"
        open_time = "startup""#,
    )
    .unwrap();
    assert_eq!(config.region.codepage, CodePage::IBM_037);
    assert_eq!(config.region.buffer_pool, 65536);
    assert_eq!(config.region.lock_timeout, Duration::from_secs(65));
    assert_eq!(config.metrics.listen, Some(([127, 0, 0, 1], 9464).into()));
    let (exit, file) = (&config.exits[0], &config.files["LOW"]);
    assert_eq!(exit.options["deep"], serde_json::json!({ "list": [1, 2.5, true, "x"] }));
    assert_eq!(["AT", "ACCTS", "X", "XY", "AB"].map(|f| exit.covers(f) as u8), [1, 1, 1, 0, 0]);
    assert_eq!(file.operations, Operations::READ | Operations::ADD);
    assert_eq!((file.recovery, file.status), (Recovery::None, EnableStatus::Unenabled));
    assert!(file.fixed && file.always_pool && file.open_at_startup && file.strings == Some(255));
    let place = |keys| config.place(keys);
    assert_eq!(place(&["files", "LOW", "strings"]), "region.toml:17: files.LOW.strings");
    assert_eq!(place(&["files", "LOW", "access"]), "region.toml:12: files.LOW.access");
    assert_eq!(place(&["exits", "0", "plugin"]), "region.toml:9: exits.0.plugin");
}

#[test]
fn errors_name_the_line_the_key_and_the_cause() {
    for (text, want) in [
        ("[files.A]\nrecovry = 1", "4: files.A: unknown key `recovry`; did you mean `recovery`?"),
        ("[file.A]", "3: unknown key `file`; did you mean `files`?"),
        ("[files.A]\nrecovery = 'undo'", "4: files.A.recovery: unknown value `undo`; expected one"),
        (
            "[files.A]\noperations = [\n'raed']",
            "5: files.A.operations.0: unknown value `raed`; did",
        ),
        ("[files.A]\nstrings = 0", "4: files.A.strings: expected a number from 1 to 255, not 0"),
        ("[files.A]\ndsname = 'A..B'", "4: files.A.dsname: qualifier `` must have 1 to 8"),
        ("[files.NINECHARS]", "3: files.NINECHARS: a file name has 1 to 8 characters"),
        ("[files.a]\n[files.A]", "4: files.A: A is defined twice"),
        ("[files]\nA = 'X'", "4: files.A: expected a table, not \"X\""),
        ("[exits]", "3: exits: expected tables headed [[exits]], not a table"),
        ("[[exits]]", "3: exits.0.plugin: this setting is required"),
        ("lock_timeout = 30", "3: region.lock_timeout: expected a time"),
        ("buffer_pool = 256", "3: region.buffer_pool: 256 bytes is not between 64 KiB and 16 TiB"),
        ("default_ci_size = 4000", "3: region.default_ci_size: 4000 is no control interval size"),
        ("codepage = 'utf8'", "3: region.codepage: unknown code page `utf8`"),
        ("ci_lock = 'yes'", "3: region.ci_lock: expected true or false, not \"yes\""),
        ("[server]\ntls_cert = 'c'", "3: server.tls_key: TLS needs both"),
        ("[server]\nlisten = 'host:1'", "4: server.listen: expected an address such as"),
        ("[users.a]\nadmin = true", "3: users.a: a user needs a `login`, a `uid` or a"),
        ("[users.a]\nuid = 1\nlogin = 'a'", "4: users.a.uid: give `login` or `uid`, not both"),
        ("[users.a]\nuid = 1\nread = 'A*'", "5: users.a.read: expected an array"),
        ("name = 'again'", "3: duplicate key"),
    ] {
        let error = parse(text).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Config);
        assert!(error.message().starts_with(&format!("region.toml:{want}")), "{error}");
    }
    let empty = Config::parse("", "r.toml").unwrap_err();
    assert_eq!(empty.message(), "r.toml: region.name: this setting is required");
}

#[test]
fn a_listener_beyond_loopback_needs_tls_and_a_token() {
    let tls = "tls_cert = 'c'\ntls_key = 'k'\n";
    let user = &format!("[users.a]\ntoken_hash = 'sha256:{}'\n", "0".repeat(64));
    let accepts =
        |address, rest: &str| parse(&format!("[server]\nlisten = '{address}'\n{rest}")).is_ok();
    for address in ["0.0.0.0:1", "[::]:1", "192.0.2.1:1"] {
        let tried = ["", tls, user, &format!("{tls}{user}")].map(|rest| accepts(address, rest));
        assert_eq!(tried, [false, false, false, true], "{address}");
        let metrics = format!("[metrics]\nlisten = '{address}'\n");
        assert!(parse(&metrics).is_err() && parse(&(metrics + "public = true")).is_ok());
    }
    assert!(["127.0.0.1:1", "localhost:1", "[::1]:1"].iter().all(|address| accepts(address, "")));
}

#[test]
fn a_token_in_place_of_its_hash_is_not_repeated() {
    let error = parse("[users.a]\ntoken_hash = 'filectl_0123'").unwrap_err();
    assert!(error.message().contains("sha256:") && !error.message().contains("0123"), "{error}");
}
