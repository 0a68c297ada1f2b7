//! Finding the flat file behind a DD or data set name.

use crate::Options;
use crate::dataset::{Flat, Name, Part, Shape};
use crate::scratch::Scratch;
use filectl_client::catalog::check_name;
use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::{fs, io, str::FromStr};

/// Members that came off the mainframe often have one of these.
const MEMBER_EXTENSIONS: [&str; 7] = ["", ".jcl", ".prc", ".proc", ".ctl", ".ams", ".txt"];
const LAST_GENERATION: i32 = 9999;

/// A file that stands for a DD or data set name: `NAME=PATH[,format=F][,lrecl=N][,as-is]`.
#[derive(Clone, Debug)]
pub struct Binding {
    name: String,
    pub(crate) path: PathBuf,
    shape: Shape,
}

impl FromStr for Binding {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let form = "write NAME=PATH, then any of ,format=F ,lrecl=N and ,as-is";
        let (name, mut path) = text.split_once('=').ok_or(form)?;
        let mut shape = Shape::default();
        // A path may hold commas, so the options are taken from the end.
        while let Some((before, option)) = path.rsplit_once(',') {
            match option.to_ascii_lowercase().split_once('=') {
                Some(("format", format)) => shape.format = Some(format.parse()?),
                Some(("lrecl", length)) => {
                    shape.given_length = Some(crate::FlatFile::parse_length(length)?)
                }
                Some(_) => return Err(format!("unknown option `{option}`; {form}")),
                None if option == "as-is" => shape.as_is = true,
                None => break,
            }
            path = before;
        }
        if name.is_empty() || path.is_empty() {
            return Err(form.into());
        }
        Ok(Self { name: name.to_ascii_uppercase(), path: path.into(), shape })
    }
}

impl Options {
    /// The last `--dd` for this name.
    pub(crate) fn binding(&self, name: &str) -> Option<&Binding> {
        self.bindings.iter().rfind(|binding| binding.name == name)
    }

    /// The file of a library's member, if there is one: in the library's directory, or beside it.
    pub(crate) fn member(&self, library: Option<&Name>, member: &str) -> Option<PathBuf> {
        check_name(member).ok()?;
        let directory = library.map(|library| self.plain_path(library.base()));
        let bound =
            self.binding(&library.map_or(member.into(), |library| format!("{library}({member})")));
        let spellings = MEMBER_EXTENSIONS.iter().flat_map(|extension| {
            let file = format!("{member}{extension}");
            [file.to_ascii_uppercase(), file.to_ascii_lowercase(), file]
        });
        let files = |directory: &PathBuf| {
            spellings.clone().map(|file| directory.join(file)).find(|path| path.is_file())
        };
        bound
            .map(|binding| binding.path.clone())
            .or_else(|| directory.iter().chain([&self.seq_dir]).find_map(files))
    }

    fn plain_path(&self, name: &str) -> PathBuf {
        self.binding(name).map_or_else(|| self.seq_dir.join(name), |binding| binding.path.clone())
    }
}

/// The group and the number in a name such as `A.B.G0001V00`.
fn as_generation(name: &str) -> Option<(&str, i32)> {
    let (group, last) = name.rsplit_once(".G")?;
    let (number, version) = last.split_once('V')?;
    let digits =
        |text: &str, count| text.len() == count && text.bytes().all(|b| b.is_ascii_digit());
    Some((group, number.parse().ok().filter(|_| digits(number, 4) && digits(version, 2))?))
}

/// The flat files of one run.
pub(crate) struct Files<'a> {
    pub(crate) options: &'a Options,
    /// How each file was written, since a later DD need not say so again.
    written: HashMap<PathBuf, Shape>,
    /// Each group's latest generation when the job first named it.
    generations: HashMap<String, i32>,
    /// The groups of which a generation has been written.
    written_groups: HashSet<String>,
    temporary: Option<Scratch>,
}

impl<'a> Files<'a> {
    pub(crate) fn new(options: &'a Options) -> Self {
        let (written, generations, written_groups) = Default::default();
        Self { options, written, generations, written_groups, temporary: None }
    }

