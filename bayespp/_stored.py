"""The base of every value that a saved fit can hold."""

from typing import Any, ClassVar

REGISTRY: dict[str, type["Stored"]] = {}


class Stored:
    """A dataclass that is saved field by field and found again by a registered name.

    The name is ``<subpackage>.<class>``, so a class may move between the files of a subpackage.
    Class and field names are part of the file format: a new field needs a default, and a renamed
    or removed one needs a migration.
    """

    stored_name: ClassVar[str | None] = None

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        package, _, rest = cls.__module__.partition(".")
        cls.stored_name = None
        if package == "bayespp":
            cls.stored_name = f"{rest.partition('.')[0]}.{cls.__name__}"
            taken = REGISTRY.get(cls.stored_name, cls)
            if taken.__module__ != cls.__module__:
                raise TypeError(f"{cls.stored_name} is already registered by {taken.__module__}.")
            REGISTRY[cls.stored_name] = cls

    @classmethod
    def assemble(cls, **fields: Any) -> Any:
        """Make an instance from fields that are known to be valid, skipping the constructor."""
        instance = object.__new__(cls)
        vars(instance).update(fields)
        return instance

    def changed(self, **fields: Any) -> Any:
        """Copy with some fields replaced, skipping the constructor and dropping cached values."""
        names = self.__dataclass_fields__  # type: ignore[attr-defined]
        kept = {name: value for name, value in vars(self).items() if name in names}
        return self.assemble(**kept | fields)
