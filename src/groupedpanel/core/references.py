"""Named tuples of arrays that kernels receive by reference.

numba passes a named tuple as all of its parts, which is seven or more numbers for each array. The
search hands some forty arrays from kernel to kernel, and LLVM then spends most of its time on
those lists of arguments. A tuple that is marked `by_reference` is unpacked once, on entry from
Python, and travels as one pointer. In Python it stays an ordinary named tuple.
"""

from typing import Any, TypeVar

from numba import typeof, types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

Class = TypeVar("Class", bound=type)


class Reference(types.Type):  # type: ignore[misc]
    """numba's type for a pointer to a named tuple, which is valid until the kernel returns."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"reference({target})")


def by_reference(named_tuple: Class) -> Class:
    """Mark a named tuple that kernels read, and neither make nor return."""

    @typeof_impl.register(named_tuple)
    def _type(value: Any, context: Any) -> Reference:
        fields = [typeof(field) for field in value]
        return Reference(types.BaseTuple.from_types(fields, named_tuple))

    return named_tuple


@register_model(Reference)
class _Pointer(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, reference: Reference) -> None:
        pointer = manager.lookup(reference.target).get_value_type().as_pointer()
        super().__init__(manager, reference, pointer)


@unbox(Reference)
def _unpack(reference: Reference, value: Any, context: Any) -> Any:
    fields = context.unbox(reference.target, value)
    pointer = cgutils.alloca_once_value(context.builder, fields.value)
    return NativeValue(pointer, is_error=fields.is_error, cleanup=fields.cleanup)


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = Reference

    def generic_resolve(self, reference: Reference, name: str) -> Any:
        return dict(zip(reference.target.fields, reference.target, strict=True)).get(name)


@lower_getattr_generic(Reference)
def _read_field(context: Any, builder: Any, reference: Reference, pointer: Any, name: str) -> Any:
    position = reference.target.fields.index(name)
    value = builder.load(cgutils.gep_inbounds(builder, pointer, 0, position))
    # No field changes while a kernel runs, so a read can be moved out of a loop. That would be
    # untrue of a kernel that was merged into the code that fills the fields.
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    builder.function.attributes.add("noinline")
    return impl_ret_borrowed(context, builder, reference.target[position], value)
