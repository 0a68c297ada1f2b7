//! Starting, reloading and stopping.

use crate::*;
use filectl_client::ErrorKind;
use filectl_types::service::RegionService;
use std::thread;

#[test]
fn a_lost_link_stays_lost_while_the_region_handle_finds_the_next_server() {
    let site = Site::new("server.drain_timeout = '1ms'");
    let server = site.serve();
    let region = site.open();
    let task = region.task().unwrap();
    update(&task, "AA10lost");
    region.files().unwrap();
    server.stop().unwrap();
    assert_eq!(region.task().unwrap_err().kind(), ErrorKind::Unavailable);
    let _server = site.serve();
    assert_eq!(outcome(task.commit()), (Condition::RolledBack, 0));
    assert_eq!(outcome(task.file("K").read("AA10")), (Condition::SysIdError, 130));
    assert_eq!(outcome(task.rollback()), (Condition::Normal, 0));
    assert_eq!(outcome(task.inquire_file("K")), (Condition::SysIdError, 130));
    assert_eq!(&*region.task().unwrap().file("K").read("AA10").unwrap(), b"AA10old");
}

#[test]
fn a_stop_lets_units_of_work_end_and_starts_no_more() {
    let site = Site::new("server.drain_timeout = '10m'\nmetrics.listen = '127.0.0.1:0'");
    let server = site.serve();
    let (region, monitor) = (site.open(), server.metrics_address().unwrap());
    let (busy, resting) = (region.task().unwrap(), region.task().unwrap());
    update(&busy, "AA10new");
    let stopper = thread::spawn(|| server.stop());
    until(|| http(monitor, "GET /readyz").starts_with("HTTP/1.1 503"));
    assert_eq!(region.task().unwrap_err().kind(), ErrorKind::Unavailable);
    assert_eq!(outcome(resting.file("K").read("AA10")), (Condition::SysIdError, 130));
    update(&busy, "BB10new");
    busy.commit().unwrap();
    stopper.join().unwrap().unwrap();
    assert!(!site.path("data/region.sock").exists());
    assert_eq!([site.record("AA10"), site.record("BB10")], ["AA10new", "BB10new"]);
}

#[test]
fn a_stop_ends_a_lock_wait_that_outlasts_the_drain() {
    let site = Site::new("server.drain_timeout = '1ms'");
    let premises = Premises::claim(&site.config()).unwrap();
    let kernel = Arc::new(Region::open_kernel(site.config()).unwrap());
    let (server, region) = (Server::start(premises, Arc::clone(&kernel)).unwrap(), site.open());
    // The holder has no connection, so ending connections does not free its lock.
    let (mut holder, waiter) = (kernel.begin().unwrap(), region.task().unwrap());
    holder.execute(&read_update(b"AA10"), &mut Default::default());
    update(&waiter, "BB10held");
    let waiter = thread::spawn(move || {
        let _ = waiter.file("K").read_for_update("AA10");
        outcome(waiter.commit()).0
    });
    until(|| region.waits().unwrap().len() == 1);
    server.stop().unwrap();
    assert_ne!(waiter.join().unwrap(), Condition::Normal);
    drop((holder, kernel));
    assert_eq!([site.record("AA10"), site.record("BB10")], ["AA10old", "BB10old"]);
}

#[test]
fn a_server_that_is_starting_is_alive_but_not_ready_and_callers_wait_for_it() {
    let site = Site::new("metrics.listen = '127.0.0.1:0'");
    let premises = Premises::claim(&site.config()).unwrap();
    let monitor = premises.metrics_address().unwrap();
    assert!(http(monitor, "GET /healthz").starts_with("HTTP/1.1 200"));
    assert!(http(monitor, "GET /readyz").starts_with("HTTP/1.1 503"));
    thread::scope(|scope| {
        let caller = scope.spawn(|| site.record("AA10"));
        assert_eq!(Premises::claim(&site.config()).err().unwrap().kind(), ErrorKind::InUse);
        assert!(!caller.is_finished());
        let _server = start(premises, site.config());
        assert_eq!(caller.join().unwrap(), "AA10old");
        for (request, status) in [
            ("GET /readyz?x", 200),
            ("HEAD /metrics", 200),
            ("GET /", 404),
            ("PUT /", 405),
            ("", 400),
        ] {
            assert!(http(monitor, request).starts_with(&format!("HTTP/1.1 {status}")), "{request}");
        }
    });
}

#[test]
fn a_long_path_and_a_stale_socket_do_not_matter() {
    let directory = TempDir::new().unwrap();
    let text = format!("region = {{ name = 'LONG', data_dir = '{}' }}", "d".repeat(200));
    let config = Config::parse(&text, directory.path().join("region.toml")).unwrap();
    std::fs::create_dir(&config.region.data_dir).unwrap();
    drop(std::os::unix::net::UnixListener::bind(directory.path().join("s")).unwrap());
    std::fs::rename(directory.path().join("s"), config.region.data_dir.join("region.sock"))
        .unwrap();
    Region::from_config(config.clone()).unwrap().close().unwrap();
    let _server = start(Premises::claim(&config).unwrap(), config.clone());
    Region::from_config(config).unwrap().task().unwrap().commit().unwrap();
}

#[test]
fn a_second_socket_never_takes_the_place_of_a_file_or_of_a_live_socket() {
    let site = Site::new("server.socket = 'door'");
    let try_start = || {
        let premises = Premises::claim(&site.config()).unwrap();
        Server::start(premises, Arc::new(Region::open_kernel(site.config()).unwrap()))
    };
    let other = std::os::unix::net::UnixListener::bind(site.path("door")).unwrap();
    assert!(try_start().err().unwrap().message().contains("server.socket: cannot listen"));
    drop(other);
    std::fs::remove_file(site.path("door")).unwrap();
    std::fs::write(site.path("door"), "precious").unwrap();
    assert!(try_start().is_err());
    assert_eq!(std::fs::read(site.path("door")).unwrap(), b"precious");
    std::fs::remove_file(site.path("door")).unwrap();
    let _server = try_start().unwrap();
    let url = format!("unix:{}", site.path("door").display());
    assert_eq!(Region::connect(&url, &Default::default()).unwrap().config().region.name, "SRV");
}

#[test]
fn a_reload_takes_all_of_a_good_configuration_and_none_of_a_bad_one() {
    let site = Site::new("");
    let server = site.serve();
    let task = site.open().task().unwrap();
    for bad in ["files.X.recovry = 1", "files.X.access = 'isam'", "users.a.login = 'no-such-login'"]
    {
        site.configure(&format!("files.NEW.dsname = 'T.K'\n{bad}"));
        assert_eq!(server.reload().unwrap_err().kind(), ErrorKind::Config);
        assert_eq!(outcome(task.file("NEW").read("AA10")).0, Condition::FileNotFound);
    }
    site.configure("files.NEW.dsname = 'T.K'\nserver.listen = '127.0.0.1:0'");
    let notes = server.reload().unwrap();
    assert!(matches!(&notes[..], [note] if note.contains("server.listen")), "{notes:?}");
    assert_eq!(&*task.file("NEW").read("AA10").unwrap(), b"AA10old");
}

#[test]
fn the_code_page_stays_the_one_that_the_server_started_with() {
    let site = Site::new("");
    let server = site.serve();
    let edited = CONFIG.replace("name = 'SRV'", "name = 'SRV', codepage = 'ibm-037'");
    std::fs::write(site.path("region.toml"), edited).unwrap();
    assert_eq!(server.reload().unwrap().len(), 1);
    assert_eq!(site.open().codepage().name(), "latin1");
}
