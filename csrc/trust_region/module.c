/* sensifit.optimize._steps: the only file here that knows Python. _steps.pyi documents it. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include <math.h>
#include <string.h>

#include "steps.h"

enum { MAX_ARRAYS = 6 };

/* The arrays and work space of one call. After the first error every request returns NULL. */
typedef struct {
    Py_buffer views[MAX_ARRAYS];
    int n_views;
    double *work;
    bool failed;
} Call;

static double *borrow(Call *call, PyObject *array, int flags, size_t *length)
{
    if (call->failed) return NULL;
    Py_buffer *view = &call->views[call->n_views];
    call->failed = true;
    if (PyObject_GetBuffer(array, view, flags | PyBUF_C_CONTIGUOUS | PyBUF_FORMAT) < 0) return NULL;
    call->n_views++;
    size_t found = (size_t)view->len / sizeof(double);
    if (strcmp(view->format, "d") != 0 || found == 0 || (*length != 0 && found != *length)) {
        PyErr_SetString(PyExc_ValueError, "an array has the wrong size or is not of float64");
        return NULL;
    }
    call->failed = false;
    *length = found;
    return view->buf;
}

static const double *input(Call *call, PyObject *array, size_t length)
{
    return borrow(call, array, PyBUF_SIMPLE, &length);
}

static double *output(Call *call, PyObject *array, size_t length)
{
    return borrow(call, array, PyBUF_WRITABLE, &length);
}

static double *work_space(Call *call, size_t length)
{
    if (call->failed) return NULL;
    call->work = PyMem_Malloc(length * sizeof(double));
    if (call->work == NULL) {
        PyErr_NoMemory();
        call->failed = true;
    }
    return call->work;
}

static PyObject *finish(Call *call, PyObject *result)
{
    for (int i = 0; i < call->n_views; i++) PyBuffer_Release(&call->views[i]);
    PyMem_Free(call->work);
    return result;
}

static ScaledModel model_from(Call *call, PyObject *vectors, size_t n)
{
    double *rows = output(call, vectors, MODEL_VECTORS * n);
    if (rows == NULL) return (ScaledModel){0};
    return (ScaledModel){n, rows, rows + n, rows + 2 * n, rows + 3 * n, rows + 4 * n};
}

static bool multiply_by_matrix(void *matrix, size_t n, const double *vector, double *product)
{
    multiply(n, matrix, vector, product);
    return true;
}

static bool multiply_by_callback(void *callback, size_t n, const double *vector, double *product)
{
    size_t bytes = n * sizeof(double);
    PyObject *array = PyObject_CallFunction(callback, "y#", vector, (Py_ssize_t)bytes);
    if (array == NULL) return false;
    Call call = {0};
    const double *values = input(&call, array, n);
    if (values != NULL) memcpy(product, values, bytes);
    finish(&call, NULL);
    Py_DECREF(array);
    return values != NULL;
}

static Curvature curvature_from(Call *call, PyObject *source, size_t n)
{
    if (PyCallable_Check(source)) return (Curvature){multiply_by_callback, source};
    return (Curvature){multiply_by_matrix, (void *)input(call, source, n * n)};
}

static PyObject *py_scale_vectors(PyObject *Py_UNUSED(module), PyObject *args)
{
    PyObject *x_in, *gradient_in, *lower_in, *upper_in, *vectors;
    if (!PyArg_ParseTuple(args, "OOOOO", &x_in, &gradient_in, &lower_in, &upper_in, &vectors))
        return NULL;
    Call call = {0};
    size_t n = 0;
    const double *x = borrow(&call, x_in, PyBUF_SIMPLE, &n);
    const double *gradient = input(&call, gradient_in, n);
    const double *lower = input(&call, lower_in, n), *upper = input(&call, upper_in, n);
    ScaledModel model = model_from(&call, vectors, n);
    if (call.failed) return finish(&call, NULL);
    return finish(&call, PyFloat_FromDouble(scale_vectors(&model, x, gradient, lower, upper)));
}

static PyObject *py_scale_matrix(PyObject *Py_UNUSED(module), PyObject *args)
{
    PyObject *vectors, *matrix_in, *scaled_out;
    Py_ssize_t size;
    if (!PyArg_ParseTuple(args, "nOOO", &size, &vectors, &matrix_in, &scaled_out)) return NULL;
    if (size <= 0) return PyErr_Format(PyExc_ValueError, "the size must be positive");
    Call call = {0};
    size_t n = (size_t)size;
    ScaledModel model = model_from(&call, vectors, n);
    const double *matrix = input(&call, matrix_in, n * n);
    double *scaled = output(&call, scaled_out, n * n);
    if (call.failed) return finish(&call, NULL);
    return finish(&call, PyBool_FromLong(scale_matrix(&model, matrix, scaled)));
}

