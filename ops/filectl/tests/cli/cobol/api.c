#include <assert.h>
#include <filectl.h>
#include <string.h>

#define ARGS(...) (args = (filectl_args){.size = sizeof args, __VA_ARGS__}, &args)
#define KEYED(...) ARGS(.file = "ACCT", .ridfld = key, .ridfld_length = 2, __VA_ARGS__)

int main(void) {
    assert(!filectl_open("absent.toml") && strstr(filectl_error(), "absent.toml"));
    filectl_region *region = filectl_open(NULL);
    filectl_task *task = filectl_begin(region);
    filectl_args args;
    char key[3] = "01", area[3];
    unsigned char rcode[6];

    assert(filectl_write(task, KEYED(.from = "01one", .length = 5)) == FILECTL_NORMAL);
    assert(filectl_write(task, &args) == FILECTL_DUPREC && filectl_resp2(task) == 150);
    filectl_eibrcode(task, rcode);
    assert(rcode[0] == 0x82 && *filectl_message(task) && !*filectl_abend_code(task));
    assert(filectl_read(task, KEYED(.into = area, .length = 3, .options = FILECTL_TOKEN)) == FILECTL_LENGERR);
    assert(args.length == 5 && !memcmp(area, "01o", 3));
    args.from = "01uno";
    assert(!filectl_rewrite(task, &args) && !*filectl_message(task));
    key[1] = '2';
    assert(!filectl_write(task, KEYED(.from = "02two", .length = 5)) && !filectl_syncpoint(task));

    assert(!filectl_startbr(task, KEYED(.options = FILECTL_GENERIC | FILECTL_GTEQ)));
    assert(!filectl_readnext(task, &args) && !strcmp(key, "01") && !memcmp(args.set, "01uno", 5));
    memset(key, 0xFF, 2);
    assert(!filectl_resetbr(task, KEYED()) && !filectl_readprev(task, &args) && !strcmp(key, "02"));
    assert(!filectl_endbr(task, &args) && !filectl_unlock(task, &args));
    assert(!filectl_delete(task, KEYED(.options = FILECTL_GENERIC, .keylength = 1)) && args.numrec == 2);
    assert(!filectl_rollback(task));

    uint32_t rba = 0;
    assert(!filectl_write(task, ARGS(.file = "LOG", .ridfld = &rba, .options = FILECTL_RBA, .from = "12345678", .length = 8)));
    assert(!filectl_write(task, &args) && rba == 8 && !filectl_read(task, &args));
    assert(!filectl_read(task, KEYED(.options = FILECTL_TOKEN)) && filectl_read(task, &args) == FILECTL_ABEND);
    assert(!strcmp(filectl_abend_code(task), "AFCG"));

    assert(filectl_read(task, NULL) == FILECTL_INVREQ && filectl_read(NULL, &args) == FILECTL_INVREQ);
    assert(filectl_read(task, ARGS(.file = NULL)) == FILECTL_INVREQ);
    assert(filectl_read(task, KEYED(.options = FILECTL_RBA | FILECTL_RRN)) == FILECTL_INVREQ);
    assert(filectl_write(task, KEYED(.from = "02", .length = -1)) == FILECTL_INVREQ);
    assert(!filectl_delete(task, KEYED()));
    filectl_end(task);
    return filectl_close(region);
}
