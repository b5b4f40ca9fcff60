# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""The one binding: loads parameters, calls a route without the GIL, and wraps what it reports."""

import os

import numpy as np

cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from cpython.object cimport PyObject, PyTypeObject
from libc.math cimport INFINITY
from libc.string cimport memcmp, memcpy, memset

cnp.import_array()

cdef extern from "settings.h" nogil:
    const double CR_HUGE
    const double CR_NO_BOUND
    ctypedef struct cr_info:
        int status
        int backend
        int phase
        int phases
        int iterations
        int polish_steps
        int restarts
        int factorizations
        double objective
        double primal_residual
        double dual_residual
        double gap
    ctypedef struct cr_monitor:
        int (*poll)(cr_monitor *, const cr_info *) noexcept nogil
        double period
        double work
        int stopped
    ctypedef struct cr_settings:
        pass
    ctypedef struct cr_call:
        const cr_settings *settings
        cr_monitor *monitor
        cr_info *info
    ctypedef void (*cr_route)(void *, const cr_call *, double *) noexcept nogil

cdef extern from "targets/targets.h":
    ctypedef void (*cr_entry)() noexcept nogil
    cr_entry cr_portable_route(const char *)
    cr_entry cr_avx2_route(const char *)
    cr_entry cr_avx512_route(const char *)

cdef extern from "targets/clock.h" nogil:
    double cr_seconds()

# In the order of cr_status, cr_backend and cr_phase. The statuses are CVXPY's.
STATUSES = ("optimal", "optimal_inaccurate", "user_limit", "infeasible", "unbounded",
            "solver_error", "running")
BACKENDS = ("auto", "fista", "admm", "eadmm")
PHASES = ("iteration", "unconstrained", "active set", "newton", "interior point")
USUAL_ORDER = ("unconstrained", "active set", "iteration", "newton", "interior point")
TARGETS = ("avx512", "avx2", "portable")

cdef tuple NO_ARGUMENTS = ()
cdef double FLOPS_BETWEEN_POLLS = 5e4
cdef double SECONDS_BETWEEN_SIGNAL_CHECKS = 0.03
cdef unsigned long forks = 0  # between the first process and this one


def count_fork():
    """Call it in a forked child, which has lost the threads that were solving."""
    global forks
    forks += 1


cdef cr_route find_route(str target, bytes name):
    if target == "avx512":
        return <cr_route>cr_avx512_route(name)
    if target == "avx2":
        return <cr_route>cr_avx2_route(name)
    return <cr_route>cr_portable_route(name)


def best_target():
    """The widest instruction set that this processor has, at most CVXRESTART_KERNELS."""
    widest = os.environ.get("CVXRESTART_KERNELS") or TARGETS[0]
    if widest not in TARGETS:
        raise ValueError(f"CVXRESTART_KERNELS is {widest!r}; set it to one of {TARGETS}.")
    for target in TARGETS[TARGETS.index(widest):]:
        if find_route(target, b"cr_conic"):
            return target
    return "portable"


def size_arenas(instance):
    """Have a route set the capacities of the arenas in a live solver struct."""
    cdef cr_route size = find_route(best_target(), f"{instance.record.struct} arenas".encode())
    if not size:
        raise ValueError(f"The core sizes no arenas for {instance.record.struct}.")
    size(<void *><size_t>instance.address, NULL, NULL)


cdef class Report:
    """What one solve reported."""

    cdef cr_info info
    cdef double flops
    cdef readonly double solve_time
    cdef public object _answer
    cdef public object _source

    @property
    def status(self):
        return STATUSES[self.info.status]

    @property
    def backend(self):
        return BACKENDS[self.info.backend]

    @property
    def finished_by(self):
        return PHASES[self.info.phase]

    @property
    def methods(self):
        ran = [name for k, name in enumerate(PHASES) if self.info.phases >> k & 1]
        ran.sort(key=USUAL_ORDER.index)
        return tuple(self.backend if name == "iteration" else name for name in ran)

    @property
    def iterations(self):
        return self.info.iterations

    @property
    def polish_steps(self):
        return self.info.polish_steps

    @property
    def restarts(self):
        return self.info.restarts

    @property
    def factorizations(self):
        return self.info.factorizations

    @property
    def primal_residual(self):
        return self.info.primal_residual

    @property
    def dual_residual(self):
        return self.info.dual_residual

    @property
    def gap(self):
        return self.info.gap

    def _count_in(self, Report earlier):
        """Add the effort of another attempt at the same solve."""
        self.solve_time += earlier.solve_time
        self.info.iterations += earlier.info.iterations
        self.info.phases |= earlier.info.phases
        self.info.restarts += earlier.info.restarts

    def __reduce__(self):
        return _restore_report, (type(self), self.info, self.solve_time, self._answer, self._source)


def core_objective(Report report):
    """The objective as the core reported it. Not a property, since users see those of a Report."""
    return report.info.objective


def core_flops(Report report):
    """The floating-point operations that the methods have accounted for."""
    return report.flops


def _restore_report(kind, info, solve_time, answer, source):
    cdef Report report = kind.__new__(kind)
    report.info, report.solve_time = info, solve_time
    report._answer, report._source = answer, source
    return report


