/* The Python face of the engine; no other file here knows Python. sensifit/engine/native.py is
 * its only caller, and vouches for the tables' contents and the arrays' lengths. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <time.h>

#include "evaluate.h"

#define COUNT_TABLE(type, name) +1
enum { N_TABLES = 0 FIRST_ORDER_TABLES(COUNT_TABLE) SECOND_ORDER_TABLES(COUNT_TABLE) };

typedef struct IdleWorkspace {
    Workspace workspace;
    struct IdleWorkspace *next;
} IdleWorkspace;

typedef struct {
    PyObject_HEAD
    Tables tables;
    Py_buffer views[N_TABLES];
    int n_views;
    /* One workspace for each thread that has been evaluating at once. The GIL guards the list. */
    IdleWorkspace *idle;
} Engine;

static const void *hold_table(Engine *self, PyObject *tables, const char *name, size_t row_size) {
    PyObject *array = PyMapping_GetItemString(tables, name);
    if (!array) return NULL;
    Py_buffer *view = &self->views[self->n_views];
    const int status = PyObject_GetBuffer(array, view, PyBUF_C_CONTIGUOUS);
    Py_DECREF(array);
    if (status < 0) return NULL;
    self->n_views++;
    const size_t given =
        (size_t)(view->ndim == 2 ? view->shape[1] * view->itemsize : view->itemsize);
    if (given == row_size || view->len == 0) return view->buf;
    return PyErr_Format(PyExc_ValueError, "rows of %s have %zu bytes, not %zu", name, given,
                        row_size);
}

