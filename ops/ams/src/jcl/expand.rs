//! From statements to jobs: symbols, procedures, overrides, and the checks made before any step.

use super::allocation::Dd;
use super::condition::{Cond, is_named};
use super::draft::{Draft, IDLE_DDS, steps};
use super::operands::{Operands, list, unquote};
use super::statement::{self, Statement};
use super::{Item, Job, Program, Step, fault};
use crate::Options;
use crate::dataset::Name;
use crate::deck::{self, At, Card, Failure};
use filectl_text::{MAX_SYMBOL_BYTES, Symbols, substitute};
use std::collections::HashMap;

const MAX_DEPTH: usize = 15;
/// Bounds the work that procedures calling each other can ask for.
const MAX_STATEMENTS: usize = 100_000;
const MAX_STEPS: usize = 1000;

/// The deck's jobs, or everything that stands in the way of running them.
pub(crate) fn plan(cards: Vec<Card>, options: &Options) -> Result<Vec<Job>, Vec<Failure>> {
    let statements = statement::read(cards).map_err(|failure| vec![failure])?;
    let jobs = statements
        .chunk_by(|_, next| next.operation != "JOB")
        .map(|statements| job(statements, options));
    let jobs = jobs.collect::<Result<Vec<_>, _>>().map_err(|failure| vec![failure])?;
    let other = |item: &Item| match item {
        Item::Step(Step { at, name, program: Program::Other(what), .. }) => {
            Some(fault(at, format!("step {name} {what}")))
        }
        _ => None,
    };
    let mut refusals: Vec<_> = jobs.iter().flat_map(|job| &job.items).filter_map(other).collect();
    if refusals.is_empty() || options.skip_other_programs {
        return Ok(jobs);
    }
    refusals.push(Failure::new(
        "",
        "only IDCAMS, IEBGENER and IEFBR14 run here; --skip-other-programs passes over the rest",
    ));
    Err(refusals)
}

fn job(statements: &[Statement], options: &Options) -> Result<Job, Failure> {
    let user = std::env::var("USER").unwrap_or_default().to_ascii_uppercase();
    let user: String = user.chars().filter(char::is_ascii_alphanumeric).take(8).collect();
    let mut symbols = Symbols::from_iter((!user.is_empty()).then(|| ("SYSUID".into(), user)));
    symbols.extend(
        options.symbols.iter().map(|(name, value)| (name.to_ascii_uppercase(), value.clone())),
    );
    let mut expander = Expander {
        options,
        symbols,
        job: Job::default(),
        procedures: HashMap::new(),
        libraries: Vec::new(),
        drafts: Vec::new(),
        called: None,
        last_dd: None,
        count: 0,
    };

    let is_null =
        |statement: &Statement| statement.name.is_empty() && statement.operation.is_empty();
    let (body, after) =
        statements.split_at(statements.iter().position(is_null).unwrap_or(statements.len()));
    expander.expand(body, "", 0)?;
    let (mut job, mut open) = (expander.job, Vec::new());
    job.unread =
        after.iter().find(|statement| !is_null(statement)).map(|statement| statement.at.clone());
    for draft in &expander.drafts {
        let item = draft.check(&job.items, options)?;
        match (&item, open.last_mut()) {
            (Item::Step(_), _) => {}
            (Item::If(_), _) => open.push((&draft.at, false)),
            (Item::Else, Some((_, has_else @ false))) => *has_else = true,
            (Item::EndIf, Some(_)) => drop(open.pop()),
            _ => return Err(fault(&draft.at, format!("{} has no IF", draft.operation))),
        }
        job.items.push(item);
    }
    if let Some((at, _)) = open.last() {
        return Err(fault(at, "IF has no ENDIF"));
    }
    let first = &statements[0].at;
    if let Some(name) = job
        .restart
        .as_ref()
        .filter(|name| !steps(&job.items).any(|step| is_named(&step.name, name)))
    {
        return Err(fault(first, format!("RESTART names {name}, which is no step of the job")));
    }
    if steps(&job.items).next().is_none() {
        Err(fault(first, "the job has no steps"))
    } else {
        Ok(job)
    }
}

struct Expander<'a> {
    options: &'a Options,
    job: Job,
    symbols: Symbols,
    procedures: HashMap<String, Vec<Statement>>,
    libraries: Vec<Name>,
    drafts: Vec<Draft>,
    /// The last EXEC's first draft, and the one that a DD with no step in its name goes to.
    called: Option<(usize, usize)>,
    /// The DD that one without a name is joined to, and how many it has had.
    last_dd: Option<(String, usize)>,
    count: usize,
}