typedef enum { DIAGONAL, CONVEX, PLANE } Solver;

static PyObject *solve(PyObject *args, Solver solver)
{
    PyObject *matrix_in, *gradient_in, *step_out;
    double radius;
    if (!PyArg_ParseTuple(args, "OOdO", &matrix_in, &gradient_in, &radius, &step_out)) return NULL;
    Call call = {0};
    size_t n = 0;
    double *step = borrow(&call, step_out, PyBUF_WRITABLE, &n);
    const double *matrix = NULL;
    Curvature curvature = {0};
    if (solver == PLANE)
        curvature = curvature_from(&call, matrix_in, n);
    else
        matrix = input(&call, matrix_in, solver == DIAGONAL ? n : n * n);
    const double *gradient = input(&call, gradient_in, n);
    double *work = work_space(&call, solver == CONVEX ? n * (n + 1) : 3 * n);
    if (call.failed) return finish(&call, NULL);
    bool solved = true;
    switch (solver) {
    case DIAGONAL: solve_diagonal(n, matrix, gradient, radius, step); break;
    case CONVEX: solved = solve_convex(n, matrix, gradient, radius, step, work); break;
    case PLANE: solved = solve_plane(n, curvature, gradient, radius, step, work); break;
    }
    return finish(&call, PyErr_Occurred() ? NULL : PyBool_FromLong(solved));
}

static PyObject *py_solve_diagonal(PyObject *Py_UNUSED(module), PyObject *args)
{
    return solve(args, DIAGONAL);
}

static PyObject *py_solve_convex(PyObject *Py_UNUSED(module), PyObject *args)
{
    return solve(args, CONVEX);
}

static PyObject *py_solve_plane(PyObject *Py_UNUSED(module), PyObject *args)
{
    return solve(args, PLANE);
}

static PyObject *py_step_back(PyObject *Py_UNUSED(module), PyObject *args)
{
    PyObject *vectors, *source, *step_out;
    StepBackRule rule;
    int truncate, project;
    if (!PyArg_ParseTuple(args, "OOOddppl", &vectors, &source, &step_out, &rule.radius,
                          &rule.reach, &truncate, &project, &rule.max_reflections))
        return NULL;
    rule.truncate = truncate;
    rule.project = project;
    if (rule.max_reflections < 0) rule.max_reflections = 0;
    Call call = {0};
    size_t n = 0;
    double *step = borrow(&call, step_out, PyBUF_WRITABLE, &n);
    ScaledModel model = model_from(&call, vectors, n);
    Curvature curvature = curvature_from(&call, source, n);
    double *work = work_space(&call, STEP_BACK_VECTORS * n);
    StepBackOutcome outcome;
    if (call.failed || !step_back(&model, curvature, rule, step, work, &outcome)) {
        if (!PyErr_Occurred()) PyErr_SetString(PyExc_FloatingPointError, "the model overflowed");
        return finish(&call, NULL);
    }
    return finish(&call, Py_BuildValue("il", (int)outcome.kind, outcome.reflections));
}

static PyObject *py_measure(PyObject *Py_UNUSED(module), PyObject *args)
{
    PyObject *vectors, *source, *step_in;
    if (!PyArg_ParseTuple(args, "OOO", &vectors, &source, &step_in)) return NULL;
    Call call = {0};
    size_t n = 0;
    const double *step = borrow(&call, step_in, PyBUF_SIMPLE, &n);
    ScaledModel model = model_from(&call, vectors, n);
    Curvature curvature = curvature_from(&call, source, n);
    double *product = work_space(&call, n);
    if (call.failed || !curvature.multiply(curvature.context, n, step, product))
        return finish(&call, NULL);
    double decrease = 0;
    for (size_t i = 0; i < n; i++)
        decrease -= step[i] * (model.gradient[i] + 0.5 * (product[i] - model.barrier[i] * step[i]));
    return finish(&call, Py_BuildValue("dd", decrease, sqrt(dot(n, step, step))));
}

static PyMethodDef methods[] = {
    {"scale_vectors", py_scale_vectors, METH_VARARGS, NULL},
    {"scale_matrix", py_scale_matrix, METH_VARARGS, NULL},
    {"solve_diagonal", py_solve_diagonal, METH_VARARGS, NULL},
    {"solve_convex", py_solve_convex, METH_VARARGS, NULL},
    {"solve_plane", py_solve_plane, METH_VARARGS, NULL},
    {"step_back", py_step_back, METH_VARARGS, NULL},
    {"measure", py_measure, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {
    .m_base = PyModuleDef_HEAD_INIT,
    .m_name = "sensifit.optimize._steps",
    .m_doc = "The arithmetic of one trust-region step.",
    .m_methods = methods,
};

PyMODINIT_FUNC PyInit__steps(void)
{
    return PyModuleDef_Init(&definition);
}
