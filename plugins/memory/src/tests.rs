use super::*;
use crate::cells::Cells;
use std::collections::BTreeMap;
use std::sync::atomic::AtomicBool;

/// A key that straddles two words.
const KEY: KeyField = KeyField { length: 3, offset: 6 };

fn table() -> Table {
    let mut spec = OpenSpec::default();
    (spec.create, spec.cluster.key) = (true, KEY);
    Table::create(&spec).unwrap()
}

/// One with cells for so many records of this length.
fn table_for(records: u64, length: usize) -> Table {
    let table = table();
    table.writer.as_ref().unwrap().lock().planned = Some(Cells::new(records, length));
    table
}

/// One with no cells, one with too few, and one whose cells are too small for some records.
fn tables() -> [Table; 3] {
    [table(), table_for(600, 300), table_for(3000, 230)]
}

fn guest(table: &Table) -> Table {
    Table::attach(table.share().unwrap().try_clone_to_owned().unwrap()).unwrap()
}

/// Every byte but the key's tells the record's length.
fn record(number: u32, length: u8) -> Vec<u8> {
    let mut record = vec![length; KEY.end() + usize::from(length)];
    record[6..9].copy_from_slice(&number.to_be_bytes()[1..]);
    record
}

fn store(table: &Table, model: &mut BTreeMap<Vec<u8>, Vec<u8>>, record: Vec<u8>, keep: bool) {
    let key = KEY.of(&record).unwrap().to_vec();
    let before = if keep { model.insert(key.clone(), record.clone()) } else { model.remove(&key) };
    let change = Change::new(&key, before.as_deref(), keep.then_some(&record));
    assert_eq!(table.apply(&change, &mut Vec::new()).is_ok(), keep || before.is_some());
}

#[test]
fn owner_and_guest_agree_with_a_map() {
    tables().into_iter().for_each(agree_with_a_map);
}

fn agree_with_a_map(table: Table) {
    let (mut model, mut random) = (BTreeMap::new(), fastrand::Rng::with_seed(1));
    let guest = guest(&table);
    for round in 0..20_000 {
        let adding = random.u8(..10) < if round < 12_000 { 8 } else { 2 };
        store(&table, &mut model, record(random.u32(..3000), random.u8(..)), adding);
        let reader = if random.bool() { &table } else { &guest };
        let probe = [&record(random.u32(..3100), 0)[6..], &[0]].concat();
        let mut found = None;
        let get = Get::new(Index::BASE, &probe[..3]);
        reader.get(&get, &mut |entry| found = Some(entry.record.to_vec())).unwrap();
        assert_eq!(found.as_ref(), model.get(&probe[..3]));
        let mut area = vec![0; random.usize(..300)];
        let length = reader.copy_record(&get, &mut area).unwrap();
        assert_eq!(length, found.as_ref().map(Vec::len));
        assert!(found.is_none_or(|it| it.len() > area.len() || area.starts_with(&it)));

        let key = &probe[..random.usize(..=4)];
        let start =
            [Bound::Included(key), Bound::Excluded(key), Bound::Unbounded][random.usize(..3)];
        let (mut scan, mut seen) = (Scan::new(Index::BASE, start), Vec::new());
        scan.backward = random.bool();
        reader
            .scan(&scan, &mut |entry| {
                seen.push(entry.record.to_vec());
                seen.len() < 3
            })
            .unwrap();
        let wanted: Vec<_> = match scan.backward {
            true => model.range::<[u8], _>((Bound::Unbounded, start)).rev().take(3).collect(),
            false => model.range::<[u8], _>((start, Bound::Unbounded)).take(3).collect(),
        };
        assert!(seen.iter().eq(wanted.into_iter().map(|(_, record)| record)));
    }
    assert_eq!(table.statistics(Index::BASE).unwrap().records, model.len() as u64);
}

#[test]
fn readers_see_no_torn_record_and_miss_none_that_stays() {
    tables().into_iter().for_each(read_during_changes);
}

