//! `init`, `check`, `demo`, and naming the region.

use crate::Sandbox;

#[test]
fn csd_prints_tables_that_a_region_takes() {
    let sandbox = Sandbox::new();
    let deck = "define file(acct) group(g) dsname(a.b) update(yes)\ndefine program(p) group(g)";
    let tables = sandbox.run("csd -", deck).expect(0, "left out commands");
    sandbox.write("region.toml", format!("region.name = 'T'\n{tables}"));
    assert!(sandbox.run("check", "").expect(0, "").contains("1 file"));
    sandbox.write("bad.csd", "\nDEFINE FILE(A) STRINGS(0)");
    sandbox.run("csd bad.csd", "").expect(1, "bad.csd:2: file A: STRINGS(0) must be");
}

#[test]
fn init_writes_a_valid_region_once() {
    let sandbox = Sandbox::new();
    sandbox.run("check", "").expect(2, "region.toml: no such file");
    sandbox.run("init a/b --name BANK", "").expect(0, "");
    sandbox.run("init a/b", "").expect(1, "exists already");
    for check in ["-c a/b/region.toml check", "check --config a/b"] {
        assert!(sandbox.run(check, "").expect(0, "").contains("region BANK"));
    }
    assert!(
        sandbox.command("check").env("FILECTL_CONFIG", "a/b").output().unwrap().status.success()
    );
    assert!(!sandbox.path("a/b/data").exists());
    sandbox.run("frobnicate", "").expect(2, "frobnicate");
}

#[test]
fn check_names_the_line_of_what_only_the_kernel_knows() {
    let sandbox = Sandbox::new();
    for (rest, want) in [
        ("files.A.access = 'vsma'", "region.toml:2: files.A.access"),
        ("plugins.audit = 'libaudit.so'", "region.toml:2: plugins.audit"),
        ("[[exits]]\nplugin = 'audit'", "region.toml:3: exits.0.plugin"),
    ] {
        sandbox.write("region.toml", format!("region.name = 'R'\n{rest}"));
        sandbox.run("check", "").expect(2, want);
        sandbox.run("exec -", "").expect(2, want);
    }
}

#[test]
fn the_demo_can_be_run_again_and_its_advice_works() {
    let sandbox = Sandbox::new();
    let first = sandbox.run("demo", "").expect(0, "");
    for shown in ["'10005MARTIN ", "DUPKEY", "NOTFND", "is waiting for task A", "(after waiting)"] {
        assert!(first.contains(shown), "{shown}: {first}");
    }
    sandbox.write("filectl-demo/mine", "kept");
    assert_eq!(sandbox.run("demo", "").expect(0, ""), first);
    assert!(sandbox.path("filectl-demo/mine").exists());

    let advice: Vec<_> = first.lines().filter(|line| line.contains(" -c ")).collect();
    assert_eq!(advice.len(), 3);
    for line in advice {
        let mut shell = std::process::Command::new("sh");
        let done = shell.args(["-c", line]).current_dir(sandbox.path("")).output().unwrap();
        assert!(done.status.success(), "{line}: {done:?}");
    }
}

#[test]
fn the_demo_leaves_a_directory_that_it_did_not_make() {
    let sandbox = Sandbox::new();
    sandbox.write("region.toml", "mine");
    sandbox.run("demo .", "").expect(1, "files that the demo did not make");
    assert_eq!(std::fs::read_dir(sandbox.path("")).unwrap().count(), 1);
}

#[test]
fn man_pages_and_completions_cover_nested_commands() {
    let sandbox = Sandbox::new();
    sandbox.run("man-pages man/man1", "").expect(0, "");
    let page = std::fs::read_to_string(sandbox.path("man/man1/filectl-cobol-run.1")).unwrap();
    assert!(page.contains(r"commarea\-hex"), "{page}");
    for shell in ["bash", "zsh", "fish"] {
        assert!(
            sandbox.run(&format!("completions {shell}"), "").expect(0, "").contains("commarea-hex")
        );
    }
}
