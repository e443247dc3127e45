/* The Python face of the engine; no other file here knows Python. It checks each array's type
 * and length. Its only caller, sensifit/engine/native.py, vouches for the tables' contents. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <time.h>

#include "evaluate.h"

#define COUNT_TABLE(type, name, number, length) +1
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

/* What an array must be. `format` is the code of its numbers in the buffer protocol. */
typedef struct {
    const char *name, *format;
    size_t row_size;
    Py_ssize_t n_rows;
} ArrayType;

#define FORMAT_OF(number) _Generic((number)0, int32_t: "i", double: "d", bool: "?")
#define ARRAY_OF(number, name, n_rows)                                                             \
    (ArrayType) { name, FORMAT_OF(number), sizeof(number), n_rows }

/* On success the caller must release the view. Otherwise an exception is set. */
static bool hold_array(PyObject *array, ArrayType type, int flags, Py_buffer *view) {
    if (PyObject_GetBuffer(array, view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | flags) < 0)
        return false;
    const Py_ssize_t row_size = (Py_ssize_t)type.row_size;
    if (strcmp(view->format, type.format))
        PyErr_Format(PyExc_TypeError, "%s holds numbers of type '%s', not '%s'", type.name,
                     view->format, type.format);
    else if (row_size > view->itemsize && view->len &&
             (view->ndim != 2 || view->strides[0] != row_size))
        PyErr_Format(PyExc_ValueError, "the rows of %s must have %zd columns", type.name,
                     row_size / view->itemsize);
    else if (type.n_rows != ANY_LENGTH && view->len != type.n_rows * row_size)
        PyErr_Format(PyExc_ValueError, "%s has the length %zd, not %zd", type.name,
                     view->len / row_size, type.n_rows);
    else
        return true;
    PyBuffer_Release(view);
    return false;
}

static const void *hold_table(Engine *self, PyObject *arrays, ArrayType type) {
    PyObject *array = PyMapping_GetItemString(arrays, type.name);
    if (!array) return NULL;
    const bool held = hold_array(array, type, 0, &self->views[self->n_views]);
    Py_DECREF(array);
    return held ? self->views[self->n_views++].buf : NULL;
}

