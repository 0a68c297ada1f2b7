//! Who gets in, and what each may do.

use crate::*;
use filectl_client::catalog::LoadOptions;
use filectl_client::{ConnectOptions, ErrorKind, FileChange, Response};
use filectl_server::Token;
use filectl_types::service::{Admin, GlobalId, RegionService, Resync};
use filectl_wire::{Endpoint, Remote};
use std::os::unix::fs::PermissionsExt;

const NOTAUTH: (Condition, u32) = (Condition::NotAuthorized, 101);
const NORMAL: (Condition, u32) = (Condition::Normal, 0);

fn settings(token: &Token, rights: &str) -> String {
    let hash = token.hash();
    format!("server.listen = '127.0.0.1:0'\nusers.guest = {{ token_hash = '{hash}', {rights} }}\n")
}

fn url(scheme: &str, server: &Server) -> String {
    format!("{scheme}://{}", server.address().unwrap())
}

fn connect(server: &Server, token: &Token) -> filectl_client::Result<Region> {
    Region::connect(&url("tcp", server), &ConnectOptions::default().token(token.secret()))
}

#[test]
fn tcp_needs_a_known_token_even_from_the_owner() {
    let [known, unknown] = [(); 2].map(|()| Token::generate().unwrap());
    let site = Site::new(&settings(&known, "read = ['*']"));
    let server = site.serve();
    let anonymous = Region::connect(&url("tcp", &server), &ConnectOptions::default());
    for refusal in [anonymous.unwrap_err(), connect(&server, &unknown).unwrap_err()] {
        assert_eq!(refusal.kind(), ErrorKind::NotAllowed);
    }
    assert_eq!(connect(&server, &known).unwrap().config().region.name, "SRV");
    assert!(!format!("{:?}", ConnectOptions::default().token("secret")).contains("secret"));
}

#[test]
fn rights_go_by_file_and_are_checked_once_in_a_unit_of_work() {
    let token = Token::generate().unwrap();
    let site = Site::new(&settings(&token, "read = ['L'], update = ['k*']"));
    let server = site.serve();
    let region = connect(&server, &token).unwrap();
    let task = region.task().unwrap();
    assert_eq!(outcome(task.file("L").read("AA10")), NORMAL);
    assert_eq!(outcome(task.file("L").read_for_update("AA10")), NOTAUTH);
    assert_eq!(outcome(task.file("L").write("CC10", b"CC10")), NOTAUTH);
    assert_eq!(outcome(task.file("L").delete("AA10")), NOTAUTH);
    update(&task, "AA10new");

    site.configure(&settings(&token, "read = ['K']"));
    server.reload().unwrap();
    update(&task, "BB10new");
    task.commit().unwrap();
    assert_eq!(outcome(task.file("K").read_for_update("AA10")), NOTAUTH);
    assert_eq!(outcome(task.file("L").browse("AA10")), NOTAUTH);
    task.commit().unwrap();

    site.configure("");
    server.reload().unwrap();
    assert_eq!(outcome(task.file("K").read("AA10")), NOTAUTH);
    assert_eq!(region.task().unwrap_err().kind(), ErrorKind::NotAllowed);
}

#[test]
fn operating_needs_the_admin_right_which_gives_no_other() {
    let token = Token::generate().unwrap();
    let site = Site::new(&settings(&token, "update = ['*']"));
    let server = site.serve();
    let region = connect(&server, &token).unwrap();
    let (task, mut close) = (region.task().unwrap(), FileChange::default());
    close.open = Some(false);
    let victim = region.task().unwrap();
    let attempts = || {
        let resync = Resync::List { coordinator: "other".into() };
        [
            region.catalog().entries().is_ok(),
            region.catalog().reader("T.K", b"").map(drop).is_ok(),
            region.catalog().loader("T.K", LoadOptions::default()).map(drop).is_ok(),
            region.admin(Admin::ListLocks(1)).is_ok(),
            region.admin(Admin::Purge(victim.id())).is_ok(),
            outcome(task.set_file("L", &close)) != (Condition::NotAuthorized, 100),
            region.admin(Admin::Resync(resync)).is_ok(),
        ]
    };
    assert_eq!(attempts(), [false; 7]);
    assert!(region.files().is_ok() && region.waits().is_ok() && task.inquire_file("K").is_ok());
    site.configure(&settings(&token, "admin = true"));
    server.reload().unwrap();
    assert_eq!(attempts(), [true, true, true, true, true, true, false]);
    assert_eq!(outcome(task.file("K").read("AA10")), NOTAUTH);
}

