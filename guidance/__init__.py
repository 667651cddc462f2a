"""Onboard survey guidance.

The public interface is the commands, the survey file, the messages and the names in `__all__`, which docs/python.md
describes. Every module of this package, of `drivers` and of `sim` is internal.
"""

import importlib
import typing

__all__ = ["Controller", "Estimate", "Kriging", "Message", "Route", "Status", "Steer", "Subscriber", "plan_route"]

if typing.TYPE_CHECKING:
    from guidance.api.controller import Controller
    from guidance.api.kriging import Estimate, Kriging
    from guidance.api.messages import Message, Status, Steer
    from guidance.api.routes import Route, plan_route
    from guidance.api.subscriber import Subscriber
else:
    # Each name is imported when it is first used, so that `--help` is instant and a subscriber loads no compiler.
    # A type checker must not see `__getattr__`, or it would accept any misspelt name.
    _MODULES = {
        "Controller": "controller",
        "Estimate": "kriging",
        "Kriging": "kriging",
        "Message": "messages",
        "Route": "routes",
        "Status": "messages",
        "Steer": "messages",
        "Subscriber": "subscriber",
        "plan_route": "routes",
    }

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module 'guidance' has no attribute {name!r}")
        return getattr(importlib.import_module(f"guidance.api.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*__all__, *(name for name in globals() if name.startswith("__"))})
