//! The short way for the commonest command: a READ by whole primary key, with no options.
//!
//! It applies only where no later step of the request sequence could refuse the read, lock or
//! journal anything, or look in a second place. All else is left to `read`, with the same results.

use super::faults;
use super::find::set_length;
use super::sequence::{ALLOW_READ, FOR_WAITS};
use super::step::dispatch_to;
use crate::files::OpenFile;
use crate::region::Region;
use crate::sphere::Sphere;
use filectl_plugin::{DataSet, Get, Index, ReadIntegrity};
use filectl_types::{Command, IdKind, Request, Response, Result};

/// The longest area that is offered to the store. It must first be filled, whatever the record's length.
const AREA_BYTES: usize = 1024;

/// Answers the command into a response that is clear, or leaves that clear and returns false.
#[inline(always)]
pub fn answer(
    region: &Region,
    open: &OpenFile,
    request: &Request<'_>,
    response: &mut Response,
) -> bool {
    let Some(key) = whole_key(open, request) else { return false };
    let Some(sphere) = only_place(open) else { return false };
    let (data, longest) = (&mut response.data, open.view.layout.cluster.attributes.maximum_length);
    let found = dispatch_to(region, open, sphere, |store, may_block| {
        copy(store, &Get::new(Index::BASE, key).blocking(may_block), longest as usize, data)
    });
    match found {
        Ok(true) => {
            if let Err(fault) = set_length(open, request, response) {
                response.fault = Some(fault);
            }
        }
        Ok(false) => response.fault = Some(faults::not_found()),
        Err(fault) => {
            response.data.clear();
            // A cache that fails leaves the read to its source.
            if !std::ptr::eq(sphere, &*open.sphere) {
                return false;
            }
            response.fault = Some(fault);
        }
    }
    response.ridfld.extend_from_slice(key);
    true
}

/// Puts a record in `data`, and returns whether there is one.
#[inline(always)]
fn copy(store: &dyn DataSet, get: &Get<'_>, longest: usize, data: &mut Vec<u8>) -> Result<bool> {
    if longest <= AREA_BYTES {
        data.resize(longest.next_multiple_of(8), 0);
        let length = store.copy_record(get, data)?;
        if length.is_none_or(|length| length <= data.len()) {
            data.truncate(length.unwrap_or(0));
            return Ok(length.is_some());
        }
    }
    let mut found = false;
    data.clear();
    store.get(get, &mut |entry| {
        entry.record.clone_into(data);
        found = true;
    })?;
    Ok(found)
}

#[inline(always)]
fn whole_key<'a>(open: &OpenFile, request: &Request<'a>) -> Option<&'a [u8]> {
    if request.command != Command::Read
        || request.id_kind != IdKind::Key
        || !FOR_WAITS.contains(request.options)
    {
        return None;
    }
    let (key, length) = (request.ridfld?, open.view.key?.length);
    let stated = request.key_length.is_none_or(|stated| i64::from(stated) == i64::from(length));
    (key.len() == length as usize && stated && open.view.index == Index::BASE).then_some(key)
}

/// The sphere that has the answer, if asking it is all that there is to do.
#[inline(always)]
fn only_place(open: &OpenFile) -> Option<&Sphere> {
    let config = &open.config;
    let unhindered = config.operations.intersects(ALLOW_READ)
        && config.strings.is_none()
        && config.journal.is_none()
        && open.read_integrity == ReadIntegrity::Uncommitted
        && open.shared.is_none()
        && !open.can.direct
        && open.table.as_ref().map_or(!open.ci_lock, |table| table.is_whole());
    unhindered.then(|| open.valid_cache().map_or(&*open.sphere, |cache| &cache.sphere))
}
