//! The ABI as a text. Each line is a name and a list, to which a later release may only append.

use crate::abi::fields::{self, Exchange, Message};
use crate::abi::{CopyFunction, Function, ReadFunction, StartFunction};
use crate::abi::{Failure, Fields, HostTable_Prefix, PluginTable_Prefix, Reply};
use crate::catalog::{AlternateIndex, BuildReport, ExamineReport, Statistics};
use crate::facility::FacilitySpec;
use crate::*;
use abi_stable::{StableAbi, abi_stability::PrefixStableAbi, type_layout::TypeLayout};
use std::collections::BTreeMap;
use std::ops::Bound;

const SNAPSHOT: &str = include_str!("snapshot.txt");

#[derive(Default)]
struct Abi(BTreeMap<String, Vec<String>>);

impl Abi {
    fn add(&mut self, name: &str, items: impl IntoIterator<Item = impl ToString>) {
        self.0.insert(name.into(), items.into_iter().map(|item| item.to_string()).collect());
    }

    fn layout(&mut self, layout: &'static TypeLayout) {
        let fields = layout.get_fields().into_iter().flatten();
        self.add(layout.name(), fields.map(|f| format!("{}:{}", f.name(), f.layout().name())));
    }

    /// The types of a function's arguments.
    fn signature(&mut self, layout: &'static TypeLayout) {
        let pointer = layout.get_fields().and_then(|fields| fields.get(0)).unwrap();
        let function = pointer.function_range().index(0);
        let types = function.param_type_layouts.iter().map(|layout| layout().name());
        self.add(&format!("{}.arguments", layout.name()), types);
    }

    /// Each value of a sample differs from its neighbours, so that none can move unseen.
    fn fields(&mut self, name: &str, fields: Fields<'_>) {
        self.add(&format!("{name}.numbers"), fields.numbers.iter());
        let strings = (0..fields.strings.len()).map(|at| format!("'{}'", fields.text(at)));
        self.add(&format!("{name}.strings"), strings);
    }

    /// Keys have no order, so each is a line of its own.
    fn json(&mut self, name: &str, value: &serde_json::Value) {
        for (key, value) in value.as_object().into_iter().flatten() {
            self.add(&format!("{name}.{key}"), value.as_str().filter(|text| !text.is_empty()));
            self.json(&format!("{name}.{key}"), value);
        }
    }

    fn calls(&mut self) {
        let get = Get::new(Index(7), b"position");
        fields::send_get(&get, |f| self.fields("get", f));
        let scan = Scan::new(Index(7), Bound::Excluded(b"start"));
        fields::send_scan(&scan, |f| self.fields("scan", f));
        let scan = Scan::new(Index(7), Bound::Included(b"start")).reversed().blocking(false);
        fields::send_scan(&scan, |f| self.fields("scan-back", f));
        let entry =
            Entry { position: b"position", control_interval: 7, ..Entry::new(b"id", b"record") };
        fields::send_entry(&entry, |f| self.fields("entry", f));
        let mut change = Change::new(b"id", Some(b"before"), Some(b"after"));
        (change.via, change.token, change.phase) = (Index(7), b"token", Phase::Redo);
        change.may_block = false;
        fields::send_change(&change, |f| self.fields("replace", f));
        let erase = Change { upgrade: false, ..Change::new(b"id", None, Some(b"before")) };
        fields::send_change(&erase.reversed(), |f| self.fields("erase", f));
    }

    fn tables_and_blocks(&mut self) {
        let mut locate = Locate { kind: IdKind::DeblockKey, blank: 64, ..Locate::default() };
        (locate.ridfld, locate.place, locate.from) = (b"ridfld", b"place", b"from");
        (locate.addressing, locate.key_length, locate.may_block) = (b"addressing", Some(8), true);
        fields::send_locate(&locate, |f| self.fields("locate", f));
        let [id, place, ridfld, data] = ["id", "place", "ridfld", "data"].map(Vec::from);
        let located =
            Located { id, place, ridfld, data, before: Some("before".into()), fault: None };
        let mut note = |f: Fields<'_>, _: Reply<'_>| {
            self.fields("located", f);
            Ok(0)
        };
        fields::send_located(&located, Reply::new(&mut note)).unwrap();
        let (file, access, dsname, failure) = ("file", "access", "dsname", Some("failure"));
        let table = TableEvent { key: b"key", file, access, dsname, by_load: false, failure };
        fields::send_table(&table, b"record", |f| self.fields("table", f));
    }

