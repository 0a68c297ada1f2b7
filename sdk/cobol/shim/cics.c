/* The part of EXEC CICS that needs libcob: reading operands, and entering and leaving programs. */
#include "shim.h"

#include <setjmp.h>
#include <string.h>

/* A program that the task began with, or that LINK called. */
struct level {
    struct level *outer;
    cob_module *caller;
    jmp_buf leave;
};

static struct level *level;

/* libcob's clock, so that COB_CURRENT_DATE applies. */
static void now(int32_t parts[7]) {
    struct cob_time t = cob_get_current_date_and_time();
    int32_t all[] = {t.year, t.month, t.day_of_month, t.hour, t.minute, t.second, t.nanosecond / 1000000};
    memcpy(parts, all, sizeof all);
}

/* Runs the program of an ACTION_LINK, and returns the phase to report. */
static int link_to(const struct filectl_exec *exec) {
    cob_global *global = cob_get_global_ptr();
    char name[COB_MAX_WORDLEN + 1] = "";
    strncat(name, exec->link_program, COB_MAX_WORDLEN);
    for (cob_module *active = global->cob_current_module; active; active = active->next)
        if (!strcmp(active->module_name, name))
            return PHASE_ACTIVE_PROGRAM;
    int (*program)(void *, void *) = (int (*)(void *, void *))cob_resolve_cobol(name, 0, 0);
    if (!program)
        return PHASE_NO_PROGRAM;
    struct level here = {level, global->cob_current_module};
    level = &here;
    /* Only COBOL programs and DFHEI1 lie between this and the longjmp. */
    if (!setjmp(here.leave)) {
        global->cob_call_params = 2;
        program(exec->link_eib, exec->link_commarea);
    }
    level = here.outer;
    cob_cancel(name); /* Each LINK has fresh working storage. */
    return PHASE_RETURNED;
}

/* Leaves every program of this level, as each would have at its GOBACK. */
static void __attribute__((noreturn)) unwind(void) {
    cob_global *global = cob_get_global_ptr();
    while (global->cob_current_module != level->caller) {
        cob_module *module = global->cob_current_module;
        module->module_active -= module->module_active > 0;
        if (module->module_ref_count && *module->module_ref_count)
            --*module->module_ref_count;
        cob_module_leave(module);
    }
    longjmp(level->leave, 1);
}

/* A binary item takes the whole number whatever its PICTURE, as it does from CICS. */
static void store_number(const cob_field *field, int64_t number) {
    cob_field_attr from = {COB_TYPE_NUMERIC_BINARY, 18, 0, COB_FLAG_HAVE_SIGN | COB_FLAG_REAL_BINARY};
    cob_field_attr to = *field->attr;
    to.flags &= ~COB_FLAG_BINARY_TRUNC;
    cob_move(&(cob_field){sizeof number, (unsigned char *)&number, &from},
             &(cob_field){field->size, field->data, &to});
}

int DFHEI1(unsigned char *eib, ...) {
    cob_global *global = cob_get_global_ptr();
    cob_module *module = global->cob_current_module;
    cob_field **parameters = module->cob_procedure_params;
    size_t count = global->cob_call_params - 2;
    cob_field fields[count + 1];
    struct filectl_value values[count + 1];
    for (size_t n = 0; n < count; n++) {
        cob_field *field = &fields[n];
        *field = *parameters[n + 2];
        _Bool numeric = field->data && COB_FIELD_IS_NUMERIC(field) && !COB_FIELD_IS_POINTER(field);
        values[n] = (struct filectl_value){field->data, field->size, numeric ? cob_get_llint(field) : 0, numeric};
    }
    struct filectl_exec exec = {now, module->module_name, eib, (char *)parameters[1]->data,
                                parameters[1]->size, values, count, PHASE_COMMAND};
    int action;
    while ((action = filectl_cics_exec(&exec)) == ACTION_LINK)
        exec.phase = link_to(&exec);
    for (size_t n = 0; n < count; n++)
        if (values[n].number_changed)
            store_number(&fields[n], values[n].number);
    if (action == FILECTL_FATAL)
        filectl_shim_abend();
    /* A GOBACK follows each RETURN, and is enough unless the program was CALLed. */
    if (level && (action == ACTION_UNWIND || (action == ACTION_RETURN && module->next != level->caller)))
        unwind();
    if (action == ACTION_UNWIND)
        cob_stop_run(0);
    return action < 0 ? 0 : action;
}
