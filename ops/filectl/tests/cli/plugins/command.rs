//! `filectl plugin`.

use super::built;
use crate::{Run, Sandbox};
use filectl_testkit::conformance::Server;
use serde_json::Value;
use std::process::Command;

fn listed(sandbox: &Sandbox, name: &str) -> String {
    let all: Vec<Value> =
        serde_json::from_str(&sandbox.run("plugin list --json", "").expect(0, "")).unwrap();
    let plugin = all.iter().find(|plugin| plugin["name"] == name).unwrap();
    let file = plugin["source"].as_str().unwrap().rsplit('/').next().unwrap();
    format!("{} {} {} {file}", plugin["kind"], plugin["version"], plugin["generation"])
}

#[test]
fn a_server_s_plugins_are_listed_swapped_loaded_and_rolled_back() {
    let sandbox = Sandbox::with_probe("probe", "");
    sandbox.install_probe("two.so", "2.");
    sandbox.install("new_exit", "extra.so", ("", ""));
    let _server = Server::start(sandbox.command(""), &sandbox.path("")).unwrap();
    assert_eq!(listed(&sandbox, "probe"), r#""access-method" "1" 1 probe.so"#);
    for path in ["two.so", "plugins/two.so"] {
        let said = sandbox.run(&format!("plugin swap probe {path}"), "").expect(0, "");
        assert!(
            said.contains("until the server stops") && said.contains("probe = \"two.so\""),
            "{said}"
        );
    }
    sandbox.run("plugin swap probe region.toml", "").expect(1, "outside plugin_dir");
    sandbox.run("plugin swap nothing two.so", "").expect(1, "no plugin `nothing`");
    assert_eq!(listed(&sandbox, "probe"), r#""access-method" "2" 3 two.so"#);
    let said = sandbox.run("plugin swap probe probe.so", "").expect(0, "");
    assert!(said.ends_with("\nregion.toml does the same at each start.\n"), "{said}");
    sandbox.run("plugin rollback probe", "").expect(0, "");
    assert_eq!(listed(&sandbox, "probe"), r#""access-method" "2" 5 two.so"#);

    sandbox.run("plugin load extra extra.so", "").expect(0, "");
    sandbox.run("plugin load extra extra.so", "").expect(1, "swap it instead");
    sandbox.run("plugin enable vsam", "").expect(1, "has no exit");
    for (verb, state) in [("enable", "enabled"), ("disable", "disabled")] {
        let said = sandbox.run(&format!("plugin {verb} extra"), "").expect(0, "");
        assert_eq!(said.contains("[[exits]]"), verb == "enable", "{said}");
        let list = sandbox.run("plugin list", "").expect(0, "");
        assert!(list.contains(&format!("extra        {state:13} *")), "{list}");
    }
}

#[test]
fn with_no_server_a_swap_says_that_it_ends_with_the_command() {
    let sandbox = Sandbox::with_probe("vsam", "");
    sandbox.install("filectl_vsam", "new.so", ("", ""));
    let said = sandbox.run("plugin swap vsam new.so", "").expect(0, "");
    assert!(said.contains("was checked, but it ends with this command"), "{said}");
    assert!(listed(&sandbox, "vsam").ends_with(" 1 built-in"));
    assert!(said.ends_with("[plugins]\n  vsam = \"new.so\"\n"), "{said}");
}

#[test]
fn the_vsam_library_passes_every_case_in_place_of_the_built_in() {
    let library = built("filectl_vsam");
    let report =
        Sandbox::new().run(&format!("plugin test {}", library.display()), "").expect(0, "");
    assert!(
        report.contains("ok      paths") && report.ends_with("0 failed, 0 skipped\n"),
        "{report}"
    );
}

#[test]
fn a_test_fails_for_a_plugin_that_changes_results() {
    let sandbox = Sandbox::new();
    let test = format!("plugin test {} --options", built("new_exit").display());
    let report = sandbox.run(&format!("{test} {{refuse=['delete']}}"), "").expect(1, "");
    assert!(report.contains("FAILED  keyed.case") && report.contains("ok      "), "{report}");
    sandbox.run(&format!("{test} refuse"), "").expect(2, "a TOML table");
    sandbox.write("text.so", "text");
    sandbox.run("plugin test text.so", "").expect(1, "text.so: it is not a library");
}

#[test]
fn new_refuses_a_bad_name_and_a_directory_in_use() {
    let sandbox = Sandbox::new();
    for name in ["9lives", "a.b", "..", "serde", "filectl-plugin", "std"] {
        sandbox.run(&format!("plugin new exit {name}"), "").expect(2, name);
    }
    sandbox.run("plugin new exit mine", "").expect(0, "");
    sandbox.run("plugin new access-method mine", "").expect(1, "is not empty");
}

#[test]
fn new_crates_build_outside_the_checkout_and_run_under_an_installed_filectl() {
    let sandbox = Sandbox::new();
    // Another process copies it: a child of this one could inherit a descriptor that keeps it busy.
    let copy = Command::new("cp").arg(env!("CARGO_BIN_EXE_filectl")).arg(sandbox.path("")).status();
    assert!(copy.unwrap().success());
    let run = |program: &str, arguments: &str| {
        let mut command = Command::new(sandbox.path("").join(program));
        command
            .args(arguments.split(' '))
            .current_dir(sandbox.path(""))
            .env_remove("FILECTL_CONFIG");
        // The crates share compiled dependencies, with each other and with the last run.
        command.env("CARGO_TARGET_DIR", concat!(env!("CARGO_TARGET_TMPDIR"), "/outside"));
        Run(command.env("CARGO_PROFILE_DEV_DEBUG", "0").output().unwrap())
    };
    std::fs::create_dir(sandbox.path("plugins")).unwrap();
    for (kind, name) in [("exit", "my-exit"), ("access-method", "mine")] {
        run("filectl", &format!("plugin new {kind} {name}")).expect(0, "");
        let build = format!("build --offline --manifest-path {name}/Cargo.toml");
        let Run(built) = run(env!("CARGO"), &build);
        let said = String::from_utf8_lossy(&built.stderr);
        assert!(built.status.success() && !said.contains("warning"), "{said}");
        let library = format!("lib{}.so", name.replace('-', "_"));
        let output = format!("{}/outside/debug/{library}", env!("CARGO_TARGET_TMPDIR"));
        std::fs::copy(output, sandbox.path("plugins").join(&library)).unwrap();
        sandbox.set_mode(&format!("plugins/{library}"), 0o644);
    }
    sandbox.set_mode("plugins", 0o755);
    sandbox.write(
        "region.toml",
        "region.name = 'T'\nplugins = { my-exit = 'libmy_exit.so', mine = 'libmine.so' }
        exits = [{ plugin = 'my-exit', options.refuse = ['DELETE'] }]
        files.F = { dsname = 'K', access = 'mine' }",
    );
    sandbox.write("deck", super::DECK);
    run("filectl", "ams deck").expect(0, "");
    sandbox
        .write("script", "WRITE FILE(F) RIDFLD('01') FROM('01one')\nDELETE FILE(F) RIDFLD('01')");
    let said = run("filectl", "exec --keep-going script").expect(0, "");
    assert!(said.contains("my-exit refuses DELETE"), "{said}");
    assert_eq!(run("filectl", "unload K - --format text").expect(0, ""), "01one\n");
}
