"""How a measured figure is printed."""

from __future__ import annotations


def line(name: str, figure: str, target: str = "", met: bool = True) -> str:
    """A figure, and its target if it has one."""
    verdict = f"  [{'met' if met else 'MISSED'}: {target}]" if target else ""
    return f"{name + ':':<52} {figure}{verdict}"
