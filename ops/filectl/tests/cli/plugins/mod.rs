//! Plugins, as libraries that Cargo has built for these tests.

mod command;
mod examples;
mod exits;
mod swaps;
mod tables;

use crate::Sandbox;
use filectl_client::{Command, Config, Request, Response};
use filectl_kernel::Kernel;
use filectl_testkit::conformance::{Case, Runner};
use filectl_types::service::{Admin, RegionService, Reply, TaskService};
use filectl_types::{Options, Result};
use std::os::unix::fs::PermissionsExt;
use std::{fs, path::PathBuf};

const DECK: &str = " DEFINE CLUSTER (NAME(K) KEYS(2 0) RECORDSIZE(4 40))
 DEFINE CLUSTER (NAME(O) KEYS(2 0) RECORDSIZE(4 40))
 DEFINE CLUSTER (NAME(E) NONINDEXED RECORDSIZE(4 40))";

fn built(name: &str) -> PathBuf {
    std::env::current_exe().unwrap().with_file_name(format!("lib{name}.so"))
}

impl Sandbox {
    /// Puts a copy of a library in plugin_dir, with each `from` in it changed to `to`.
    pub(crate) fn install(&self, library: &str, file: &str, (from, to): (&str, &str)) {
        let mut bytes = fs::read(built(library)).unwrap();
        if from != to {
            let places: Vec<_> = memchr::memmem::find_iter(&bytes, from).collect();
            assert!(!places.is_empty(), "{library} has no {from}");
            places
                .into_iter()
                .for_each(|at| bytes[at..][..to.len()].copy_from_slice(to.as_bytes()));
        }
        fs::create_dir_all(self.path("plugins")).unwrap();
        self.write(&format!("plugins/{file}"), bytes);
        self.set_mode("plugins", 0o755);
        self.set_mode(&format!("plugins/{file}"), 0o644);
    }

    fn install_probe(&self, file: &str, build: &str) {
        self.install("probe", file, ("PROBE-BUILD=1.", &format!("PROBE-BUILD={build}")));
    }

    fn set_mode(&self, name: &str, mode: u32) {
        fs::set_permissions(self.path(name), fs::Permissions::from_mode(mode)).unwrap();
    }

    /// A region with the probe, and files KSDS, OTHER and ESDS of this access method.
    fn with_probe(access: &str, more: &str) -> Self {
        let sandbox = Self::new();
        sandbox.install_probe("probe.so", "1.");
        let files = [("KSDS", "K"), ("OTHER", "O"), ("ESDS", "E")].map(|(file, name)| {
            format!("files.{file} = {{ dsname = '{name}', access = '{access}' }}\n")
        });
        let config =
            format!("region.name = 'T'\nplugins.probe = 'probe.so'\n{}{more}", files.concat());
        sandbox.write("region.toml", config);
        sandbox.run("ams -", DECK).expect(0, "");
        sandbox
    }

    fn kernel(&self) -> Kernel {
        filectl_client::Region::open_kernel(Config::load(self.path("")).unwrap()).unwrap()
    }

    /// What the probe's exit has noted since the last call.
    fn trace(&self) -> String {
        let text = fs::read_to_string(self.path("trace")).unwrap_or_default();
        self.write("trace", "");
        text.lines().collect::<Vec<_>>().join(", ")
    }
}

/// Runs a case in a region that has these libraries as plugins of the same names.
#[track_caller]
fn check_case(libraries: &[&str], text: &str) {
    let home = Sandbox::new();
    let mut runner = Runner::new(env!("CARGO_BIN_EXE_filectl"), "vsam")
        .with_config(&format!("region.plugin_dir = {:?}", home.path("plugins")));
    for library in libraries {
        home.install(library, library, ("", ""));
        runner = runner.with_config(&format!("plugins.{library} = '{library}'"));
    }
    let deck: String = DECK.lines().map(|line| format!("#! ams{line}\n")).collect();
    let text: String = text.lines().map(|line| format!("{}\n", line.trim())).collect();
    if let Err(failure) = runner.run(&Case::new("plugins", &format!("{deck}{text}"))) {
        panic!("{failure}");
    }
}

pub fn swap(kernel: &Kernel, name: &str, path: Option<&str>) -> Result<Reply> {
    kernel.admin(Admin::SwapPlugin { name: name.into(), path: path.map(Into::into) })
}

/// A task whose commands answer with their record, or else their condition or abend code.
pub struct Driver(Box<dyn TaskService>);

impl Driver {
    pub fn new(kernel: &Kernel) -> Self {
        Self(kernel.begin().unwrap())
    }

    pub fn run(&mut self, request: &Request<'_>) -> String {
        let mut response = Response::default();
        self.0.execute(request, &mut response);
        match &response.fault {
            Some(fault) => fault.abend_code().unwrap_or(fault.condition().name()).into(),
            None if response.length.is_some() => String::from_utf8(response.data).unwrap(),
            None => "NORMAL".into(),
        }
    }

    /// A command on KSDS, keyed by the first two characters of `text`.
    pub fn on(&mut self, command: Command, text: &str, options: Options) -> String {
        let mut request = Request::new(command, "KSDS");
        (request.ridfld, request.options) = (text.as_bytes().get(..2), options);
        request.from = Some(text.as_bytes()).filter(|text| text.len() > 2);
        self.run(&request)
    }

    fn plain(&mut self, command: Command, text: &str) -> String {
        self.on(command, text, Options::empty())
    }

    fn read(&mut self, key: &str) -> String {
        self.plain(Command::Read, key)
    }

    #[track_caller]
    pub fn must(&mut self, command: Command, text: &str) {
        assert_eq!(self.plain(command, text), "NORMAL");
    }
}
