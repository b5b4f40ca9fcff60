# From an answer to the user's values.

cdef class Place:
    """Where the entries of one value are in a vector, and the limits that they are clipped to."""

    cdef cnp.ndarray index, shape
    cdef Py_ssize_t end
    cdef double low, high
    cdef object scalar

    def __init__(self, index, double low=-INFINITY, double high=INFINITY):
        """`index` has the shape of the value. An int stands for a float, of Python or NumPy."""
        self.scalar = {int: float, np.intp: np.float64}.get(type(index))
        self.low, self.high = low, high
        self.index = np.asarray(index, np.intp).ravel(order="F")
        self.shape = np.array(np.shape(index), np.intp)
        self.end = max(self.index.tolist(), default=-1) + 1

    cpdef object read(self, cnp.ndarray vector):
        """A value that shares no memory with the vector."""
        if not (cnp.PyArray_TYPE(vector) == cnp.NPY_DOUBLE and cnp.PyArray_ISCARRAY_RO(vector)
                and cnp.PyArray_SIZE(vector) >= self.end):
            raise ValueError("The vector must be contiguous doubles, and hold the whole value.")
        cdef double *entries = <double *>cnp.PyArray_DATA(vector)
        cdef cnp.npy_intp *index = <cnp.npy_intp *>cnp.PyArray_DATA(self.index)
        if self.scalar is not None:
            return self.scalar(entries[index[0]])
        cdef cnp.ndarray value = cnp.PyArray_EMPTY(
            <int>cnp.PyArray_DIM(self.shape, 0), <cnp.npy_intp *>cnp.PyArray_DATA(self.shape),
            cnp.NPY_DOUBLE, 1)
        cdef double *out = <double *>cnp.PyArray_DATA(value)
        cdef double number
        cdef Py_ssize_t k
        for k in range(cnp.PyArray_DIM(self.index, 0)):
            number = entries[index[k]]
            out[k] = self.low if number < self.low else self.high if number > self.high else number
        return value


def write_values(list places, str attribute, cnp.ndarray vector):
    """Set this attribute of the leaf of each pair (leaf, Place) to its value."""
    cdef Place place
    for leaf, place in places:
        setattr(leaf, attribute, place.read(vector))


def sum_of_products(const double[::1] values, const int[:, ::1] factors, const double[::1] weights):
    """The sum over k of weights[k] times the three `values` that factors[k] picks."""
    cdef double total = 0
    cdef Py_ssize_t k
    for k in range(weights.shape[0]):
        total += weights[k] * values[factors[k, 0]] * values[factors[k, 1]] * values[factors[k, 2]]
    return total
