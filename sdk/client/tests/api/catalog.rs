use crate::sample;
use filectl_client::ErrorKind;
use filectl_client::catalog::{Catalog, Entry, LoadError, RefusalReason};

fn keys(catalog: &Catalog, from: &[u8]) -> Vec<u32> {
    let (mut reader, mut keys) = (catalog.reader("T.K", from).unwrap(), Vec::new());
    while let Some((key, _)) = reader.next_record().unwrap() {
        keys.push(u32::from_be_bytes(key.try_into().unwrap()));
    }
    keys
}

#[test]
fn a_load_of_several_batches_numbers_its_refusals_and_goes_on() {
    let (_dir, region) = sample();
    let catalog = region.catalog();
    let mut loader = catalog.loader("T.K", Default::default()).unwrap();
    let mut refusals = Vec::new();
    for number in 1..=30_000u32 {
        let key = if number % 7_000 == 0 { 0 } else { number };
        refusals.extend(loader.add(&key.to_be_bytes()).err());
    }
    refusals.extend(std::iter::from_fn(|| loader.flush().err()));
    let numbers = refusals.into_iter().map(|error| match error {
        LoadError::Refused(refused) if refused.reason == RefusalReason::OutOfSequence => {
            assert_eq!(refused.record, [0; 4]);
            refused.number
        }
        other => panic!("{other}"),
    });
    assert_eq!(numbers.collect::<Vec<_>>(), [7_000, 14_000, 21_000, 28_000]);
    assert_eq!(loader.finish(), Ok(29_996));
    assert_eq!(keys(&catalog, b""), Vec::from_iter((1..=30_000).filter(|key| key % 7_000 != 0)));
    assert_eq!(keys(&catalog, &29_999u32.to_be_bytes()), [29_999, 30_000]);
}

#[test]
fn a_refusal_that_is_not_looked_at_fails_the_load() {
    let (_dir, region) = sample();
    let catalog = region.catalog();
    let mut loader = catalog.loader("T.K", Default::default()).unwrap();
    loader.add(b"same").and_then(|()| loader.add(b"same")).unwrap();
    assert!(loader.finish().unwrap_err().to_string().starts_with("record 2: "));
    assert_eq!(catalog.statistics("T.K").unwrap().records, 0);
}

#[test]
fn entries_come_and_go() {
    let (_dir, region) = sample();
    let catalog = region.catalog();
    let Entry::Cluster(mut cluster) = catalog.entry("T.E").unwrap() else { panic!("no cluster") };
    cluster.name = "T.NEW".into();
    catalog.alter("T.E", Entry::Cluster(cluster)).unwrap();
    assert_eq!(catalog.entry("T.E").unwrap_err().kind(), ErrorKind::NotFound);
    catalog.verify("T.NEW").unwrap();
    assert_eq!(catalog.examine("T.NEW").unwrap().faults, [""; 0]);
    assert_eq!(catalog.delete("T.K", Default::default()).unwrap().len(), 3);
    let entries = catalog.entries().unwrap();
    assert_eq!(entries.iter().map(Entry::name).collect::<Vec<_>>(), ["T.NEW", "T.R"]);
}
