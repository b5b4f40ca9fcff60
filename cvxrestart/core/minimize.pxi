# Lets the composite solver call Python. ctypes would swallow a Ctrl-C on the way in.

cdef object _view(const double *values, cnp.npy_intp size):
    return cnp.PyArray_SimpleNewFromData(1, &size, cnp.NPY_DOUBLE, <void *>values)


cdef int _serve(void *context, int request, const double *given, int given_size, double *out,
                int out_size) noexcept with gil:
    cdef Host host = <Host>context
    if host.failure is not None:
        return 1
    try:
        return 1 if host.handlers[request](_view(given, given_size), _view(out, out_size)) else 0
    except BaseException as failure:
        host.failure = failure
        return 1


cdef class Host:
    """A handler(given, out) for each cr_request. A true result or an exception stops the solve."""

    cdef tuple handlers
    cdef public object failure

    def __init__(self, handlers):
        self.handlers = tuple(handlers)

    def serve(self):
        return <size_t><void *>_serve

    def context(self):
        return <size_t><void *>self
