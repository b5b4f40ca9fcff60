# Many solves in one call without the GIL, and what batches and exports need to know of Inputs.

cdef extern from "settings.h" nogil:
    ctypedef struct Limits "cr_settings":
        int max_iter


cdef struct BatchWatch:
    cr_monitor monitor  # first, as in a Watch
    double deadline
    const int *stop


cdef int _should_stop(cr_monitor *monitor, const cr_info *info) noexcept nogil:
    cdef BatchWatch *watch = <BatchWatch *>monitor
    return watch.stop[0] or cr_seconds() >= watch.deadline


def solve_many(Call call, const double[::1] theta, const Py_ssize_t[::1] columns,
               const double[:, ::1] swept, double[:, ::1] outputs, unsigned char[:, ::1] infos,
               double[::1] seconds, const int[::1] stop):
    """Solve with each row of `swept` in the `columns` of theta, until another thread sets `stop`.

    A row of `outputs` gets the answer without its theta, and a row of `infos` the cr_info. What
    `infos` and `seconds` hold on entry was spent on an earlier attempt, and counts to the limits.
    """
    cdef double[::1] answer = cnp.PyArray_ZEROS(1, &call.size, cnp.NPY_DOUBLE, 0)
    cdef Py_ssize_t item, k, slots = theta.shape[0], count = swept.shape[0]
    cdef Kernel kernel = call.kernel
    cdef BatchWatch watch
    cdef cr_info info, spent
    cdef Limits limits = (<const Limits *>call.address)[0]
    cdef int max_iter = limits.max_iter
    cdef cr_call request
    cdef double start
    if not (outputs.shape[0] == infos.shape[0] == seconds.shape[0] == count
            and swept.shape[1] == columns.shape[0] and outputs.shape[1] == call.size - slots
            and infos.shape[1] == sizeof(cr_info)):
        raise ValueError("The arrays of a batch do not fit each other.")
    request.settings, request.monitor, request.info = <cr_settings *>&limits, &watch.monitor, &info
    with nogil:
        for item in range(count):
            if stop[0]:
                break
            memcpy(&answer[0], &theta[0], slots * sizeof(double))
            for k in range(columns.shape[0]):
                answer[columns[k]] = swept[item, k]
            memcpy(&spent, &infos[item, 0], sizeof(spent))
            limits.max_iter = max(max_iter - spent.iterations, 1)
            memset(&info, 0, sizeof(info))
            memset(&watch, 0, sizeof(watch))
            watch.monitor.poll, watch.stop = _should_stop, &stop[0]
            watch.monitor.period = 0 if call.time_limit < 1e-4 else FLOPS_BETWEEN_POLLS
            start = cr_seconds()
            watch.deadline = start + call.time_limit - seconds[item]
            kernel.route(kernel.solver, &request, &answer[0])
            seconds[item] += cr_seconds() - start
            info.iterations += spent.iterations
            info.phases |= spent.phases
            memcpy(&outputs[item, 0], &answer[slots], outputs.shape[1] * sizeof(double))
            memcpy(&infos[item, 0], &info, sizeof(info))


def packed_info(Report report):
    """The bytes of a report's cr_info."""
    return (<char *>&report.info)[:sizeof(cr_info)]


def unpacked_report(kind, bytes info, answer, source):
    cdef Report report = kind.__new__(kind)
    memcpy(&report.info, <char *>info, min(<size_t>len(info), sizeof(cr_info)))
    report._answer, report._source = answer, source
    return report


def describe_inputs(Inputs inputs):
    """The entries, the limits of theta, and by id the flat values that are held by name."""
    cdef Slot slot
    entries, held = [], {}
    for slot in inputs.slots:
        entries.append(slot.entry)
        if slot.given and not slot.own.changed():
            held[slot.parameter.id] = inputs.theta[slot.offset:slot.offset + slot.size].copy()
    return entries, inputs.low, inputs.high, held
