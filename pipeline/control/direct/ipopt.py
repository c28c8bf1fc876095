"""IPOPT's settings, for each manner of setting about a programme."""

from typing import Any, Literal

# "cold" is for a start that may be far from the answer, and "warm" for the answer on a coarser grid. Near a sharp
# corner Newton's steps overshoot, and the last two hold them back: by a stricter filter, or by a merit function.
Manner = Literal["cold", "warm", "careful", "merit"]

_ALWAYS = {
    "print_level": 0,
    "sb": "yes",
    # A file ipopt.opt in the working folder would otherwise change the answer.
    "option_file_name": "",
    "tol": 1e-9,
    "acceptable_tol": 1e-6,
    "acceptable_iter": 8,
    "max_iter": 300,
    # The programme is scaled already.
    "nlp_scaling_method": "none",
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    # A formula may have no value beyond a control's bounds.
    "bound_relax_factor": 0.0,
    # Approximate minimum degree with dense rows set aside, as the controls of many draws are.
    "mumps_pivot_order": 6,
    "mumps_mem_percent": 100,
}
_WARM = {"mu_init": 1e-4, "bound_push": 1e-4, "bound_frac": 1e-4, "bound_mult_init_method": "mu-based"}
_MANNERS: dict[Manner, dict[str, Any]] = {
    "cold": {"mu_init": 0.1, "tol": 1e-6, "max_iter": 150},
    "warm": _WARM,
    "careful": _WARM | {"theta_max_fact": 0.01, "max_soc": 0, "watchdog_shortened_iter_trigger": 0},
    "merit": _WARM | {"line_search_method": "penalty", "tol": 1e-6},
}


def options_for(manner: Manner) -> dict[str, Any]:
    return _ALWAYS | _MANNERS[manner]
