/* What a program's shim and libfilectl share. src/shim.rs is the other side.
 * Built programs hold these structs and numbers, so they never change: add new functions instead. */
#pragma once
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>

#include <libcob.h>

/* In place of a status or an action: the cause has been printed, and the program must abend. */
#define FILECTL_FATAL (-1)

enum { SHARE_UNSAID, SHARE_EXCLUSIVE, SHARE_AUTOMATIC, SHARE_MANUAL };

/* A SELECT with its FD. */
struct filectl_select {
    const char *name;
    size_t name_length;
    const uint32_t *keys; /* the length and the offset of each, the primary first */
    const uint8_t *duplicates;
    size_t key_count; /* 0 for a RELATIVE file */
    size_t shortest, longest;
    uint64_t highest_number; /* that the RELATIVE KEY can hold */
    int32_t sharing;
    _Bool sequential, optional, multiple_locks, has_status;
};

enum {
    VERB_READ, VERB_NEXT, VERB_PREVIOUS, VERB_WRITE, VERB_REWRITE, VERB_DELETE, VERB_UNLOCK,
    VERB_START_EQ, VERB_START_GT, VERB_START_GE, VERB_START_LT, VERB_START_LE
};
enum { LOCK_UNSAID, LOCK_NONE, LOCK_TAKE, LOCK_WAIT };

struct filectl_statement {
    int32_t verb, lock;
    size_t key, key_length;
    unsigned char *record;
    size_t length;   /* in for a write, out for a read */
    uint64_t number; /* the relative key, in and out */
};

int filectl_cobol_open(const struct filectl_select *, int mode, size_t *handle);
int filectl_cobol_statement(size_t handle, struct filectl_statement *);
int filectl_cobol_close(size_t handle, _Bool source_commits);
int filectl_cobol_delete_file(const struct filectl_select *);
int filectl_cobol_syncpoint(_Bool rollback);
int filectl_cobol_end(_Bool normal);

struct filectl_value {
    unsigned char *data;
    size_t size;
    int64_t number;
    _Bool numeric, number_changed;
};

/* An action that is not negative is the number of a label, or 0 to carry on. */
enum { ACTION_LINK = -2, ACTION_RETURN = -3, ACTION_UNWIND = -4 };
enum { PHASE_COMMAND, PHASE_RETURNED, PHASE_NO_PROGRAM, PHASE_ACTIVE_PROGRAM };

struct filectl_exec {
    void (*clock)(int32_t year_to_millisecond[7]);
    const char *program;
    unsigned char *eib;
    const char *descriptor;
    size_t descriptor_length;
    struct filectl_value *values;
    size_t value_count;
    int32_t phase;
    /* With ACTION_LINK. */
    const char *link_program;
    unsigned char *link_eib, *link_commarea;
};

int filectl_cics_begin(struct filectl_exec *);
int filectl_cics_exec(struct filectl_exec *);

/* Backs out and ends the process. */
void filectl_shim_abend(void) __attribute__((noreturn));
