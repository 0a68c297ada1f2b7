/* Berkeley DB: a B-tree, and a Queue for the history, which locks records and not pages. The
 * environment is private to the process, and its log files are zeroed ahead. Each function returns
 * 0 or an error number. */
#include <db.h>
#include <stdlib.h>
#include <string.h>

enum { KEY = 16, RECORD = 300, BODY = RECORD - KEY, BULK = 1 << 16 };

#define TRY(call) do { int failed = (call); if (failed) return failed; } while (0)
#define AREA(bytes, length) \
    (DBT){.data = (void *)(bytes), .size = (length), .ulen = (length), .flags = DB_DBT_USERMEM}

struct store { DB_ENV *env; DB *accounts, *history; };

/* A load runs with no locks and no log. */
int bdb_open(struct store *s, const char *dir, size_t cache, int loading) {
    u_int32_t shared = DB_INIT_LOCK | DB_INIT_LOG | DB_INIT_TXN | DB_THREAD;
    u_int32_t flags = DB_CREATE | (loading ? 0 : DB_AUTO_COMMIT | DB_THREAD);
    TRY(db_env_create(&s->env, 0));
    TRY(s->env->set_cachesize(s->env, cache >> 30, cache & ((1 << 30) - 1), 1));
    TRY(s->env->set_lg_bsize(s->env, 1 << 20));
    TRY(s->env->set_lg_max(s->env, 16 << 20));
    TRY(s->env->log_set_config(s->env, DB_LOG_ZERO, 1));
    TRY(s->env->set_lk_detect(s->env, DB_LOCK_DEFAULT));
    TRY(s->env->open(s->env, dir, DB_CREATE | DB_PRIVATE | DB_INIT_MPOOL | (loading ? 0 : shared), 0));
    TRY(db_create(&s->accounts, s->env, 0));
    TRY(s->accounts->open(s->accounts, NULL, "accounts", NULL, DB_BTREE, flags, 0));
    TRY(db_create(&s->history, s->env, 0));
    TRY(s->history->set_re_len(s->history, RECORD));
    return s->history->open(s->history, NULL, "history", NULL, DB_QUEUE, flags, 0);
}

int bdb_close(const struct store *s) {
    TRY(s->accounts->close(s->accounts, 0));
    TRY(s->history->close(s->history, 0));
    return s->env->close(s->env, 0);
}

int bdb_checkpoint(const struct store *s) { return s->env->txn_checkpoint(s->env, 0, 0, 0); }

int bdb_load(const struct store *s, const char *records, size_t count) {
    DBC *cursor;
    TRY(s->accounts->cursor(s->accounts, NULL, &cursor, DB_CURSOR_BULK));
    for (; count--; records += RECORD)
        TRY(cursor->put(cursor, &AREA(records, KEY), &AREA(records + KEY, BODY), DB_KEYLAST));
    return cursor->close(cursor);
}

int bdb_read(const struct store *s, const char *key, char *record) {
    memcpy(record, key, KEY);
    return s->accounts->get(s->accounts, NULL, &AREA(key, KEY), &AREA(record + KEY, BODY), 0);
}

/* Bulk retrieval, which copies whole pages. */
int bdb_scan(const struct store *s, void (*each)(void *, const char *, const char *), void *state) {
    static _Thread_local u_int32_t buffer[BULK / 4];
    char last[KEY];
    DBT pairs = AREA(buffer, BULK);
    DBC *cursor;
    int code;
    TRY(s->accounts->cursor(s->accounts, NULL, &cursor, 0));
    while (!(code = cursor->get(cursor, &AREA(last, KEY), &pairs, DB_NEXT | DB_MULTIPLE_KEY))) {
        void *place, *key, *body;
        u_int32_t key_length, length;
        for (DB_MULTIPLE_INIT(place, &pairs);;) {
            DB_MULTIPLE_KEY_NEXT(place, &pairs, key, key_length, body, length);
            if (!place) break;
            if (key_length == KEY && length == BODY) each(state, key, body);
        }
    }
    TRY(cursor->close(cursor));
    return code == DB_NOTFOUND ? 0 : code;
}

static int change(const struct store *s, DB_TXN *txn, const char *keys, const char *history) {
    unsigned char body[BODY];
    db_recno_t number;
    for (const char *key = keys; key < keys + 3 * KEY; key += KEY) {
        TRY(s->accounts->get(s->accounts, txn, &AREA(key, KEY), &AREA(body, BODY), DB_RMW));
        for (int digit = 7; digit >= 0 && !++body[digit]; digit--) {}
        TRY(s->accounts->put(s->accounts, txn, &AREA(key, KEY), &AREA(body, BODY), 0));
    }
    DBT appended = AREA(&number, sizeof number);
    return s->history->put(s->history, txn, &appended, &AREA(history, RECORD), DB_APPEND);
}

int bdb_transact(const struct store *s, const char *keys, const char *history) {
    for (;;) {
        DB_TXN *txn;
        TRY(s->env->txn_begin(s->env, NULL, &txn, 0));
        int code = change(s, txn, keys, history);
        if (!code) return txn->commit(txn, 0);
        TRY(txn->abort(txn));
        if (code != DB_LOCK_DEADLOCK) return code;
    }
}

int bdb_count_history(const struct store *s, u_int32_t *count) {
    DB_QUEUE_STAT *statistics;
    TRY(s->history->stat(s->history, NULL, &statistics, 0));
    *count = statistics->qs_ndata;
    free(statistics);
    return 0;
}