impl Expander<'_> {
    fn expand(
        &mut self,
        statements: &[Statement],
        caller: &str,
        depth: usize,
    ) -> Result<(), Failure> {
        let mut rest = statements;
        while let [statement, after @ ..] = rest {
            let Statement { at, name, operation, .. } = statement;
            (rest, self.count) = (after, self.count + 1);
            if depth > MAX_DEPTH {
                let cause =
                    format!("procedures or INCLUDE groups are nested more than {MAX_DEPTH} deep");
                return Err(fault(at, cause));
            } else if self.count > MAX_STATEMENTS {
                return Err(fault(
                    at,
                    format!("the job comes to more than {MAX_STATEMENTS} statements"),
                ));
            }
            let text = substitute(&statement.operands, &self.symbols);
            let parse = if operation == "DD" { Operands::parse_dd } else { Operands::parse };
            let operands = parse(&text).map_err(|cause| fault(at, cause))?;
            match operation.as_str() {
                "JOB" => self.start_job(name, &operands).map_err(|cause| fault(at, cause))?,
                "SET" => self.set(at, operands.keywords.iter())?,
                "JCLLIB" => {
                    let order = list(operands.get("ORDER").unwrap_or_default());
                    self.libraries = order
                        .into_iter()
                        .filter_map(|library| Name::new(&unquote(library)).ok())
                        .collect();
                }
                "PROC" => {
                    let end = after.iter().position(|next| next.operation == "PEND");
                    let (body, after) =
                        after.split_at(end.ok_or_else(|| fault(at, "PROC has no PEND"))?);
                    self.procedures
                        .insert(name.clone(), [std::slice::from_ref(statement), body].concat());
                    rest = after;
                }
                "INCLUDE" => {
                    let member = operands.get("MEMBER").unwrap_or_default();
                    let group = self
                        .member(member)?
                        .ok_or_else(|| fault(at, format!("member {member} is not in --seq-dir")))?;
                    self.expand(&group, caller, depth + 1)?;
                }
                "EXEC" | "IF" | "ELSE" | "ENDIF" => {
                    let (at, operation, name, caller) =
                        (at.clone(), operation.clone(), name.clone(), String::from(caller));
                    self.add(
                        Draft { at, operation, caller, name, text, operands, dds: Vec::new() },
                        depth,
                    )?;
                }
                "DD" => self.add_dd(statement, operands, caller)?,
                "PEND" | "EXPORT" | "OUTPUT" | "SCHEDULE" | "NOTIFY" => {}
                _ => {
                    return Err(fault(
                        at,
                        format!(
                            "`{}` is not a JCL statement that filectl reads",
                            format!("{name} {operation}").trim()
                        ),
                    ));
                }
            }
        }
        Ok(())
    }

    fn start_job(&mut self, name: &str, operands: &Operands) -> Result<(), String> {
        self.job.name = name.into();
        self.job.cond =
            Cond::parse(operands.get("COND"), &|_| Err("a job's COND cannot name a step".into()))?;
        self.job.restart =
            operands.get("RESTART").map(|step| list(step)[0].to_owned()).filter(|step| step != "*");
        self.job.scan_only =
            operands.get("TYPRUN").is_some_and(|run| ["SCAN", "COPY"].contains(&run));
        Ok(())
    }

    fn set<'k>(
        &mut self,
        at: &At,
        values: impl Iterator<Item = &'k (String, String)>,
    ) -> Result<(), Failure> {
        for (name, value) in values {
            if value.len() > MAX_SYMBOL_BYTES {
                return Err(fault(
                    at,
                    format!("the value of {name} is longer than {MAX_SYMBOL_BYTES} characters"),
                ));
            }
            self.symbols.insert(name.clone(), unquote(value));
        }
        Ok(())
    }

    /// The statements of a member of the JCLLIB libraries.
    fn member(&self, member: &str) -> Result<Option<Vec<Statement>>, Failure> {
        let libraries = self.libraries.iter().map(Some).chain([None]);
        let Some(path) =
            libraries.into_iter().find_map(|library| self.options.member(library, member))
        else {
            return Ok(None);
        };
        let name = path.display().to_string();
        let bytes = std::fs::File::open(&path)
            .and_then(filectl_text::read_whole)
            .map_err(|error| Failure::new("", format!("{name}: {error}")))?;
        statement::read(deck::cards(&name, &bytes)?).map(Some)
    }

    fn add(&mut self, draft: Draft, depth: usize) -> Result<(), Failure> {
        let first = self.drafts.len();
        if first >= MAX_STEPS {
            return Err(fault(&draft.at, format!("the job has more than {MAX_STEPS} steps")));
        }
        let called = draft.procedure().map(str::to_owned);
        let procedure = match called.as_ref().map(|name| (name, self.procedures.get(name))) {
            Some((_, Some(statements))) => Some(statements.clone()),
            Some((name, None)) => self.member(name)?,
            None => None,
        };
        // A job's own file may have the name of the procedure that it calls.
        match procedure
            .filter(|statements| statements.iter().all(|statement| statement.operation != "JOB"))
        {
            Some(statements) => self.call(&draft, &statements, depth)?,
            None => self.drafts.push(draft),
        }
        let step = self.drafts[first..].iter().position(|draft| draft.operation == "EXEC");
        (self.called, self.last_dd) = (step.map(|step| (first, first + step)), None);
        Ok(())
    }

    fn call(
        &mut self,
        exec: &Draft,
        statements: &[Statement],
        depth: usize,
    ) -> Result<(), Failure> {
        let (outer, first) = (self.symbols.clone(), self.drafts.len());
        let (header, body) = statements
            .split_at(statements.iter().take(1).filter(|first| first.operation == "PROC").count());
        for header in header {
            let defaults = Operands::parse(&substitute(&header.operands, &outer))
                .map_err(|cause| fault(&header.at, cause))?;
            self.set(&header.at, defaults.keywords.iter())?;
        }
        self.set(&exec.at, exec.operands.keywords.iter())?;
        self.expand(body, &format!("{}{}.", exec.caller, exec.name), depth + 1)?;
        self.symbols = outer;
        for (index, step) in
            self.drafts[first..].iter_mut().filter(|draft| draft.operation == "EXEC").enumerate()
        {
            for keyword in ["COND", "PARM"] {
                let general = exec
                    .operands
                    .get(keyword)
                    .map(|value| if keyword == "PARM" && index > 0 { "" } else { value });
                let Some(value) =
                    exec.operands.get(&format!("{keyword}.{}", step.name)).or(general)
                else {
                    continue;
                };
                step.operands.keywords.push((keyword.into(), value.into()));
            }
        }
        Ok(())
    }

    fn add_dd(
        &mut self,
        statement: &Statement,
        operands: Operands,
        caller: &str,
    ) -> Result<(), Failure> {
        let at = &statement.at;
        let Some((first, mut step)) = self.called else {
            let is_library = ["JOBLIB", "JOBCAT", ""].contains(&statement.name.as_str())
                && self.drafts.is_empty();
            return if is_library {
                Ok(())
            } else {
                Err(fault(at, "this DD or data belongs to no step"))
            };
        };
        let (step_name, name) = statement
            .name
            .split_once('.')
            .map_or((None, &*statement.name), |(step, name)| (Some(step), name));
        if let Some(step_name) = step_name.filter(|_| self.drafts[step].procedure().is_none()) {
            let found = self.drafts[first..]
                .iter()
                .position(|draft| draft.operation == "EXEC" && draft.name == step_name);
            step = first
                + found
                    .ok_or_else(|| fault(at, format!("the procedure has no step {step_name}")))?;
        }
        let (name, index) = match self.last_dd.take() {
            Some((name, count)) if statement.name.is_empty() => (name, count),
            _ if name.is_empty() => {
                return Err(fault(at, "this DD has no name, and follows none that has"));
            }
            _ => (name.into(), 0),
        };
        (self.called, self.last_dd) = (Some((first, step)), Some((name.clone(), index + 1)));

        let dd = self.dd(statement, operands);
        let draft = &mut self.drafts[step];
        let overrides = draft.caller != caller;
        let may_repeat =
            IDLE_DDS.contains(&name.as_str()) || matches!(draft.program(), Program::Other(_));
        let Some((_, parts)) = draft.dds.iter_mut().find(|(own, _)| *own == name) else {
            draft.dds.push((name, vec![dd]));
            return Ok(());
        };
        match parts.get_mut(index) {
            None => parts.push(dd),
            Some(part) if overrides => {
                if dd.operands.first.is_some() {
                    (part.data, part.renumbered) = (dd.data, dd.renumbered);
                }
                part.operands.merge(dd.operands);
                part.at = dd.at;
            }
            Some(_) if may_repeat => {}
            Some(_) => {
                return Err(fault(
                    at,
                    format!(
                        "the step already has a DD {name}; is there data after a /* in column 1?"
                    ),
                ));
            }
        }
        Ok(())
    }

    fn dd(&self, statement: &Statement, operands: Operands) -> Dd {
        let has_symbols = operands.get("SYMBOLS").is_some();
        let is_commands = statement.name.ends_with("SYSIN");
        let card = |card: &Card| {
            // A sequence number is known by its columns, so it goes before symbols move them.
            let text = if statement.numbered || (is_commands && has_symbols) {
                card.unnumbered()
            } else {
                &card.text
            };
            Card {
                at: card.at.clone(),
                text: if has_symbols { substitute(text, &self.symbols) } else { text.into() },
            }
        };
        let renumbered = statement.numbered && !is_commands && !statement.data.is_empty();
        Dd {
            at: statement.at.clone(),
            operands,
            data: statement.data.iter().map(card).collect(),
            renumbered,
        }
    }
}
