use crate::{filled, open, sample};
use filectl_client::{
    Command, Condition, FileChange, Id, OpenStatus, Options, Rba, Region, Request, Rrn, Task, Xrba,
};

#[test]
fn a_dropped_task_is_backed_out_and_the_last_handle_closes_the_region() {
    fn crosses_threads<A: Send + Sync + Clone, B: Send>() {}
    crosses_threads::<Region, Task>();

    let (dir, region) = filled();
    let task = region.task().unwrap();
    drop(region);
    assert_eq!(task.file("K").delete(Id::generic(b"AA")).unwrap().count, 2);
    drop(task);
    let task = open(&dir).task().unwrap();
    assert_eq!(task.file("K").browse_all().unwrap().count(), 3);
}

#[test]
fn closing_ends_every_handle() {
    let (dir, region) = filled();
    let task = region.task().unwrap();
    task.file("K").delete(b"AA10").unwrap();
    region.close().unwrap();
    assert!(task.commit().is_err() && region.task().is_err());
    drop((task, region));
    assert!(open(&dir).task().unwrap().file("K").get(b"AA10").unwrap().is_some());
}

#[test]
fn dupkey_is_a_flagged_success() {
    let (_dir, region) = filled();
    let task = region.task().unwrap();
    let mut path = task.file("PATH");
    assert!(path.read("x").unwrap().more_duplicates());
    assert!(path.delete("x").unwrap().more_duplicates);
    let last = path.read("x").unwrap();
    assert_eq!((&*last, last.more_duplicates()), (&b"AA20x"[..], false));
}

#[test]
fn lengerr_says_what_was_done() {
    let (_dir, region) = filled();
    let task = region.task().unwrap();
    let (mut file, mut area) = (task.file("K"), [0; 3]);
    let error = file.read_into(b"BB10", Options::TOKEN, &mut area).unwrap_err();
    assert_eq!((error.condition(), error.resp2(), &area), (Condition::LengthError, 11, b"BB1"));
    let delivered = error.completed().unwrap();
    assert_eq!(delivered.stored_length(), 5);

    let error = file.rewrite_token(delivered.token().unwrap(), b"BB10too long").unwrap_err();
    assert!(error.completed().is_some());
    assert_eq!(&*file.read(b"BB10").unwrap(), b"BB10too ");
    assert_eq!(file.read(b"none").unwrap_err().completed(), None);

    task.file("E").append(b"zero").unwrap();
    let error = task.file("E").append(b"too long").unwrap_err();
    assert_eq!(error.completed().unwrap().number(), 4);
}

#[test]
fn a_raw_request_can_leave_out_what_the_methods_cannot() {
    let (_dir, region) = sample();
    let mut request = Request::new(Command::Write, "K");
    request.ridfld = Some(b"AA10");
    let response = region.task().unwrap().execute(&request).clone();
    assert_eq!((response.condition(), response.resp2()), (Condition::LengthError, 10));
}

#[test]
fn updates_end_with_or_without_a_token() {
    let (_dir, region) = filled();
    let task = region.task().unwrap();
    let mut file = task.file("K");
    let [one, two] =
        [b"AA10", b"AA20"].map(|key| file.read_with(key, Options::TOKEN).unwrap().token());
    assert_eq!(&*file.read_for_update(Id::from(b"AB00").or_next()).unwrap(), b"BB10y");
    file.delete_pending().unwrap();
    file.unlock_token(one.unwrap()).unwrap();
    file.delete_token(two.unwrap()).unwrap();
    assert_eq!(file.delete_token(one.unwrap()).unwrap_err().resp2(), 47);
    assert_eq!(file.browse_all().unwrap().count(), 1);

    file.read_for_update(b"AA10").unwrap();
    assert_eq!(file.read_with(b"AA10", Options::TOKEN).unwrap_err().abend_code(), Some("AFCG"));
    assert_eq!(file.browse_all().unwrap().count(), 3);
}

#[test]
fn addresses_and_slots_are_types() {
    let (_dir, region) = sample();
    let task = region.task().unwrap();
    let (mut esds, mut rrds) = (task.file("E"), task.file("R"));
    assert_eq!([b"zero", b"four"].map(|record| esds.append(record).unwrap()), [Xrba(0), Xrba(4)]);
    rrds.write(Rrn(9), &esds.read(Rba(4)).unwrap()).unwrap();
    assert_eq!(&*rrds.read(Rrn(9)).unwrap(), b"four");
}

#[test]
fn files_can_be_set_and_inquired() {
    let (_dir, region) = filled();
    let task = region.task().unwrap();
    let mut change = FileChange::default();
    change.open = Some(false);
    task.set_file("K", &change).unwrap();
    assert_eq!(task.inquire_file("K").unwrap().open, OpenStatus::Closed);
    assert!(task.file("K").get(b"AA10").unwrap_err().is(Condition::NotOpen));
    let names: Vec<_> = region.files().unwrap().into_iter().map(|file| file.name).collect();
    assert_eq!(names, ["E", "K", "PATH", "R"]);
}

#[test]
fn a_lent_record_costs_no_allocation() {
    let (_dir, region) = filled();
    let task = region.task().unwrap();
    let (mut file, mut area) = (task.file("K"), [0; 8]);
    let mut browse = file.browse_all().unwrap();
    let mut reads = || {
        assert_eq!(&*file.read(b"AA20").unwrap(), b"AA20x");
        file.read_into(Id::generic(b"B"), Options::empty(), &mut area).unwrap();
        browse.reset(b"AA10").unwrap();
        while browse.read_next().unwrap().is_some() {}
    };
    (0..100).for_each(|_| reads());
    assert_eq!(allocation_counter::measure(reads).count_total, 0);
}
