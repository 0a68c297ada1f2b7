/* `main`, for a first program that has parameters. It follows cics.c in one unit. */

#if defined FILECTL_TASK_PROGRAM || defined FILECTL_PARM_PROGRAM
/* libcob would give a program that has no caller the count of the process's arguments. */
static void become_caller(const char *name) {
    static cob_field *parameters[2];
    static cob_module caller = {.cob_procedure_params = parameters};
    caller.module_name = name;
    cob_get_global_ptr()->cob_current_module = &caller;
}
#endif

#ifdef FILECTL_TASK_PROGRAM
int main(int argc, char **argv) {
    cob_init(argc, argv);
    struct filectl_exec exec = {now, FILECTL_TASK_PROGRAM};
    if (filectl_cics_begin(&exec) == FILECTL_FATAL)
        filectl_shim_abend();
    become_caller("(CICS)");
    if (link_to(&exec) != PHASE_RETURNED) {
        fprintf(stderr, "filectl: abend APCT: there is no program %s\n", exec.link_program);
        filectl_shim_abend();
    }
    cob_stop_run(0);
}
#endif

#ifdef FILECTL_PARM_PROGRAM
enum { LONGEST_PARM = 32760 };

/* As on z/OS, the program gets a big-endian halfword with the length, and then the text. */
int main(int argc, char **argv) {
    static unsigned char parm[2 + LONGEST_PARM];
    const char *text = argc > 1 ? argv[1] : "";
    size_t length = strlen(text);
    if (argc > 2 || length > LONGEST_PARM) {
        fprintf(stderr, "usage: %s [PARM], as one argument of up to %d bytes\n", argv[0], LONGEST_PARM);
        return 2;
    }
    memset(parm, ' ', sizeof parm);
    parm[0] = length >> 8;
    parm[1] = length & 0xFF;
    memcpy(parm + 2, text, length);
    cob_init(argc, argv);
    int (*program)(void *) = (int (*)(void *))cob_resolve_cobol(FILECTL_PARM_PROGRAM, 0, 1);
    become_caller("(job)");
    cob_get_global_ptr()->cob_call_params = 1;
    cob_stop_run(program(parm));
}
#endif
