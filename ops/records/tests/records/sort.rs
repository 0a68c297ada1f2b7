use filectl_records::{Place, Sorter};

#[test]
fn the_sort_is_stable_in_memory_in_one_merge_and_in_several() {
    let directory = tempfile::tempdir().unwrap();
    let mut random = fastrand::Rng::with_seed(3);
    let mut record = |number: u64| {
        let varied = |at| at == 2 || at > 18;
        let bytes = (0..random.usize(..30))
            .map(|at| if varied(at) { random.choice([0, 0xF0]).unwrap() } else { 0 });
        (
            Place { record: number, byte: number.is_multiple_of(2).then_some(number * 7) },
            bytes.collect::<Vec<u8>>(),
        )
    };
    let records: Vec<_> = (1..=5000).map(&mut record).collect();
    let mut want = records.clone();
    want.sort_by_key(|(_, record)| record.iter().copied().take(22).skip(2).collect::<Vec<_>>());

    for memory_bytes in [1 << 20, 20_000, 1] {
        let mut sorter = Sorter::new(2..22, memory_bytes, directory.path());
        for (place, record) in &records {
            sorter.push(*place, record).unwrap();
        }
        let mut sorted = sorter.finish().unwrap();
        let found = std::iter::from_fn(|| {
            sorted.read().unwrap().map(|(place, record)| (place, record.to_vec()))
        });
        assert!(found.eq(want.iter().cloned()), "in {memory_bytes} bytes");
    }
    assert_eq!(directory.path().read_dir().unwrap().count(), 0);
}
