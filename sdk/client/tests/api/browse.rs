use crate::{filled, sample};
use filectl_client::{Browse, Condition, Id, Rrn};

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