fn read_during_changes(table: Table) {
    let (mut model, done) = (BTreeMap::new(), AtomicBool::new(false));
    (0..8).for_each(|number| store(&table, &mut model, record(number, 1), true));
    let guest = guest(&table);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let mut random = fastrand::Rng::with_seed(2);
            for _ in 0..60_000 {
                let number = random.u32(..8);
                let keep = number.is_multiple_of(2) || random.bool();
                store(&table, &mut model, record(number, random.u8(200..)), keep);
            }
            done.store(true, Relaxed);
        });
        for reader in [&table, &guest].into_iter().cycle().take_while(|_| !done.load(Relaxed)) {
            let mut seen = Vec::<u8>::new();
            let scanned = reader.scan(&Scan::new(Index::BASE, Bound::Unbounded), &mut |entry| {
                assert_eq!(entry.record, record(entry.id[2].into(), entry.record[0]));
                seen.extend(entry.id[2..].iter().filter(|number| number.is_multiple_of(2)));
                true
            });
            let got = reader.get(&Get::new(Index::BASE, &[0, 0, 2]), &mut |entry| {
                assert_eq!(entry.record, record(2, entry.record[0]));
                seen.push(2);
            });
            match scanned.and(got) {
                Ok(()) => assert_eq!(seen, [0u8, 2, 4, 6, 2]),
                Err(error) => {
                    assert!(error.kind() == ErrorKind::WouldBlock && reader.writer.is_none())
                }
            }
        }
    });
}

#[test]
fn most_records_of_a_large_table_lie_in_cells_which_are_used_again() {
    let (table, mut model) = (table_for(8000, 2200), BTreeMap::new());
    let mut sizes = Vec::new();
    for keep in [true, false, true, false, true] {
        (0..8000).for_each(|number| store(&table, &mut model, record(number, 9), keep));
        let view = View::new(table.arena.words(), KEY);
        let is_guessed = |key: &&Vec<u8>| {
            let guess = Cells::of(&view).unwrap().guess(&view, view.hash(key));
            guess == view.find(key).unwrap().map(|(_, node)| node)
        };
        assert!(model.keys().filter(is_guessed).count() >= model.len() * 87 / 100);
        sizes.push(view.words.len());
    }
    assert_eq!(sizes[2], sizes[4]);
}

#[test]
fn records_longer_than_the_first_buffer_are_read_whole() {
    let (table, mut model) = (table(), BTreeMap::new());
    for (number, length) in (0..).zip([511, 513, 12, 512, 32_761, 4099]) {
        let mut long = record(number, 0);
        long.extend((long.len()..length).map(|at| at as u8));
        store(&table, &mut model, long, true);
    }
    let (mut scanned, mut got) = (Vec::new(), Vec::new());
    let all = Scan::new(Index::BASE, Bound::Unbounded);
    let mut keep = |entry: &Entry<'_>| {
        scanned.push(entry.record.to_vec());
        true
    };
    table.scan(&all, &mut keep).unwrap();
    for key in model.keys() {
        table.get(&Get::new(Index::BASE, key), &mut |it| got.push(it.record.to_vec())).unwrap();
    }
    assert!(model.values().eq(&scanned) && model.values().eq(&got));
}

#[test]
fn a_table_does_without_cells_that_memory_cannot_hold() {
    let (table, mut model) = (table_for(99_999_999, 16_000_000), BTreeMap::new());
    (0..20).for_each(|number| store(&table, &mut model, record(number, 9), true));
    assert!(table.statistics(Index::BASE).unwrap().stored_bytes <= 64 << 10);
}

#[test]
fn freed_memory_is_used_again() {
    let (table, mut model) = (table(), BTreeMap::new());
    for round in 0..20_000 {
        store(&table, &mut model, record(round % 5, round as u8), round % 3 > 0);
    }
    assert!(table.statistics(Index::BASE).unwrap().stored_bytes <= 64 << 10);
}

#[test]
fn shared_memory_cannot_be_changed_and_other_files_are_refused() {
    let table = table();
    assert!(rustix::io::pwrite(table.share().unwrap(), b"x", 0).is_err());
    assert!(rustix::fs::ftruncate(table.share().unwrap(), 0).is_err());
    let refused = guest(&table).load(&[0; 3], &record(0, 0)).unwrap_err();
    assert_eq!(refused.kind(), ErrorKind::NotAllowed);
    let empty = rustix::fs::memfd_create("empty", rustix::fs::MemfdFlags::CLOEXEC).unwrap();
    assert!(Table::attach(empty).is_err());
}
