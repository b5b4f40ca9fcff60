# From the values of Parameters to theta. The plugin says which attribute holds a value.

cdef inline bint _admit(double *number, double low, double high) noexcept:
    """Whether it is within its limits. A bound too large to count becomes the core's infinity."""
    if not low <= number[0] <= high:
        return False
    if number[0] >= CR_NO_BOUND and high == INFINITY:
        number[0] = CR_HUGE
    elif number[0] <= -CR_NO_BOUND and low == -INFINITY:
        number[0] = -CR_HUGE
    return True


def admit_rows(double[:, ::1] rows, const double[::1] low, const double[::1] high):
    """Treat each row in place as a solve would. Returns the first place refused, or None."""
    cdef Py_ssize_t item, k
    if not rows.shape[1] == low.shape[0] == high.shape[0]:
        raise ValueError("The rows and their limits differ in length.")
    for item in range(rows.shape[0]):
        for k in range(rows.shape[1]):
            if not _admit(&rows[item, k], low[k], high[k]):
                return item, k
    return None


cdef class OwnValue:
    """Tells whether a Parameter's own value has been set, or edited in place, since `note`.

    `assignments.count` goes up whenever it is set.
    """

    cdef object parameter, attribute, assignments, count
    cdef bytes contents  # None unless the value is an array

    def __init__(self, parameter, str attribute, assignments):
        self.parameter, self.attribute, self.assignments = parameter, attribute, assignments

    cpdef note(self):
        if self.changed():
            value, self.count = getattr(self.parameter, self.attribute), self.assignments.count
            self.contents = value.tobytes("A") if cnp.PyArray_Check(value) else None

    cpdef bint changed(self) except -1:
        if self.assignments.count is not self.count:
            return True
        if self.contents is None:
            return False
        value = getattr(self.parameter, self.attribute)
        if not cnp.PyArray_Check(value) or cnp.PyArray_NBYTES(value) != len(self.contents):
            return True
        if not cnp.PyArray_ISONESEGMENT(value):
            return value.tobytes("A") != self.contents
        return memcmp(cnp.PyArray_DATA(value), <char *>self.contents, len(self.contents)) != 0


cdef class Slot:
    """One Parameter's place in theta. `entry` converts odd values and words the errors."""

    cdef object entry
    cdef object parameter, attribute
    cdef OwnValue own  # None until a value is given by name
    cdef bint given
    cdef unsigned long long turn
    cdef Py_ssize_t offset, size, rows
    cdef int ndim

    def __init__(self, entry):
        self.entry, self.parameter, self.offset = entry, entry.parameter, entry.offset
        shape = entry.parameter.shape
        self.size, self.attribute = entry.size, entry.attribute
        self.rows = shape[0] if shape else 1
        self.ndim = len(shape) if entry.plain else -1  # which no array fits

    cdef bint fits(self, object value) noexcept:
        if not cnp.PyArray_CheckExact(value):
            return False
        cdef cnp.ndarray array = <cnp.ndarray>value
        return (cnp.PyArray_TYPE(array) == cnp.NPY_DOUBLE and cnp.PyArray_ISBEHAVED_RO(array)
                and cnp.PyArray_NDIM(array) == self.ndim <= 2
                and cnp.PyArray_SIZE(array) == self.size
                and (self.ndim == 0 or cnp.PyArray_DIM(array, 0) == self.rows))

    cdef int write(self, object value, double *theta, const double *low,
                   const double *high) except -1:
        cdef Py_ssize_t i, j = 0, k = self.offset, end = self.offset + self.size
        cdef Py_ssize_t rows = self.rows, down = 0, across = 0
        cdef double number
        if not self.fits(value):
            value, rows = self.entry.flatten(value), self.size
        cdef cnp.ndarray array = <cnp.ndarray>value
        cdef char *data = <char *>cnp.PyArray_DATA(array)
        if cnp.PyArray_NDIM(array) > 0:
            down = cnp.PyArray_STRIDE(array, 0)
        if cnp.PyArray_NDIM(array) > 1:
            across = cnp.PyArray_STRIDE(array, 1)
        while k < end:
            for i in range(rows):
                number = (<double *>(data + i * down + j * across))[0]
                if not _admit(&number, low[k], high[k]):
                    raise self.entry.refusal(number)
                theta[k] = number
                k += 1
            j += 1
        return 0


cdef class Inputs:
    """Keeps theta. A value given by name stays until the Parameter's own value is set again."""

    cdef readonly cnp.ndarray theta
    cdef cnp.ndarray draft, low, high
    cdef list slots
    cdef dict by_key
    cdef unsigned long long turn

    def __init__(self, entries, theta, low, high):
        self.theta, self.draft, self.low, self.high = theta, theta.copy(), low, high
        self.slots = [Slot(entry) for entry in entries]
        self.by_key = {key: slot for slot, entry in zip(self.slots, entries) for key in entry.keys}

    def solve(self, Call call, dict values):
        """Load and solve; or return None if some of the values name no Parameter."""
        return call.solve(self.theta) if self.load(values) is None else None

    cpdef load(self, dict values=None):
        """Take the values that name a Parameter, and return the others, or None.

        Nothing changes if a value is refused.
        """
        cdef double *draft = <double *>cnp.PyArray_DATA(self.draft)
        cdef double *low = <double *>cnp.PyArray_DATA(self.low)
        cdef double *high = <double *>cnp.PyArray_DATA(self.high)
        cdef dict others = None
        cdef Slot slot
        self.turn += 1
        memcpy(draft, cnp.PyArray_DATA(self.theta), cnp.PyArray_NBYTES(self.theta))
        if values is not None:
            for key, value in values.items():
                slot = self.by_key.get(key)
                if slot is None:
                    others = others or {}
                    others[key] = value
                else:
                    slot.write(value, draft, low, high)
                    slot.turn = self.turn
        if others is not None:
            return others
        for slot in self.slots:
            if slot.turn != self.turn:
                slot.given = slot.given and not slot.own.changed()
                if not slot.given:
                    slot.write(getattr(slot.parameter, slot.attribute), draft, low, high)
            elif slot.own is None:
                slot.own = slot.entry.watch()
        # No Python code runs from here on, so no other thread can fork between these writes.
        for slot in self.slots:
            if slot.turn == self.turn:
                slot.given = True
                slot.own.note()
        memcpy(cnp.PyArray_DATA(self.theta), draft, cnp.PyArray_NBYTES(self.theta))
        return None