    fn exchanges(&mut self) {
        let (mut request, mut response) =
            (Request::new(Command::Read, "file"), Response::default());
        (request.id_kind, request.options, request.reqid) = (IdKind::Rrn, Options::TOKEN, 21);
        (request.key_length, request.into_length) = (Some(30), Some(40));
        (request.token, request.sysid) = (Some(Token(50)), Some("sysid"));
        (response.length, response.token, response.numrec) = (Some(60), Some(Token(70)), Some(80));
        (response.data, response.ridfld, response.waited) = (b"data".into(), b"left".into(), true);
        response.fault = Some(Fault::illogic(90, "message"));
        let context = [11, 12, 13, 14];
        request.from = Some(b"from");
        let exchange =
            Exchange { message: Message::Execute, request, response: &response, context };
        fields::send_exchange(&exchange, |f| self.fields("exchange", f));
        (request.sysid, request.ridfld) = (None, Some(&b"ridfld"[..]));
        response.fault = Some(Fault::abend(b"CODE", "message"));
        let exchange =
            Exchange { message: Message::Altered, request, response: &response, context };
        fields::send_exchange(&exchange, |f| self.fields("abend", f));
    }

    fn codes(&mut self) {
        macro_rules! codes {
            ($type:ident: $($name:ident)*) => {
                self.add(stringify!($type), [$(format!("{}={}", stringify!($name), $type::$name as u8)),*])
            };
        }
        codes!(Verdict: Continue Bypass Purge);
        codes!(Level: Error Warn Info Debug);
        codes!(IdKind: Key Rba Xrba Rrn DeblockKey DeblockRecord);
        let kinds = (1..).map(ErrorKind::from_code).take_while(|kind| *kind != ErrorKind::Other);
        self.add("ErrorKind", kinds.map(|kind| format!("{kind:?}={}", kind as u32)));
        self.add("Command", Command::ALL.iter().map(|c| format!("{}={}", c.name(), c.eibfn())));
        self.add("Condition", Condition::ALL.iter().map(|c| format!("{c}={}", c.resp())));
        let options = Options::all().iter_names();
        self.add("Options", options.map(|(name, option)| format!("{name}={}", option.bits())));
    }

    fn of_this_build() -> Self {
        let mut abi = Self::default();
        let tables = [PluginTable_Prefix::LAYOUT, HostTable_Prefix::LAYOUT];
        tables.into_iter().for_each(|table| abi.layout(table));
        abi.0.values_mut().for_each(|table| assert_eq!(table.pop().unwrap(), "later:Function"));
        for function in
            [Function::LAYOUT, StartFunction::LAYOUT, ReadFunction::LAYOUT, CopyFunction::LAYOUT]
        {
            abi.signature(function);
        }
        // These cannot grow, so their sizes come first.
        for layout in [Fields::LAYOUT, Failure::LAYOUT, Reply::LAYOUT] {
            abi.layout(layout);
            abi.0.get_mut(layout.name()).unwrap().insert(0, layout.size().to_string());
        }
        abi.calls();
        abi.exchanges();
        abi.tables_and_blocks();
        abi.codes();
        super::sessions::samples().into_iter().for_each(|(name, bytes)| abi.add(&name, [bytes]));
        macro_rules! structures {
            ($($type:ident)*) => {
                $(abi.json(stringify!($type), &serde_json::to_value($type::default()).unwrap());)*
            };
        }
        structures!(Description AccessMethod OpenSpec ExitSpec StateChange Backout);
        structures!(FileSpec FilePlan BadOption NamedTable FacilitySpec);
        structures!(AlternateIndex BuildReport ExamineReport Statistics);
        abi
    }

    /// The lines of a snapshot that this build does not begin as they do.
    fn breaches<'a>(&self, snapshot: &'a str) -> Vec<&'a str> {
        let kept = |line: &str| {
            let words: Vec<_> = line.split(' ').map(str::to_owned).collect();
            self.0.get(&words[0]).is_some_and(|items| items.starts_with(&words[1..]))
        };
        snapshot.lines().filter(|line| !kept(line)).collect()
    }
}

/// At a release, `--nocapture` prints the text for the new snapshot.
#[test]
fn the_abi_has_only_been_appended_to() {
    let abi = Abi::of_this_build();
    for (name, items) in &abi.0 {
        println!("{}", format!("{name} {}", items.join(" ")).trim_end());
    }
    assert_eq!(abi.breaches(SNAPSHOT), [""; 0]);
    assert!(SNAPSHOT.contains("PluginTable"));
    let moved = "Verdict Continue=0\nVerdict Bypass=1\nOpenSpec.gone";
    assert_eq!(abi.breaches(moved), ["Verdict Bypass=1", "OpenSpec.gone"]);
}
