//! The Rust API gives the same results connected as embedded.

use crate::*;
use filectl_client::catalog::{LoadError, LoadOptions};
use filectl_client::{ErrorKind, Response};
use filectl_types::service::{Admin, Reply};

/// What `work` gives on two like regions, of which one is served.
fn both_ways<T: PartialEq + std::fmt::Debug>(work: impl Fn(&Region) -> T) -> T {
    let (embedded, served) = (Site::new(""), Site::new(""));
    let _server = served.serve();
    let [embedded, connected] = [&embedded, &served].map(|site| work(&site.open()));
    assert_eq!(embedded, connected);
    connected
}

fn write(record: &[u8]) -> Request<'_> {
    let mut request = Request::new(Command::Write, "K");
    (request.ridfld, request.from) = (Some(&record[..4]), Some(record));
    request
}

fn records(count: usize) -> Vec<Vec<u8>> {
    (0..count).map(|number| format!("{number:04}{number:60}").into_bytes()).collect()
}

#[test]
fn a_pipeline_stops_at_its_first_failure_in_whichever_window() {
    let records = records(1000);
    for failing in [0, 3, 700] {
        let (responses, kept) = both_ways(|region| {
            let mut requests: Vec<_> = records.iter().map(|record| write(record)).collect();
            requests[failing] = write(b"AA10again");
            requests.push(Request::syncpoint());
            let mut task = region.task().unwrap();
            let responses = task.pipeline(&requests).to_vec();
            task.rollback().unwrap();
            (responses, task.file("K").browse_all().unwrap().count())
        });
        assert_eq!((responses.len(), kept), (failing + 1, 2));
        assert_eq!(responses[failing].condition(), Condition::DuplicateRecord);
    }
}

#[test]
fn reading_ahead_gives_the_records_of_a_plain_browse() {
    let records = records(700);
    both_ways(|region| {
        let mut task = region.task().unwrap();
        let requests: Vec<_> = records.iter().map(|record| write(record)).collect();
        assert!(task.pipeline(&requests).iter().all(Response::succeeded));
        let file = task.file("K");
        let plain: Vec<_> = file.browse_all().unwrap().collect();
        assert_eq!(plain.len(), 702);
        for count in [0, 7, 351, 702, usize::MAX] {
            assert_eq!(Vec::from_iter(file.browse_all().unwrap().read_ahead(count)), plain);
        }
        let backward = file.browse_all_backward().unwrap().read_ahead(50);
        assert!(backward.eq(plain.iter().rev().cloned()));
        plain
    });
}

#[test]
fn readnext_sees_a_change_that_was_acknowledged_before_it() {
    let second = both_ways(|region| {
        let (reader, writer) = (region.task().unwrap(), region.task().unwrap());
        let mut browse = reader.file("K").browse_all().unwrap();
        browse.next().unwrap().unwrap();
        update(&writer, "BB10new");
        writer.commit().unwrap();
        browse.next().unwrap().unwrap().to_vec()
    });
    assert_eq!(second, b"BB10new");
}

#[test]
fn the_longest_record_and_one_beyond_any_frame_get_their_usual_answers() {
    let site = Site::new("files.BIG.dsname = 'T.BIG'");
    let _server = site.serve();
    let (region, longest) = (site.open(), 16 << 20);
    let mut cluster = Cluster::new("T.BIG", Organization::Ksds, 100, longest as u32);
    (cluster.key, cluster.spanned) = (KeyField { length: 1, offset: 0 }, true);
    region.catalog().define(Entry::Cluster(cluster)).unwrap();
    let (task, record) = (region.task().unwrap(), vec![b'x'; 40 << 20]);
    assert_eq!(outcome(task.file("BIG").write("x", &record)).0, Condition::LengthError);
    assert!(*task.file("BIG").read("x").unwrap() == record[..longest]);
}

#[test]
fn loads_and_scans_agree_through_refusals_and_batches() {
    let records = records(9000);
    let (refused, stored) = both_ways(|region| {
        let (catalog, mut refused) = (region.catalog(), Vec::new());
        catalog.loader("T.K", LoadOptions::default()).unwrap().add(b"ZZ99abandoned").unwrap();
        let mut loader = catalog.loader("T.K", LoadOptions::default()).unwrap();
        let mut note = |outcome| match outcome {
            Err(LoadError::Refused(refusal)) => refused.push(refusal.number),
            other => other.unwrap(),
        };
        for (number, record) in records.iter().enumerate() {
            (0..=u8::from(number % 100 == 0)).for_each(|_| note(loader.add(record)));
        }
        (0..100).for_each(|_| note(loader.flush()));
        loader.finish().unwrap();
        let (mut reader, mut stored) = (catalog.reader("T.K", b"").unwrap(), Vec::new());
        while let Some((_, record)) = reader.next_record().unwrap() {
            stored.push(record.to_vec());
        }
        assert_eq!(catalog.reader("NO.SUCH", b"").unwrap_err().kind(), ErrorKind::NotFound);
        (refused, stored)
    });
    assert_eq!(refused, Vec::from_iter((0..90).map(|n| 101 * n + 2)));
    assert!(stored.len() == 9002 && stored[..9000] == records);
}

#[test]
fn a_drop_and_a_close_return_when_the_task_has_been_backed_out() {
    let site = Site::new("");
    let _server = site.serve();
    let (region, witness) = (site.open(), site.open());
    let is_backed_out = || {
        matches!(witness.admin(Admin::ListTasks), Ok(Reply::Tasks(tasks)) if tasks.is_empty())
            && *witness.task().unwrap().file("K").read("AA10").unwrap() == *b"AA10old"
    };
    update(&region.task().unwrap(), "AA10dropped");
    assert!(is_backed_out());
    let task = region.task().unwrap();
    update(&task, "AA10closed");
    region.close().unwrap();
    assert!(is_backed_out());
    assert_eq!(task.commit().unwrap_err().abend_code(), Some("AFCY"));
    assert_eq!(region.task().unwrap_err().kind(), ErrorKind::Unavailable);
}

#[test]
fn a_connected_read_allocates_nothing_in_the_caller() {
    let site = Site::new("");
    let _server = site.serve();
    let task = site.open().task().unwrap();
    let mut file = task.file("K");
    file.read("AA10").unwrap();
    let counted = allocation_counter::measure(|| assert!(file.read("BB10").is_ok()));
    assert_eq!(counted.count_total, 0);
}

#[test]
fn a_remote_file_is_browsed_from_either_end() {
    let owner = Site::new("");
    let server = owner.serve();
    let url = format!("unix:{}", owner.path("data/region.sock").display());
    let site = Site::new(&format!(
        "connections.F.url = '{url}'\nfiles.R.remote = {{ sysid = 'F', name = 'K' }}"
    ));
    let task = site.open().task().unwrap();
    task.file("R").write(b"\0\0\0\0", b"\0\0\0\0lowest").unwrap();
    assert_eq!(task.file("R").browse_all().unwrap().flatten().count(), 3);
    assert_eq!(task.file("R").browse_all_backward().unwrap().flatten().count(), 3);
    task.commit().unwrap();
    server.stop().unwrap();
    assert_eq!(outcome(task.file("R").browse_all()), (Condition::SysIdError, 130));
}