#[test]
fn shipping_needs_the_partner_right_which_lets_it_purge_its_own_tasks_only() {
    let token = Token::generate().unwrap();
    let site = Site::new(&settings(&token, "update = ['*']"));
    let server = site.serve();
    let endpoint = Endpoint::parse(&url("tcp", &server), None).unwrap().with_token(token.secret());
    let partner = Remote::new(endpoint.clone().shipped());
    assert_eq!(partner.greet().unwrap_err().kind(), ErrorKind::NotAllowed);
    let (mut task, mut response) = (Remote::new(endpoint).begin().unwrap(), Response::default());
    task.execute(&read_update(b"AA10"), &mut response);
    task.execute(&rewrite(b"AA10new"), &mut response);
    let unit = GlobalId { coordinator: "other".into(), epoch: 1, sequence: 1 };
    assert_eq!(task.prepare(&unit).unwrap_err().kind(), ErrorKind::NotAllowed);
    assert_eq!(site.record("AA10"), "AA10old");

    site.configure(&settings(&token, "partner = true"));
    server.reload().unwrap();
    let mirror = partner.begin().unwrap();
    partner.admin(Admin::Purge(mirror.id())).unwrap();
    assert_eq!(partner.admin(Admin::Purge(task.id())).unwrap_err().kind(), ErrorKind::NotAllowed);
}

#[test]
fn the_socket_knows_a_caller_by_uid_and_opens_only_for_guests() {
    let uid = rustix::process::geteuid().as_raw();
    let site = Site::new(&format!("users.me = {{ uid = {uid}, read = ['K'] }}"));
    let server = site.serve();
    let mode = || site.path("data/region.sock").metadata().unwrap().permissions().mode() & 0o777;
    let task = site.open().task().unwrap();
    assert_eq!(outcome(task.file("K").read("AA10")), NORMAL);
    assert_eq!((outcome(task.file("L").read("AA10")), mode()), (NOTAUTH, 0o600));
    site.configure(&format!("users.other.uid = {}", uid ^ 1));
    server.reload().unwrap();
    assert_eq!(mode(), 0o666);
}

#[test]
fn tls_carries_large_frames_and_trusts_only_the_named_authority() {
    let token = Token::generate().unwrap();
    let tls = "server.tls_cert = 'ours.crt'\nserver.tls_key = 'ours.key'";
    let site = Site::new(&(settings(&token, "update = ['*'], admin = true") + tls));
    for name in ["ours", "theirs"] {
        let made = rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap();
        std::fs::write(site.path(&format!("{name}.crt")), made.cert.pem()).unwrap();
        std::fs::write(site.path(&format!("{name}.key")), made.signing_key.serialize_pem())
            .unwrap();
    }
    let server = site.serve();
    let trusting = |name| ConnectOptions::default().token(token.secret()).tls_ca(site.path(name));
    let connect_trusting = |name| Region::connect(&url("tls", &server), &trusting(name));
    assert!(connect_trusting("theirs.crt").unwrap_err().message().contains("certificate"));
    assert!(connect(&server, &token).is_err());

    let region = connect_trusting("ours.crt").unwrap();
    let mut loader = region.catalog().loader("T.K", LoadOptions::default()).unwrap();
    (0..5000).for_each(|n| loader.add(format!("{n:04}{n:90}").as_bytes()).unwrap());
    loader.finish().unwrap();
    let task = region.task().unwrap();
    assert_eq!(task.file("K").browse_all().unwrap().read_ahead(4096).flatten().count(), 5002);

    std::fs::copy(site.path("theirs.crt"), site.path("ours.crt")).unwrap();
    assert!(server.reload().unwrap_err().message().contains("does not make a pair"));
    std::fs::copy(site.path("theirs.key"), site.path("ours.key")).unwrap();
    server.reload().unwrap();
    assert!(connect_trusting("theirs.crt").is_ok() && task.commit().is_ok());
}

#[test]
fn an_address_that_would_expose_a_token_is_refused_before_it_is_used() {
    for (url, cause) in [
        ("tcp://192.0.2.1:7401", "loopback only"),
        ("tls://localhost:7401", "needs `tls_ca`"),
        ("tcp://localhost", "expected unix:PATH"),
    ] {
        let error = Endpoint::parse(url, None).err().unwrap();
        assert!(error.kind() == ErrorKind::Config && error.message().contains(cause), "{error}");
    }
}