    pub(crate) fn end_job(&mut self) {
        self.generations.clear();
        self.temporary = None;
    }

    /// The files in the directory that have data set names, in order.
    pub(crate) fn names(&self) -> Vec<String> {
        let entries = fs::read_dir(Path::new(".").join(&self.options.seq_dir))
            .into_iter()
            .flatten()
            .flatten();
        let names = entries
            .filter(|entry| entry.path().is_file())
            .filter_map(|entry| entry.file_name().into_string().ok());
        let mut names: Vec<_> = names.filter(|name| check_name(name).is_ok()).collect();
        names.sort();
        names
    }

    /// The generations of a group, oldest first.
    pub(crate) fn generations_of(&self, group: &str) -> Vec<(i32, String)> {
        let number = |name: &str| Some(as_generation(name).filter(|(own, _)| *own == group)?.1);
        self.names().into_iter().filter_map(|name| Some((number(&name)?, name))).collect()
    }

    pub(crate) fn take_written_groups(&mut self) -> HashSet<String> {
        std::mem::take(&mut self.written_groups)
    }

    fn generation(&mut self, group: &str, relative: i16) -> Option<String> {
        let present = self.generations_of(group);
        let latest = *self
            .generations
            .entry(group.into())
            .or_insert(present.last().map_or(0, |last| last.0));
        if relative > 0 {
            let number = latest + i32::from(relative);
            return (number <= LAST_GENERATION).then(|| format!("{group}.G{number:04}V00"));
        }
        let mut earlier = present.into_iter().rev().filter(|(number, _)| *number <= latest);
        earlier.nth(relative.unsigned_abs().into()).map(|(_, name)| name)
    }

    /// The file that a name stands for, which need not exist. `declared` is what its DD says.
    pub(crate) fn named(&mut self, name: &Name, declared: Shape) -> Result<Flat, String> {
        let whole = name.to_string();
        let binding = self.options.binding(&whole).or(self.options.binding(name.base()));
        let path = match (&name.part, binding) {
            (Part::Member(member), _) if self.options.binding(&whole).is_none() => {
                self.options.plain_path(name.base()).join(member)
            }
            (_, Some(binding)) => binding.path.clone(),
            (Part::Generation(relative), _) => {
                let file = self.generation(name.base(), *relative);
                self.options
                    .seq_dir
                    .join(file.ok_or_else(|| format!("there is no generation {name}"))?)
            }
            _ => self.options.seq_dir.join(whole),
        };
        Ok(self.flat(path, binding.map_or(declared, |binding| binding.shape.or(declared))))
    }

    pub(crate) fn bound(&self, binding: &Binding, declared: Shape) -> Flat {
        self.flat(binding.path.clone(), binding.shape.or(declared))
    }

    /// A file that lasts until the job ends. Its `name` is a checked one.
    pub(crate) fn temporary(
        &mut self,
        name: &Name,
        declared: Shape,
        data_dir: &Path,
    ) -> io::Result<Flat> {
        let directory = self.temporary.take().map_or_else(|| Scratch::new(data_dir), Ok)?;
        let path = self.temporary.insert(directory).path().join(name.to_string());
        Ok(self.flat(path, declared))
    }

    fn flat(&self, path: PathBuf, shape: Shape) -> Flat {
        let shape = shape.or(self.written.get(&path).copied().unwrap_or_default());
        Flat { path, shape, append: false }
    }

    pub(crate) fn note_written(&mut self, path: &Path, shape: Shape) {
        let generation = path.file_name().and_then(|name| as_generation(name.to_str()?));
        self.written_groups.extend(generation.map(|(group, _)| group.into()));
        self.written.insert(path.into(), shape);
    }

    pub(crate) fn remove(&mut self, path: &Path) -> io::Result<()> {
        self.written.remove(path);
        fs::remove_file(path)
    }

    pub(crate) fn rename(&mut self, from: &Path, to: &Path) -> io::Result<()> {
        fs::rename(from, to)?;
        let shape = self.written.remove(from).unwrap_or_default();
        self.note_written(to, shape);
        Ok(())
    }
}
