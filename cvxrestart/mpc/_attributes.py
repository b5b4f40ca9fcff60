"""Attributes that are compiled into a controller, so that assigning them must not be silent."""

from typing import Any

from cvxrestart import checks


class TunedWeight:
    """Reads as the weight's matrix, or None if the cost lacks it. Assigning tunes it."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, controller: Any, owner: type | None = None) -> Any:
        if controller is None:
            return self
        weight = controller._tuning.weights.get(self.name)
        return None if weight is None else weight.matrix

    def __set__(self, controller: Any, value: Any) -> None:
        controller.tune(**{self.name: value})


class Fixed:
    """The constructor sets it once. A later assignment warns, and changes nothing."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, controller: Any, owner: type | None = None) -> Any:
        return self if controller is None else vars(controller)[self.name]

    def __set__(self, controller: Any, value: Any) -> None:
        if self.name in vars(controller):
            checks.warn(
                f"{self.name} is compiled into the controller, so assigning it has no effect. "
                "Declare a new controller; weights, bounds, A and B change with tune()."
            )
        else:
            vars(controller)[self.name] = value
