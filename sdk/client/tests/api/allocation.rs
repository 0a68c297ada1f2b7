//! Data sets that are allocated to one task, as the COBOL file handler has them.

use super::{filled, open};
use filectl_client::catalog::KeyField;
use filectl_client::{Command, Condition, ErrorKind, Operations, Region, Request, Response};
use filectl_types::service::{Admin, Allocation, Disposition, Principal, Reply, Right};
use std::sync::Arc;

fn allocation(dsname: &str, disposition: Disposition) -> Allocation {
    let keys = if dsname == "T.K" { vec![KeyField { length: 4, offset: 0 }] } else { vec![] };
    Allocation { file: None, dsname: dsname.into(), keys, disposition }
}

#[test]
fn an_exclusive_allocation_locks_no_record_and_is_still_backed_out() {
    for (disposition, locks) in [(Disposition::Exclusive, 1), (Disposition::Shared, 101)] {
        let (dir, region) = filled();
        let task = region.task().unwrap();
        let name = task.allocate(&allocation("T.K", disposition)).unwrap().files.remove(0);
        for key in 1000..1100 {
            task.file(&name).write(key.to_string().as_str(), format!("{key}z").as_bytes()).unwrap();
        }
        let Ok(Reply::Tasks(tasks)) = region.admin(Admin::ListTasks) else { panic!() };
        assert_eq!(tasks[0].locks, locks);
        let stranger = region.task().unwrap().file(&name).read("1000").map(drop).unwrap_err();
        assert_eq!(stranger.condition(), Condition::FileNotFound);
        assert_eq!(task.free(&name).unwrap_err().kind(), ErrorKind::InUse);
        drop(task);
        assert_eq!(region.task().unwrap().file("K").get("1000").unwrap(), None);
        drop(region);
        assert_eq!(open(&dir).catalog().statistics("T.K").unwrap().records, 3);
    }
}

#[test]
fn a_freed_file_is_gone() {
    let (_dir, region) = filled();
    let task = region.task().unwrap();
    let name = task.allocate(&allocation("T.K", Disposition::Exclusive)).unwrap().files.remove(0);
    task.free(&name).unwrap();
    assert!(task.file(&name).read("AA10").unwrap_err().is(Condition::FileNotFound));
    assert!(task.file("K").get("AA10").unwrap().is_some());
}

#[test]
fn an_allocation_gives_no_more_rights_than_a_file_on_the_data_set() {
    let (_dir, region) = filled();
    let config = region.config().clone();
    drop(region);
    let kernel = Region::open_kernel(config).unwrap();
    let rights = |file: &str| if file == "K" { Right::Read } else { Right::None };
    let principal = Principal { rights: Some(Arc::new(rights)), ..Principal::default() };
    let mut task = kernel.begin_for(principal).unwrap();
    let refused = task.allocate(&allocation("T.R", Disposition::Shared)).unwrap_err();
    assert_eq!(refused.kind(), ErrorKind::NotAllowed);
    let given = task.allocate(&allocation("T.K", Disposition::Exclusive)).unwrap();
    assert_eq!((given.exclusive, given.operations), (false, Operations::READ | Operations::BROWSE));
    for (command, condition) in
        [(Command::Read, Condition::Normal), (Command::Delete, Condition::NotAuthorized)]
    {
        let (mut request, mut response) =
            (Request::new(command, &given.files[0]), Response::default());
        request.ridfld = Some(b"AA10");
        task.execute(&request, &mut response);
        assert_eq!(response.condition(), condition);
    }
}
