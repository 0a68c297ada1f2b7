/* The C API of filectl: CICS file commands and SYNCPOINT. Link with -lfilectl.
 * docs/c-api.md has an example. */
#ifndef FILECTL_H
#define FILECTL_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Any thread may use a region. A task is for one thread at a time. */
typedef struct filectl_region filectl_region;
typedef struct filectl_task filectl_task;

/* RESP: what a command returns. After FILECTL_ABEND the unit of work has been backed out. */
enum {
    FILECTL_NORMAL = 0,
    FILECTL_ABEND = 1,
    FILECTL_FILENOTFOUND = 12,
    FILECTL_NOTFND = 13,
    FILECTL_DUPREC = 14,
    FILECTL_DUPKEY = 15,
    FILECTL_INVREQ = 16,
    FILECTL_IOERR = 17,
    FILECTL_NOSPACE = 18,
    FILECTL_NOTOPEN = 19,
    FILECTL_ENDFILE = 20,
    FILECTL_ILLOGIC = 21,
    FILECTL_LENGERR = 22,
    FILECTL_SYSIDERR = 53,
    FILECTL_ISCINVREQ = 54,
    FILECTL_NOTAUTH = 70,
    FILECTL_SUPPRESSED = 72,
    FILECTL_ROLLEDBACK = 82,
    FILECTL_DISABLED = 84,
    FILECTL_LOADING = 94,
    FILECTL_LOCKED = 100,
    FILECTL_RECORDBUSY = 101,
    FILECTL_CHANGED = 105
};

/* The options that take no value, for filectl_args.options. */
enum {
    FILECTL_GENERIC = 1 << 0,
    FILECTL_GTEQ = 1 << 1,
    FILECTL_EQUAL = 1 << 2,
    FILECTL_UPDATE = 1 << 3,
    FILECTL_TOKEN = 1 << 4, /* a read sets `token`; REWRITE, DELETE and UNLOCK use it */
    FILECTL_MASSINSERT = 1 << 5,
    FILECTL_NOSUSPEND = 1 << 6,
    FILECTL_UNCOMMITTED = 1 << 7,
    FILECTL_CONSISTENT = 1 << 8,
    FILECTL_REPEATABLE = 1 << 9,
    FILECTL_RBA = 1 << 16,  /* `ridfld` points to a uint32_t */
    FILECTL_XRBA = 1 << 17, /* to a uint64_t */
    FILECTL_RRN = 1 << 18,  /* to a uint32_t */
    FILECTL_DEBKEY = 1 << 19,
    FILECTL_DEBREC = 1 << 20
};

/* The arguments of a command. Zero or NULL leaves one out. Start from FILECTL_ARGS_INIT. */
typedef struct filectl_args {
    size_t size; /* of this struct, which later releases may lengthen */
    const char *file;
    const char *sysid;
    /* READNEXT, READPREV and a WRITE to an ESDS store the record's identifier here, if it fits.
     * A key shorter than the file's is padded with blanks. */
    void *ridfld;
    size_t ridfld_length; /* not needed with RBA, XRBA or RRN */
    const void *from;
    void *into;
    /* Of `from` or `into`. A read that delivers a record sets it to the record's true length. */
    size_t length;
    /* A read without `into` points this at the record, until the task's next command. */
    const void *set;
    uint64_t numrec; /* DELETE sets it */
    uint32_t options;
    int32_t keylength; /* with GENERIC, 0 is a length too */
    uint32_t token;
    int16_t reqid;
    int16_t reserved;
} filectl_args;

#define FILECTL_ARGS_INIT {sizeof(filectl_args), 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0}

/* Opens the region whose region.toml is at `config`; for NULL, that of FILECTL_CONFIG or of the
 * current directory. It connects if `filectl serve` is running there. Returns NULL on failure. */
filectl_region *filectl_open(const char *config);
/* Backs out tasks that have not committed, and frees the region. Returns 0, or -1 on failure. */
int filectl_close(filectl_region *region);
/* Starts a task. Returns NULL on failure. */
filectl_task *filectl_begin(filectl_region *region);
/* Backs out what the task has not committed, and frees it. */
void filectl_end(filectl_task *task);
/* Why this thread's last filectl_open, filectl_close or filectl_begin failed. */
const char *filectl_error(void);

int filectl_read(filectl_task *task, filectl_args *args);
int filectl_write(filectl_task *task, filectl_args *args);
int filectl_rewrite(filectl_task *task, filectl_args *args);
int filectl_delete(filectl_task *task, filectl_args *args);
int filectl_unlock(filectl_task *task, filectl_args *args);
int filectl_startbr(filectl_task *task, filectl_args *args);
int filectl_resetbr(filectl_task *task, filectl_args *args);
int filectl_readnext(filectl_task *task, filectl_args *args);
int filectl_readprev(filectl_task *task, filectl_args *args);
int filectl_endbr(filectl_task *task, filectl_args *args);
int filectl_syncpoint(filectl_task *task);
int filectl_rollback(filectl_task *task);

/* About the task's last command. The text, which is empty after NORMAL, lasts until its next. */
int filectl_resp2(const filectl_task *task);
void filectl_eibrcode(const filectl_task *task, unsigned char eibrcode[6]);
const char *filectl_abend_code(filectl_task *task);
const char *filectl_message(filectl_task *task);

#ifdef __cplusplus
}
#endif

#endif
