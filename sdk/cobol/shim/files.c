/* Gives INDEXED and RELATIVE files to libfilectl, and leaves the rest to libcob.
 *
 * These functions stand in for libcob's of the same names. GnuCOBOL's own hook, -fcallfh, never
 * sees COMMIT, ROLLBACK, UNLOCK, DELETE FILE or SORT, and loses record lengths and relative keys. */
#define _GNU_SOURCE
#include "shim.h"

#include <dlfcn.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#define STOCK(name)                                                                                \
    ({                                                                                             \
        static __typeof__(name) *stock;                                                            \
        stock ? stock : (stock = (__typeof__(name) *)dlsym(RTLD_NEXT, #name));                     \
    })

/* Whatever does not end here normally, such as a signal, commits nothing. */
static void __attribute__((noreturn)) end(_Bool normal, int status) {
    static _Bool ending;
    if (!normal)
        filectl_cobol_end(0);
    if (!ending && cob_is_initialized()) {
        ending = 1;
        cob_tidy(); /* Exit procedures may still use files. */
    }
    exit(filectl_cobol_end(1) == FILECTL_FATAL ? 1 : status);
}

void filectl_shim_abend(void) { end(0, 1); }

/* libcob ends up here too, after a run-time error. */
void cob_stop_run(const int status) {
    Dl_info caller, libcob;
    _Bool known = dladdr(__builtin_return_address(0), &caller) && dladdr(STOCK(cob_stop_run), &libcob);
    end(known && caller.dli_fbase != libcob.dli_fbase, status);
}

/* The way that programs written for z/OS abend. */
int __attribute__((weak)) CEE3ABD(void) {
    int code = cob_get_num_params() > 0 ? (int)cob_get_s64_param(1) : 0;
    fprintf(stderr, "filectl: abend U%04d\n", code);
    filectl_shim_abend();
}

static _Bool is_ours(const cob_file *f) {
    return f->organization == COB_ORG_INDEXED || f->organization == COB_ORG_RELATIVE;
}

/* 0 unless we have it open. libcob has the right status for any use of a closed file. */
static size_t handle(const cob_file *f) { return f && is_ours(f) ? (size_t)f->extfh_ptr : 0; }

static int checked(int status) {
    if (status == FILECTL_FATAL)
        filectl_shim_abend();
    return status;
}

static void set_status(cob_file *f, cob_field *field, int status) {
    static const int exceptions[] = {
        0, COB_EC_I_O_AT_END, COB_EC_I_O_INVALID_KEY, COB_EC_I_O_PERMANENT_ERROR,
        COB_EC_I_O_LOGIC_ERROR, COB_EC_I_O_RECORD_OPERATION, COB_EC_I_O_FILE_SHARING,
        COB_EC_I_O, COB_EC_I_O, COB_EC_I_O_IMP};
    cob_global *global = cob_get_global_ptr();
    global->cob_error_file = f;
    global->cob_exception_code = 0;
    if (checked(status) >= 10)
        cob_set_exception(exceptions[status / 10]);
    f->file_status[0] = '0' + status / 10;
    f->file_status[1] = '0' + status % 10;
    if (field)
        memcpy(field->data, f->file_status, 2);
}

static cob_field *relative_key(const cob_file *f) {
    return f->organization == COB_ORG_RELATIVE && f->keys ? f->keys[0].field : NULL;
}

static struct filectl_select describe(const cob_file *f, const cob_field *status) {
    struct filectl_select select = {
        .name = f->assign && f->assign->data ? (char *)f->assign->data : "",
        .name_length = f->assign && f->assign->data ? f->assign->size : 0,
        .shortest = f->record_min,
        .longest = f->record_max,
        .highest_number = INT32_MAX,
        .sequential = f->access_mode == COB_ACCESS_SEQUENTIAL,
        .optional = f->flag_optional,
        .multiple_locks = f->lock_mode & COB_LOCK_MULTIPLE,
        .has_status = status,
    };
    const cob_field *number = relative_key(f);
    /* The key that cobc makes for a file without one has no digits. */
    int digits = number && !COB_FIELD_REAL_BINARY(number) ? COB_FIELD_DIGITS(number) : 0;
    if (digits > 0 && digits < 10) {
        select.highest_number = 0;
        while (digits-- > 0)
            select.highest_number = select.highest_number * 10 + 9;
    }
    return select;
}

/* VSAM has neither keys in scattered parts nor sparse ones. */
static _Bool describe_key(const cob_file *f, const cob_file_key *key, uint32_t *place) {
    const unsigned char *start = (key->count_components ? key->component[0] : key->field)->data;
    place[0] = key->count_components ? 0 : key->field->size;
    place[1] = start - f->record->data;
    for (int part = 0; part < key->count_components; part++) {
        if (key->component[part]->data != start + place[0])
            return 0;
        place[0] += key->component[part]->size;
    }
    return !key->tf_suppress;
}

static int open_ours(cob_file *f, int mode, int sharing, const cob_field *status_field) {
    struct filectl_select select = describe(f, status_field);
    uint32_t keys[2 * f->nkeys + 1];
    uint8_t duplicates[f->nkeys + 1];
    select.keys = keys;
    select.duplicates = duplicates;
    select.key_count = f->organization == COB_ORG_INDEXED ? f->nkeys : 0;
    for (size_t n = 0; n < select.key_count; n++) {
        duplicates[n] = f->keys[n].tf_duplicates != 0;
        if (!describe_key(f, &f->keys[n], keys + 2 * n)) {
            fprintf(stderr, "filectl: %s: status 91: a key cannot be split or have SUPPRESS\n", f->select_name);
            return 91;
        }
    }
    select.sharing = (sharing | f->lock_mode) & COB_FILE_EXCLUSIVE ? SHARE_EXCLUSIVE
                     : f->lock_mode & COB_LOCK_MANUAL             ? SHARE_MANUAL
                     : f->lock_mode & COB_LOCK_AUTOMATIC          ? SHARE_AUTOMATIC
                                                                  : SHARE_UNSAID;
    size_t opened = 0;
    int status = filectl_cobol_open(&select, mode, &opened);
    f->extfh_ptr = (void *)opened;
    f->open_mode = opened ? mode : COB_OPEN_CLOSED;
    return status;
}

void cob_open(cob_file *f, const int mode, const int sharing, cob_field *status) {
    if (!is_ours(f))
        return STOCK(cob_open)(f, mode, sharing, status);
    f->last_open_mode = mode;
    set_status(f, status,
               f->open_mode == COB_OPEN_LOCKED   ? 38
               : f->open_mode != COB_OPEN_CLOSED ? 41
                                                 : open_ours(f, mode, sharing, status));
}

void cob_close(cob_file *f, cob_field *status, const int option, const int forget) {
    if (!f || !is_ours(f))
        return STOCK(cob_close)(f, status, option, forget);
    if (!handle(f))
        return set_status(f, status, 42);
    int closed = filectl_cobol_close(handle(f), FILECTL_SOURCE_COMMITS);
    f->extfh_ptr = NULL;
    f->open_mode = option == COB_CLOSE_LOCK ? COB_OPEN_LOCKED : COB_OPEN_CLOSED;
    set_status(f, status, closed);
}

void cob_delete_file(cob_file *f, cob_field *status) {
    if (!is_ours(f))
        return STOCK(cob_delete_file)(f, status);
    struct filectl_select select = describe(f, status);
    set_status(f, status,
               f->open_mode == COB_OPEN_LOCKED ? 38 : handle(f) ? 41 : filectl_cobol_delete_file(&select));
}

static void perform(cob_file *f, struct filectl_statement statement, cob_field *status_field) {
    cob_field *number = relative_key(f);
    int verb = statement.verb;
    _Bool steps = verb == VERB_NEXT || verb == VERB_PREVIOUS;
    _Bool appends = verb == VERB_WRITE && f->access_mode == COB_ACCESS_SEQUENTIAL;
    statement.record = f->record->data;
    if (number && !steps && verb < VERB_START_EQ)
        statement.number = cob_get_llint(number);
    int status = checked(filectl_cobol_statement(handle(f), &statement));
    if (status < 10 && number && (steps || appends))
        cob_set_int(number, (int)statement.number);
    if (status < 10 && (steps || verb == VERB_READ)) {
        f->record->size = statement.length;
        if (f->variable_record)
            cob_set_int(f->variable_record, (int)statement.length);
    }
    set_status(f, status_field, status);
}

/* Which key a data item is or starts, preferring one of the same size. */
static size_t key_number(const cob_file *f, const cob_field *item) {
    size_t starts = 0;
    for (size_t n = f->organization == COB_ORG_INDEXED && item ? f->nkeys : 0; n-- > 0;) {
        const cob_field *key = f->keys[n].field;
        if (key->data != item->data)
            continue;
        if (key->size == item->size)
            return n;
        if (key->size > item->size)
            starts = n;
    }
    return starts;
}

static int lock_phrase(int options) {
    return options & COB_READ_WAIT_LOCK                          ? LOCK_WAIT
           : options & (COB_READ_NO_LOCK | COB_READ_IGNORE_LOCK) ? LOCK_NONE
           : options & (COB_READ_LOCK | COB_READ_KEPT_LOCK)      ? LOCK_TAKE
                                                                 : LOCK_UNSAID;
}

void cob_read(cob_file *f, cob_field *key, cob_field *status, const int options) {
    if (!handle(f))
        return STOCK(cob_read)(f, key, status, options);
    if (!key)
        return cob_read_next(f, status, options);
    perform(f, (struct filectl_statement){VERB_READ, lock_phrase(options), key_number(f, key)}, status);
}

void cob_read_next(cob_file *f, cob_field *status, const int options) {
    if (!handle(f))
        return STOCK(cob_read_next)(f, status, options);
    int verb = options & COB_READ_PREVIOUS ? VERB_PREVIOUS : VERB_NEXT;
    perform(f, (struct filectl_statement){verb, lock_phrase(options)}, status);
}

void cob_start(cob_file *f, const int relation, cob_field *key, cob_field *size, cob_field *status) {
    static const int verbs[] = {
        [COB_EQ] = VERB_START_EQ, [COB_LT] = VERB_START_LT, [COB_LE] = VERB_START_LE,
        [COB_GT] = VERB_START_GT, [COB_GE] = VERB_START_GE, [COB_NE] = VERB_START_GT,
        [COB_FI] = VERB_START_GE, [COB_LA] = VERB_START_LE};
    if (!handle(f))
        return STOCK(cob_start)(f, relation, key, size, status);
    struct filectl_statement statement = {verbs[relation], LOCK_NONE, key_number(f, key)};
    /* FIRST and LAST compare no bytes at all. */
    if (relation != COB_FI && relation != COB_LA) {
        int length = size ? cob_get_int(size) : (int)key->size;
        if (length < 1 || (size_t)length > key->size)
            return set_status(f, status, 23);
        statement.key_length = relative_key(f) ? sizeof statement.number : (size_t)length;
        int64_t number = relative_key(f) ? cob_get_llint(key) : 0;
        statement.number = number < 0 ? 0 : number;
    }
    perform(f, statement, status);
}

static void store(cob_file *f, int verb, const cob_field *record, cob_field *status) {
    size_t length = f->variable_record ? (size_t)cob_get_int(f->variable_record) : record->size;
    length = length < record->size ? length : record->size;
    perform(f, (struct filectl_statement){.verb = verb, .length = length}, status);
}

void cob_write(cob_file *f, cob_field *record, const int options, cob_field *status, const unsigned int eop) {
    if (!handle(f))
        return STOCK(cob_write)(f, record, options, status, eop);
    store(f, VERB_WRITE, record, status);
}

void cob_rewrite(cob_file *f, cob_field *record, const int options, cob_field *status) {
    if (!handle(f))
        return STOCK(cob_rewrite)(f, record, options, status);
    store(f, VERB_REWRITE, record, status);
}

void cob_delete(cob_file *f, cob_field *status) {
    if (!handle(f))
        return STOCK(cob_delete)(f, status);
    perform(f, (struct filectl_statement){VERB_DELETE}, status);
}

void cob_unlock_file(cob_file *f, cob_field *status) {
    if (!handle(f))
        return STOCK(cob_unlock_file)(f, status);
    perform(f, (struct filectl_statement){VERB_UNLOCK}, status);
}

void cob_commit(void) {
    STOCK(cob_commit)();
    checked(filectl_cobol_syncpoint(0));
}

void cob_rollback(void) {
    STOCK(cob_rollback)();
    checked(filectl_cobol_syncpoint(1));
}

/* libcob's SORT and MERGE pass over every failure of their files, which would lose records. */
static void require_success(const cob_file *f) {
    if (f->file_status[0] != '0') {
        fprintf(stderr, "filectl: SORT or MERGE failed: %s has status %.2s\n", f->select_name, f->file_status);
        filectl_shim_abend();
    }
}

static void copy_record(cob_file *to, const cob_file *from) {
    size_t size = from->record->size < to->record_max ? from->record->size : to->record_max;
    memmove(to->record->data, from->record->data, size);
    memset(to->record->data + size, ' ', to->record_max - size);
}

void cob_file_sort_using(cob_file *sort, cob_file *f) {
    if (!is_ours(f))
        return STOCK(cob_file_sort_using)(sort, f);
    cob_open(f, COB_OPEN_INPUT, 0, NULL);
    require_success(f);
    while (cob_read_next(f, NULL, COB_READ_NEXT), f->file_status[0] != '1') {
        require_success(f);
        copy_record(sort, f);
        cob_file_release(sort);
    }
    cob_close(f, NULL, COB_CLOSE_NORMAL, 0);
}

static void give(cob_file *f, const cob_file *sort) {
    _Bool is_text = f->organization == COB_ORG_LINE_SEQUENTIAL || COB_FILE_SPECIAL(f);
    copy_record(f, sort);
    f->record->size = f->record_max;
    if (f->variable_record)
        cob_set_int(f->variable_record, (int)f->record_max);
    cob_write(f, f->record, is_text ? COB_WRITE_BEFORE | COB_WRITE_LINES | 1 : 0, NULL, 0);
    require_success(f);
}

void cob_file_sort_giving(cob_file *sort, const size_t count, ...) {
    cob_file *files[count < 8 ? 8 : count];
    _Bool any_ours = 0;
    va_list list;
    va_start(list, count);
    memset(files, 0, sizeof files);
    for (size_t n = 0; n < count; n++)
        any_ours |= is_ours(files[n] = va_arg(list, cob_file *));
    va_end(list);
    if (!any_ours && count <= 8)
        return STOCK(cob_file_sort_giving)(sort, count, files[0], files[1], files[2], files[3], files[4],
                                           files[5], files[6], files[7]);
    for (size_t n = 0; n < count; n++) {
        /* Records are numbered from 1 whatever the file's access mode. */
        unsigned char access = files[n]->access_mode;
        if (files[n]->organization == COB_ORG_RELATIVE)
            files[n]->access_mode = COB_ACCESS_SEQUENTIAL;
        cob_open(files[n], COB_OPEN_OUTPUT, 0, NULL);
        files[n]->access_mode = access;
        require_success(files[n]);
    }
    while (cob_file_return(sort), sort->file_status[0] != '1') {
        require_success(sort);
        for (size_t n = 0; n < count; n++)
            give(files[n], sort);
    }
    for (size_t n = 0; n < count; n++)
        cob_close(files[n], NULL, COB_CLOSE_NORMAL, 0);
}