cdef struct Watch:
    cr_monitor monitor  # first, so that the core's pointer to it is a pointer to the Watch
    double start
    double deadline
    double next_signal_check
    double flops  # up to the last poll
    bint reporting
    void *kernel


cdef int poll(cr_monitor *monitor, const cr_info *info) noexcept nogil:
    cdef Watch *watch = <Watch *>monitor
    cdef double now = cr_seconds()
    watch.flops += monitor.work
    if watch.reporting or now >= watch.next_signal_check:
        watch.next_signal_check = now + SECONDS_BETWEEN_SIGNAL_CHECKS
        with gil:
            if (<Kernel>watch.kernel).attend(info, now - watch.start):
                return 1
    return now >= watch.deadline


cdef class Kernel:
    """A route's entry point, bound to a live solver struct."""

    cdef cr_route route
    cdef void *solver
    cdef bint busy
    cdef unsigned long forks_at_start
    cdef object progress
    cdef object failure
    cdef readonly object instance

    def __init__(self, instance):
        self.bind(instance)
        self.route = find_route(best_target(), instance.record.struct.encode())
        if not self.route:
            raise ValueError(f"The core has no route for {instance.record.struct}.")

    cdef bind(self, instance):
        self.solver = <void *><size_t>instance.address
        self.instance, self.failure, self.busy = instance, None, False

    def __reduce__(self):
        return Kernel, (self.instance,)

    def run(self, settings, double[::1] answer, double time_limit=INFINITY, progress=None):
        """Solve into `answer`. `progress` is called with a Report at every poll."""
        cdef Report report = Report.__new__(Report)
        self.fill(report, <cr_settings *><size_t>settings.address, &answer[0], time_limit, progress)
        return report

    cdef int fill(self, Report report, const cr_settings *settings, double *answer,
                  double time_limit, object progress) except -1:
        cdef Watch watch
        cdef cr_call call
        if self.busy and self.forks_at_start != forks:
            # The solve that a fork cut short has left the workspace half-written.
            fresh = self.instance.record.instantiate()
            if self.busy and self.forks_at_start != forks:  # unless another thread was quicker
                self.bind(fresh)
        if self.busy:
            raise RuntimeError(
                "This problem is being solved in another thread. Give each thread a Program of "
                "its own, from cvxrestart.compile, or use solve_batch.")
        self.busy, self.forks_at_start, self.progress = True, forks, progress
        memset(&watch, 0, sizeof(watch))
        watch.reporting, watch.kernel = progress is not None, <void *>self
        watch.monitor.poll = poll
        watch.monitor.period = 0 if watch.reporting or time_limit < 1e-4 else FLOPS_BETWEEN_POLLS
        call.settings, call.monitor, call.info = settings, &watch.monitor, &report.info
        with nogil:
            watch.start = cr_seconds()
            watch.deadline = watch.start + time_limit
            watch.next_signal_check = watch.start + SECONDS_BETWEEN_SIGNAL_CHECKS
            self.route(self.solver, &call, answer)
            report.solve_time = cr_seconds() - watch.start
        report.flops = watch.flops + watch.monitor.work
        self.busy, self.progress = False, None
        if self.failure is not None:
            failure, self.failure = self.failure, None
            raise failure
        return 0

    cdef bint attend(self, const cr_info *info, double elapsed) noexcept:
        """Run signal handlers and report progress. An exception stops the solve and is kept."""
        cdef Report report
        try:
            PyErr_CheckSignals()
            if self.progress is not None:
                report = Report.__new__(Report)
                report.info, report.solve_time = info[0], elapsed
                self.progress(report)
        except BaseException as failure:
            self.failure = failure
        return self.failure is not None


cdef class Call:
    """A kernel with its settings: all that a solve needs but the parameters."""

    cdef const cr_settings *address
    cdef readonly Kernel kernel
    cdef readonly object settings
    cdef readonly cnp.npy_intp size
    cdef readonly double time_limit
    cdef object kind
    cdef object source

    def __init__(self, Kernel kernel, settings, size, time_limit, kind, source):
        self.kernel, self.settings, self.size = kernel, settings, size
        self.address = <cr_settings *><size_t>settings.address
        self.time_limit, self.kind, self.source = time_limit, kind, source

    cpdef solve(self, cnp.ndarray theta, progress=None):
        """A Report of class `kind`, with an answer of its own."""
        cdef cnp.ndarray answer = cnp.PyArray_EMPTY(1, &self.size, cnp.NPY_DOUBLE, 0)
        cdef Report report = (<PyTypeObject *>self.kind).tp_new(self.kind, <PyObject *>NO_ARGUMENTS, NULL)
        cdef double *values = <double *>cnp.PyArray_DATA(answer)
        if not (cnp.PyArray_TYPE(theta) == cnp.NPY_DOUBLE and cnp.PyArray_ISCARRAY_RO(theta)
                and cnp.PyArray_SIZE(theta) <= self.size):
            raise ValueError("theta must be a contiguous vector of doubles that fits the answer.")
        memcpy(values, cnp.PyArray_DATA(theta), cnp.PyArray_NBYTES(theta))
        report._answer, report._source = answer, self.source
        self.kernel.fill(report, self.address, values, self.time_limit, progress)
        return report


include "abi.pxi"
include "inputs.pxi"
include "outputs.pxi"
include "minimize.pxi"
include "batch.pxi"
