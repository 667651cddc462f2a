"""Onboard survey guidance.

The public interface is the commands, the survey file and the messages (see docs/). Every Python name in this
package, in `drivers` and in `sim` is internal.
"""
