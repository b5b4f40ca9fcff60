# Hands Python the compiler's description of the core's headers.

cdef extern from "targets/abi.h":
    ctypedef struct cr_abi_field:
        const char *name
        const char *owner
        const char *type
        bint pointer
        bint constant
        size_t offset
        size_t size
        size_t owner_size
    ctypedef struct cr_abi_number:
        const char *name
        const char *owner
        double value
        bint integer
    ctypedef struct cr_abi_header:
        const char *name
        unsigned long crc32
    const cr_abi_field cr_abi_fields[]
    const cr_abi_number cr_abi_numbers[]
    const cr_abi_header cr_abi_headers[]


def compiled_structs():
    """For each struct, its size and its members: (name, type, pointer, const, offset, size)."""
    cdef const cr_abi_field *row = cr_abi_fields
    structs = {}
    while row.name:
        members = structs.setdefault(row.owner.decode(), (row.owner_size, []))[1]
        members.append(
            (row.name.decode(), row.type.decode(), row.pointer, row.constant, row.offset, row.size))
        row += 1
    return structs


def compiled_numbers():
    """For each enum, the value of each name. The macros are under the empty name."""
    cdef const cr_abi_number *row = cr_abi_numbers
    numbers = {}
    while row.name:
        value = row.value
        numbers.setdefault(row.owner.decode(), {})[row.name.decode()] = (
            int(<object>value) if row.integer else <object>value)
        row += 1
    return numbers


def compiled_headers():
    """The CRC-32 that each header had at the build, by its path in the core."""
    cdef const cr_abi_header *row = cr_abi_headers
    headers = {}
    while row.name:
        headers[row.name.decode()] = row.crc32
        row += 1
    return headers
