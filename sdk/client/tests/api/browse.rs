use crate::{filled, sample};
use filectl_client::{Browse, Command, Condition, Id, IdKind, Request, Rrn};
use filectl_types::service::{Admin, Reply};

fn texts(browse: Browse<'_>) -> Vec<String> {
    browse.map(|record| String::from_utf8(record.unwrap().into()).unwrap()).collect()
}

#[test]
fn a_browse_iterates_both_ways() {
    let (_dir, region) = filled();
    let task = region.task().unwrap();
    let file = task.file("K");
    assert_eq!(texts(file.browse(b"AA15").unwrap()), ["AA20x", "BB10y"]);
    assert_eq!(texts(file.browse(Id::generic(b"B")).unwrap()), ["BB10y"]);
    assert_eq!(texts(file.browse(b"AA20").unwrap().backward()), ["AA20x", "AA10x"]);
    assert_eq!(
        texts(task.file("PATH").browse_all_backward().unwrap()),
        ["BB10y", "AA10x", "AA20x"]
    );
    assert!(file.browse(Id::from(b"AA15").exact()).unwrap_err().is(Condition::NotFound));
}

#[test]
fn whole_files_of_every_kind_can_be_browsed_even_when_empty() {
    let (_dir, region) = sample();
    let task = region.task().unwrap();
    let both_ways = |name| {
        let file = task.file(name);
        [file.browse_all(), file.browse_all_backward()]
            .map(|browse| texts(browse.unwrap()).concat())
    };
    for name in ["K", "PATH", "E", "R"] {
        assert_eq!(both_ways(name), ["", ""], "{name}");
    }
    // This leaves no record at RBA 0.
    task.file("E").append(b"gone").unwrap();
    task.rollback().unwrap();
    for (slot, record) in [(5, b"\0\0\0\0"), (9, b"last")] {
        task.file("K").write(record, record).unwrap();
        task.file("E").append(record).unwrap();
        task.file("R").write(Rrn(slot), record).unwrap();
    }
    for name in ["K", "E", "R"] {
        assert_eq!(both_ways(name), ["\0\0\0\0last", "last\0\0\0\0"], "{name}");
    }
}

#[test]
fn a_browse_that_a_syncpoint_ended_fails_once_and_disturbs_no_other() {
    let (_dir, region) = filled();
    let task = region.task().unwrap();
    let mut stale = task.file("K").browse_all().unwrap();
    task.commit().unwrap();
    let fresh = task.file("K").browse_all().unwrap();
    assert_eq!(stale.next().unwrap().unwrap_err().resp2(), 34);
    assert!(stale.next().is_none());
    drop(stale);
    assert_eq!(texts(fresh).len(), 3);
}

/// Runs of READNEXT and READPREV in a pipeline take a short way through the kernel.
#[test]
fn a_pipeline_of_reads_gives_what_single_commands_do() {
    let (_dir, region) = sample();
    let mut task = region.task().unwrap();
    for number in 1..=600 {
        let record = format!("{number:04}{}", number % 7);
        task.file("K").write(&record[..4], record.as_bytes()).unwrap();
        task.file("E").append(&record.as_bytes()[..4]).unwrap();
        task.file("R").write(Rrn(2 * number), &record.as_bytes()[..4]).unwrap();
    }
    task.commit().unwrap();
    let starts: [(_, _, &[u8]); 4] = [
        ("K", IdKind::Key, b"0001"),
        ("PATH", IdKind::Key, b"0"),
        ("E", IdKind::Rba, &[0; 4]),
        ("R", IdKind::Rrn, &[0, 0, 0, 2]),
    ];
    for (file, id_kind, ridfld) in starts {
        let command = |command| {
            let mut request = Request::new(command, file);
            request.id_kind = id_kind;
            request
        };
        let (next, previous) = (command(Command::ReadNext), command(Command::ReadPrevious));
        let (mut start, mut cut) = (command(Command::StartBrowse), next);
        (start.ridfld, cut.into_length) = (Some(ridfld), Some(8));
        let runs = [(start, 1), (next, 300), (previous, 9), (next, 5), (cut, 1), (next, 400)];
        let requests: Vec<_> = runs.iter().flat_map(|&(request, n)| vec![request; n]).collect();

        let together = task.pipeline(&requests).to_vec();
        task.commit().unwrap();
        assert!(together.len() > 400);
        assert_eq!(together.last().unwrap().condition(), Condition::EndFile);
        for (request, response) in requests.iter().zip(&together) {
            assert_eq!(task.execute(request), response, "{file}");
        }
        task.commit().unwrap();

        let Ok(Reply::FileStatistics(files)) = region.admin(Admin::ListStatistics) else {
            panic!()
        };
        let counts = &files.iter().find(|counts| counts.file == file).unwrap().requests;
        assert_eq!(counts["READNEXT"] + counts["READPREV"], 2 * (together.len() as u64 - 1));
    }
}
