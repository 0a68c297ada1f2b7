use filectl_records::OutputFile;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::{fs, io::Write};

#[test]
fn the_old_file_stays_until_the_commit() {
    let directory = tempfile::tempdir().unwrap();
    let (path, link) = (directory.path().join("out"), directory.path().join("link"));
    fs::write(&path, "old").unwrap();
    fs::set_permissions(&path, fs::Permissions::from_mode(0o600)).unwrap();
    symlink(&path, &link).unwrap();

    OutputFile::create(&path, false).unwrap().write_all(b"half").unwrap();
    assert_eq!(fs::read_to_string(&path).unwrap(), "old");
    assert_eq!(fs::read_dir(directory.path()).unwrap().count(), 2);

    for (append, want) in [(true, "oldnew"), (false, "new")] {
        let mut file = OutputFile::create(&link, append).unwrap();
        file.write_all(b"new").unwrap();
        file.commit().unwrap();
        assert_eq!(fs::read_to_string(&path).unwrap(), want);
    }
    assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o600);
}

#[test]
fn an_unfinished_file_has_no_name_for_a_killed_process_to_leave() {
    let directory = tempfile::tempdir().unwrap();
    let names = || fs::read_dir(&directory).unwrap().map(|entry| entry.unwrap().file_name());
    let mut file = OutputFile::create(&directory.path().join("out"), false).unwrap();
    file.write_all(b"half").unwrap();
    assert_eq!(names().count(), 0);
    file.commit().unwrap();
    assert_eq!(Vec::from_iter(names()), ["out"]);
}
