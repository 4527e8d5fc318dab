"""What the package's transformations share."""

import copy
from typing import Any

import pyomo.environ as pyo
from pyomo.common.config import ConfigDict
from pyomo.core.base.transformation import ReverseTransformationToken

from pyomo_patterns.errors import PatternsError
from pyomo_patterns.modeling import options
from pyomo_patterns.modeling.reading.models import check_model
from pyomo_patterns.modeling.relaxed.cloning import clone


class Transformation(pyo.Transformation):  # type: ignore[misc]
    """Takes the options in its ``CONFIG``, and can be undone."""

    def apply_to(self, model: Any, **given: Any) -> ReverseTransformationToken | None:
        """Transform `model` in place, and return the token that undoes it."""
        check_model(model)
        return super().apply_to(model, **given)

    def create_using(self, model: Any, **given: Any) -> Any:
        """A transformed copy of `model`. Options may refer to components of the original."""
        check_model(model)
        return super().create_using(model, **given)

    def _create_using(self, model: Any, **given: Any) -> Any:
        config = options.configure(self.CONFIG, given)
        twin, memo = clone(model)
        self._apply_to(twin, **copy.deepcopy(dict(config.items()), memo))
        return twin

    def _apply_to(self, model: Any, **given: Any) -> ReverseTransformationToken | None:
        config = options.configure(self.CONFIG, given)
        if (token := config.reverse) is None:
            changes = self._transform(model, config)
            return ReverseTransformationToken(type(self), model, [model], changes)
        if not isinstance(token, ReverseTransformationToken):
            raise PatternsError("reverse takes the token that apply_to returned.")
        try:
            token.check_token_valid(type(self), model, None)
        except (ValueError, NotImplementedError) as error:  # the latter for another model's token
            raise PatternsError(str(error)) from error
        self._undo(model, token.reverse_dict)
        return None

    def _transform(self, model: Any, config: ConfigDict) -> dict[str, Any]:
        """Change the model, and return what `_undo` needs."""
        raise NotImplementedError

    def _undo(self, model: Any, changes: dict[str, Any]) -> None:
        raise NotImplementedError