#define HOLD_TABLE(type, name, number, length)                                                     \
    tables->name =                                                                                 \
        hold_table(self, arrays, (ArrayType){#name, FORMAT_OF(number), sizeof(type), length});     \
    if (!tables->name) return NULL;                                                                \
    sizes = tables->sizes;

static const ModelCode *parse_code(PyObject *args, PyObject **tables) {
    PyObject *address;
    if (!PyArg_ParseTuple(args, "OO", &address, tables)) return NULL;
    const ModelCode *code = PyLong_AsVoidPtr(address);
    if (code && code->abi == SENSIFIT_MODEL_ABI) return code;
    PyErr_SetString(PyExc_ValueError, "the model's code was generated for another engine");
    return NULL;
}

static PyObject *hold_first_order(Engine *self, PyObject *args) {
    Tables *tables = &self->tables;
    const Sizes *sizes;
    PyObject *arrays;
    if (!(tables->code = parse_code(args, &arrays))) return NULL;
    FIRST_ORDER_TABLES(HOLD_TABLE)
    return (PyObject *)self;
}

static PyObject *engine_add_second_order(PyObject *object, PyObject *args) {
    Engine *self = (Engine *)object;
    Tables *tables = &self->tables;
    const Sizes *sizes;
    PyObject *arrays;
    const ModelCode *code = parse_code(args, &arrays);
    if (!code) return NULL;
    if (tables->second_sizes) return PyErr_Format(PyExc_ValueError, "already added");
    SECOND_ORDER_TABLES(HOLD_TABLE)
    tables->second_code = code;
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
    /* A function that raises to end the evaluation. */
    PyObject *poll;
    /* Set by another thread of the same evaluation that has failed or been interrupted. */
    const volatile bool *cancelled;
} Caller;

static double seconds_now(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

static const double SECONDS_BETWEEN_POLLS = 0.1;

/* Lets Python run its signal handlers, so that Ctrl-C stops a long evaluation, as a time limit
 * does. */
static bool interrupted(void *data) {
    Caller *caller = data;
    if (*caller->cancelled) return true;
    if (seconds_now() < caller->next_poll) return false;
    PyEval_RestoreThread(caller->thread);
    PyObject *answer = PyErr_CheckSignals() < 0 ? NULL : PyObject_CallNoArgs(caller->poll);
    const bool raised = !answer;
    Py_XDECREF(answer);
    caller->thread = PyEval_SaveThread();
    caller->next_poll = seconds_now() + SECONDS_BETWEEN_POLLS;
    return raised;
}

static PyObject *run_request(Engine *self, Request *request, PyObject *poll,
                             const bool *cancelled) {
    IdleWorkspace *held = self->idle ? self->idle : calloc(1, sizeof(IdleWorkspace));
    if (!held) return PyErr_NoMemory();
    self->idle = held->next;
    /* A copy, since another thread may add the second-order tables meanwhile. */
    const Tables tables = self->tables;
    Report report;
    Caller caller = {PyEval_SaveThread(), seconds_now() + SECONDS_BETWEEN_POLLS, poll, cancelled};
    request->interrupted = interrupted;
    request->caller = &caller;
    evaluate(&tables, request, &held->workspace, &report);
    PyEval_RestoreThread(caller.thread);
    held->next = self->idle;
    self->idle = held;
    if (PyErr_Occurred()) return NULL;
    return Py_BuildValue("(idiidild(iiii))", report.status, report.value, report.period,
                         report.detail, report.time, report.backward, report.n_steps,
                         report.state_value, report.moving[0], report.moving[1], report.moving[2],
                         report.moving[3]);
}

/* The arrays of a request, in the order of the arguments. The last four receive results. */
enum {
    PARAMETERS,
    UNITS,
    DIRECTIONS,
    COLUMNS,
    SKIPPED,
    CANCELLED,
    GRADIENT,
    HESSIAN,
    PREDICTIONS,
    SENSITIVITIES,
    N_ARRAYS
};

/* An array that the request does not need has the length 0. */
static bool hold_arrays(const Sizes *sizes, const Request *request, bool predicts,
                        PyObject **arrays, Py_buffer *views) {
    const Py_ssize_t n = sizes->n_parameters,
                     n_predictions = predicts ? 2 * (Py_ssize_t)sizes->n_measurements : 0;
    const SensitivityMethod method = request->method;
    const bool has_matrix =
        request->approximation ||
        (method != METHOD_VALUE && method != METHOD_FORWARD && method != METHOD_ADJOINT);
    const ArrayType types[N_ARRAYS] = {
        ARRAY_OF(double, "parameters", n),
        ARRAY_OF(double, "units", n),
        ARRAY_OF(double, "directions", request->n_directions *n),
        ARRAY_OF(int32_t, "columns", n),
        ARRAY_OF(bool, "skipped", sizes->n_periods),
        ARRAY_OF(bool, "cancelled", 1),
        ARRAY_OF(double, "gradient", method == METHOD_VALUE ? 0 : n),
        ARRAY_OF(double, "hessian",
                 method == METHOD_HESSIAN_VECTOR ? n
                                                 : has_matrix * n * (Py_ssize_t)request->n_columns),
        ARRAY_OF(double, "predictions", n_predictions),
        ARRAY_OF(double, "sensitivities",
                 method == METHOD_VALUE ? 0 : n_predictions * (Py_ssize_t)request->n_columns),
    };
    for (int a = 0; a < N_ARRAYS; a++)
        if (!hold_array(arrays[a], types[a], a >= GRADIENT ? PyBUF_WRITABLE : 0, &views[a]))
            return false;
    return true;
}

static double *result_in(const Py_buffer *view) { return view->len ? view->buf : NULL; }

static PyObject *engine_evaluate(PyObject *object, PyObject *args) {
    Engine *self = (Engine *)object;
    Request request = {0};
    int method, approximation, predicts;
    Py_ssize_t trajectory_bytes, n_columns;
    PyObject *poll, *arrays[N_ARRAYS];
    if (!PyArg_ParseTuple(args, "iiddlninpOOOOOOOOOOO", &method, &approximation, &request.rtol,
                          &request.atol, &request.max_steps, &trajectory_bytes,
                          &request.n_directions, &n_columns, &predicts, &poll, &arrays[0],
                          &arrays[1], &arrays[2], &arrays[3], &arrays[4], &arrays[5], &arrays[6],
                          &arrays[7], &arrays[8], &arrays[9]))
        return NULL;
    request.method = (SensitivityMethod)method;
    request.approximation = (Approximation)approximation;
    request.trajectory_bytes = (size_t)trajectory_bytes;
    request.n_measurements = (size_t)self->tables.sizes->n_measurements;
    request.n_columns = (size_t)n_columns;
    Py_buffer views[N_ARRAYS] = {0};
    PyObject *report = NULL;
    if (hold_arrays(self->tables.sizes, &request, predicts, arrays, views)) {
        request.parameters = views[PARAMETERS].buf;
        request.units = views[UNITS].buf;
        request.directions = views[DIRECTIONS].buf;
        request.column_of = views[COLUMNS].buf;
        request.skipped = views[SKIPPED].buf;
        request.gradient = result_in(&views[GRADIENT]);
        request.hessian = result_in(&views[HESSIAN]);
        request.predictions = result_in(&views[PREDICTIONS]);
        request.sensitivities = result_in(&views[SENSITIVITIES]);
        report = run_request(self, &request, poll, views[CANCELLED].buf);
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