#define HOLD_TABLE(type, name)                                                                     \
    if (!(self->tables.name = hold_table(self, tables, #name, sizeof(type)))) return NULL;

static const ModelCode *parse_code(PyObject *args, PyObject **tables) {
    PyObject *address;
    if (!PyArg_ParseTuple(args, "OO", &address, tables)) return NULL;
    const ModelCode *code = PyLong_AsVoidPtr(address);
    if (code && code->abi == SENSIFIT_MODEL_ABI) return code;
    PyErr_SetString(PyExc_ValueError, "the model's code was generated for another engine");
    return NULL;
}

static PyObject *hold_first_order(Engine *self, PyObject *args) {
    PyObject *tables;
    if (!(self->tables.code = parse_code(args, &tables))) return NULL;
    FIRST_ORDER_TABLES(HOLD_TABLE)
    return (PyObject *)self;
}

static PyObject *engine_add_second_order(PyObject *object, PyObject *args) {
    Engine *self = (Engine *)object;
    PyObject *tables;
    const ModelCode *code = parse_code(args, &tables);
    if (!code) return NULL;
    if (self->tables.second_sizes) return PyErr_Format(PyExc_ValueError, "already added");
    SECOND_ORDER_TABLES(HOLD_TABLE)
    self->tables.second_code = code;
    Py_RETURN_NONE;
}

static PyObject *engine_new(PyTypeObject *type, PyObject *args, PyObject *keywords) {
    (void)keywords;
    PyObject *self = PyType_GenericAlloc(type, 0);
    if (self && !hold_first_order((Engine *)self, args)) Py_CLEAR(self);
    return self;
}

static void engine_dealloc(PyObject *object) {
    Engine *self = (Engine *)object;
    PyTypeObject *type = Py_TYPE(object);
    while (self->n_views) PyBuffer_Release(&self->views[--self->n_views]);
    while (self->idle) {
        IdleWorkspace *idle = self->idle;
        self->idle = idle->next;
        workspace_free(&idle->workspace);
        free(idle);
    }
    PyObject_Free(object);
    Py_DECREF(type);
}

typedef struct {
    PyThreadState *thread;
    double next_poll;
} Caller;

static double seconds_now(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

static const double SECONDS_BETWEEN_POLLS = 0.1;

/* Lets Python run its signal handlers, so that Ctrl-C stops a long evaluation. */
static bool interrupted(void *data) {
    Caller *caller = data;
    if (seconds_now() < caller->next_poll) return false;
    PyEval_RestoreThread(caller->thread);
    const bool raised = PyErr_CheckSignals() < 0;
    caller->thread = PyEval_SaveThread();
    caller->next_poll = seconds_now() + SECONDS_BETWEEN_POLLS;
    return raised;
}

static PyObject *run_request(Engine *self, Request *request) {
    IdleWorkspace *held = self->idle ? self->idle : calloc(1, sizeof(IdleWorkspace));
    if (!held) return PyErr_NoMemory();
    self->idle = held->next;
    /* A copy, since another thread may add the second-order tables meanwhile. */
    const Tables tables = self->tables;
    Report report;
    Caller caller = {PyEval_SaveThread(), seconds_now() + SECONDS_BETWEEN_POLLS};
    request->interrupted = interrupted;
    request->caller = &caller;
    evaluate(&tables, request, &held->workspace, &report);
    PyEval_RestoreThread(caller.thread);
    held->next = self->idle;
    self->idle = held;
    if (report.outcome == FAILED_INTERRUPTED) return NULL;
    return Py_BuildValue("(idiidil)", report.outcome, report.value, report.period, report.detail,
                         report.time, report.backward, report.n_steps);
}

static PyObject *engine_evaluate(PyObject *object, PyObject *args) {
    enum {
        PARAMETERS,
        UNITS,
        DIRECTIONS,
        COLUMNS,
        SKIPPED,
        GRADIENT,
        HESSIAN,
        PREDICTIONS,
        SLOPES,
        N_ARRAYS
    };
    Request request = {0};
    int method, approximation;
    Py_ssize_t trajectory_bytes;
    PyObject *arrays[N_ARRAYS];
    if (!PyArg_ParseTuple(args, "iiddlnOOOOOOOOO", &method, &approximation, &request.rtol,
                          &request.atol, &request.max_steps, &trajectory_bytes, &arrays[0],
                          &arrays[1], &arrays[2], &arrays[3], &arrays[4], &arrays[5], &arrays[6],
                          &arrays[7], &arrays[8]))
        return NULL;
    Py_buffer views[N_ARRAYS] = {0};
    bool held = true;
    for (int a = 0; held && a < N_ARRAYS; a++) {
        const int flags = PyBUF_C_CONTIGUOUS | (a >= GRADIENT ? PyBUF_WRITABLE : 0);
        held = arrays[a] == Py_None || PyObject_GetBuffer(arrays[a], &views[a], flags) == 0;
    }
    PyObject *report = NULL;
    if (held) {
        request.method = (Method)method;
        request.approximation = (Approximation)approximation;
        request.trajectory_bytes = (size_t)trajectory_bytes;
        request.parameters = views[PARAMETERS].buf;
        request.units = views[UNITS].buf;
        request.directions = views[DIRECTIONS].buf;
        request.n_directions = views[DIRECTIONS].obj ? (int)views[DIRECTIONS].shape[0] : 0;
        request.skipped = views[SKIPPED].buf;
        request.gradient = views[GRADIENT].buf;
        request.hessian = views[HESSIAN].buf;
        request.predictions = views[PREDICTIONS].buf;
        request.prediction_slopes = views[SLOPES].buf;
        request.column_of = views[COLUMNS].buf;
        request.n_columns = views[SLOPES].obj ? (size_t)views[SLOPES].shape[2] : 0;
        request.n_measurements = views[PREDICTIONS].obj ? (size_t)views[PREDICTIONS].shape[1] : 0;
        report = run_request((Engine *)object, &request);
    }
    for (int a = 0; a < N_ARRAYS; a++) PyBuffer_Release(&views[a]);
    return report;
}

static PyObject *cpu_has_avx2(PyObject *module, PyObject *unused) {
    (void)module, (void)unused;
#ifdef __x86_64__
    return PyBool_FromLong(__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"));
#else
    Py_RETURN_FALSE;
#endif
}

static PyMethodDef engine_methods[] = {
    {"add_second_order", engine_add_second_order, METH_VARARGS, NULL},
    {"evaluate", engine_evaluate, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static PyType_Slot engine_slots[] = {
    {Py_tp_new, engine_new},
    {Py_tp_dealloc, engine_dealloc},
    {Py_tp_methods, engine_methods},
    {0, NULL},
};

static PyMethodDef module_functions[] = {
    {"cpu_has_avx2", cpu_has_avx2, METH_NOARGS, NULL},
    {NULL, NULL, 0, NULL},
};

/* The engine is built once for each instruction set, as a module named MODULE_NAME. */
#define QUOTED_(name) #name
#define QUOTED(name) QUOTED_(name)
#define INIT_FUNCTION_(name) PyInit_##name
#define INIT_FUNCTION(name) INIT_FUNCTION_(name)

static PyType_Spec engine_spec = {
    "sensifit.engine." QUOTED(MODULE_NAME) ".Engine",
    sizeof(Engine),
    0,
    Py_TPFLAGS_DEFAULT,
    engine_slots,
};

static PyModuleDef module_definition = {
    PyModuleDef_HEAD_INIT,
    .m_name = QUOTED(MODULE_NAME),
    .m_size = -1,
    .m_methods = module_functions,
};

PyMODINIT_FUNC INIT_FUNCTION(MODULE_NAME)(void) {
    PyObject *module = PyModule_Create(&module_definition);
    PyObject *type = module ? PyType_FromSpec(&engine_spec) : NULL;
    if (!type || PyModule_AddObjectRef(module, "Engine", type) < 0) Py_CLEAR(module);
    Py_XDECREF(type);
    return module;
}
